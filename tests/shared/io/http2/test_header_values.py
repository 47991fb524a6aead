import json

from hypothesis import given
from hypothesis import strategies as st

from shared.io.http2.header_fields import read_fields
from shared.sbi.message import Response, media_type
from shared.sbi.problem import read_refusal

names = st.sampled_from(["error", "cause", "errInfo", "retryAfter"])
values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(names, inner),
)
bodies = st.binary() | values.map(lambda value: json.dumps(value).encode())


@given(bodies, st.text() | st.integers().map(str))
def test_any_error_response_gives_a_refusal_that_is_safe_to_use(body, retry_after):
    refusal = read_refusal(Response(503, {"retry-after": retry_after}, body))
    assert refusal.cause is None or refusal.cause.isprintable()
    assert refusal.retry_after is None or 0 <= refusal.retry_after <= 86400


@given(st.text())
def test_media_type_ignores_case_and_any_parameters(parameters):
    assert media_type({"content-type": f" Application/JSON ;{parameters}"}) == "application/json"


@given(st.binary())
def test_any_octets_in_a_header_become_text_that_can_be_stored(value):
    text = read_fields([(b"X", value)])["x"]
    assert text.encode().decode() == text
