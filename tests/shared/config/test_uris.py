from urllib.parse import urlsplit

from hypothesis import given
from hypothesis import strategies as st

from shared.config import uris
from shared.config.hosts import HostPattern, is_loopback
from tests.vectors import mutations

SAMPLES = [
    b"http://127.0.0.1:7777/npcf-ue-policy-control/v1/policies/1",
    b"HTTPS://Pcf.5gc.mnc001.mcc001.3gppnetwork.org./root?a=b",
    b"http://[2001:db8::1]:8080/x",
    b"//[::1]/y",
    b"../policies/2#top",
]
texts = st.text() | mutations(SAMPLES).map(lambda octets: octets.decode("latin-1"))


@given(texts)
def test_any_uri_has_an_origin_and_an_endpoint_that_agree_or_has_neither(uri):
    origin = uris.origin(uri)

    assert uri.startswith(origin)
    assert uris.endpoint(origin) == uris.endpoint(uri)
    assert bool(origin) == bool(uris.endpoint(uri)[0])
    assert not origin or (uri.isascii() and uri.isprintable())


@given(texts, texts)
def test_any_location_resolves_to_a_uri_with_an_origin_or_to_nothing(base, location):
    resolved = uris.resolve(base, location)

    assert not resolved or uris.origin(resolved)


@given(texts, st.ip_addresses().map(str))
def test_an_alternate_address_changes_the_host_alone(uri, address):
    moved = uris.with_host(uri, address)

    if not uris.origin(uri):
        assert not moved
        return
    scheme, _, port = uris.endpoint(uri)
    assert uris.endpoint(moved) == (scheme, address, port)
    assert urlsplit(moved).hostname == address
    assert moved.removeprefix(uris.origin(moved)) == uri.removeprefix(uris.origin(uri))


@given(texts)
def test_the_host_of_any_uri_is_loopback_only_if_a_loopback_pattern_matches_it(uri):
    _, host, port = uris.endpoint(uri)
    patterns = map(HostPattern.parse, ["127.0.0.0/8", "::1", "localhost"])

    assert is_loopback(host) == any(pattern.matches(host, port) for pattern in patterns)
