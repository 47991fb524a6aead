import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from shared.plmn import Plmn
from shared.sbi import headers
from tests.vectors import mutations

plmns = st.from_regex(r"[0-9]{3}-[0-9]{2,3}", fullmatch=True).map(Plmn.parse)


def like(*samples):
    return st.text() | mutations(samples).map(lambda octets: octets.decode("latin-1"))


@given(like(b"Sun, 04 Aug 2019 08:49:37.845 GMT"), st.just("10000") | like(b"10000"))
def test_any_timestamp_and_wait_give_a_deadline_or_none(timestamp, max_rsp_time):
    deadline = headers.read_deadline(timestamp, max_rsp_time)

    assert deadline is None or math.isfinite(deadline)


@given(st.floats(0, 2**32), st.floats(0.001, 99))
def test_our_deadline_is_read_back_to_within_two_milliseconds(now, timeout):
    sent = headers.deadline_headers(now, timeout)

    deadline = headers.read_deadline(sent[headers.SENDER_TIMESTAMP], sent[headers.MAX_RSP_TIME])

    assert deadline == pytest.approx(now + timeout, rel=0, abs=0.002)


@given(like(b"001-01", b"999-070-000007ed9d5; src: SEPP-sepp.example.org", b"001-01, 999-70"))
def test_any_originating_network_is_the_one_at_its_start_or_none(value):
    network = headers.read_network(value)

    assert network is None or (value.startswith(str(network)) and "," not in value)


@given(like(b"pcf.5gc.mnc001.mcc001.3gppnetwork.org"), plmns)
def test_a_host_is_in_the_domain_that_ends_it_and_in_no_other(host, plmn):
    domain = headers.domain_of(host)

    assert domain is None or f".{host}".endswith(f".{domain}")
    assert headers.domain_of(f"{host}.{headers.domain(plmn)}") == headers.domain(plmn)
