"""Reading and writing JSON bodies (TS 29.500 5.2.7.2, TS 29.501 6.2)."""

import json

import pytest

from shared.sbi import bodies
from shared.sbi.message import Request
from shared.sbi.problem import ProblemError
from shared.sbi.ue_policy import PolicyAssociationRequest, negotiate

REQUIRED = '"notificationUri": "http://amf/n", "supi": "imsi-001010000000001", "suppFeat": ""'


def read(more):
    body = f"{{{REQUIRED}, {more}}}".encode()
    request = Request("POST", "http://pcf", {"content-type": "application/json"}, body)
    return bodies.read(request, PolicyAssociationRequest)


def test_unknown_attributes_and_enumeration_values_are_kept():
    request = read('"ratType": "NR_2040", "vendorSpecific-010415": {"a": [1, null]}')

    written = json.loads(bodies.write({"request": request}).octets)["request"]

    assert (written["ratType"], written["vendorSpecific-010415"]) == ("NR_2040", {"a": [1, None]})


def test_json_may_nest_32_deep_and_no_deeper():
    assert read('"x": ' + "[" * 31 + "]" * 31)

    with pytest.raises(ProblemError, match="deeper than 32"):
        read('"x": ' + "[" * 32 + "]" * 32)


def test_brackets_in_a_string_are_not_nesting():
    assert read('"pei": "\\"' + "[" * 100 + '"').pei == '"' + "[" * 100


@pytest.mark.parametrize("number", ["NaN", "-Infinity", "1e999"])
def test_a_number_that_json_cannot_hold_is_never_passed_on(number):
    try:
        written = bodies.write(dict(read(f'"x": {number}').model_extra)).octets
    except ProblemError as refusal:
        written = refusal.response().body

    json.loads(written, parse_constant=pytest.fail)


def test_a_fault_is_named_by_its_json_pointer():
    with pytest.raises(ProblemError) as refusal:
        read('"guami": {"plmnId": {"mcc": "1", "mnc": "01"}, "amfId": "020040"}')

    assert list(refusal.value.invalid_params) == ["/guami/plmnId/mcc"]


@pytest.mark.parametrize(
    ("theirs", "agreed"), [("", 0), ("0", 0), ("aB", 0xAB), ("000108", 0x108), ("F" * 99, 0x1FF)]
)
def test_features_are_hex_of_any_case_and_length(theirs, agreed):
    """TS 29.571 5.2.2."""
    assert negotiate(theirs, 0x1FF) == agreed
