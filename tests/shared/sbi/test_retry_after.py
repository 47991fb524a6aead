"""`Retry-After` in each form of RFC 9110 10.2.3."""

import pytest

from pcf_testbed.virtual_time.loop import in_virtual_time
from shared.sbi.message import Response
from shared.sbi.problem import read_refusal
from tests.builders import command, section, settle
from tests.vpcf.visit import TRANSFER, Visit

NOW = 784111747.0  # Sun, 06 Nov 1994 08:49:07 GMT
IN_30_S = {"date": "Sun, 06 Nov 1994 08:49:07 GMT", "retry-after": "Sun, 06 Nov 1994 08:49:37 GMT"}


@pytest.mark.parametrize(
    ("value", "seconds"),
    [
        ("30", 30),
        ("9" * 5000, 86400),
        ("Sun, 06 Nov 1994 08:49:37 GMT", 30),
        ("Sunday, 06-Nov-94 08:49:37 GMT", 30),
        ("Sun Nov  6 08:49:37 1994", 30),
        ("Sun, 06 Nov 1994 08:00:00 GMT", 0),
        ("Sun, 06 Nov 2094 08:00:00 GMT", 86400),
        ("Sun, 06 Nov 99999999999999999999 08:00:00 GMT", None),
        ("-1", None),
        ("soon", None),
    ],
    ids=lambda value: str(value)[:40],
)
def test_it_is_seconds_or_a_date(value, seconds):
    assert read_refusal(Response(503, {"retry-after": value}), NOW).retry_after == seconds


@pytest.mark.parametrize("name", ["N24 create", "N24 update"])
@in_virtual_time
async def test_home_is_left_alone_until_that_date_by_its_own_clock(name):
    visit = await Visit.prepare()
    visit.faults.answer(name, Response(503, IN_30_S))

    await visit.register(command(0x80, section(1)))
    await settle(31)

    first, second = visit.trace.find(name)
    assert second.sent_at - first.sent_at == pytest.approx(30, abs=0.1)


@in_virtual_time
async def test_the_amfs_date_reaches_home_as_seconds():
    visit = await Visit.begin()
    visit.faults.answer(TRANSFER, Response(503, IN_30_S))

    await visit.push(command(0x80, section(1)))

    assert visit.failures == [{"cause": "UNSPECIFIED", "ptis": [0x80], "retryAfter": 30}]
