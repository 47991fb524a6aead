from typing import Literal

import jsonschema
import pytest
from pydantic import TypeAdapter, ValidationError
from ruamel.yaml import YAML

from shared.config import Document
from shared.config.fields import Choice, Duration, Hex, Int, OneOrMany, PlmnField
from shared.nas.messages import PartType
from shared.plmn import Plmn

Rat = Choice[Literal["NR", "LTE-M"]]

WRITTEN = [
    (PlmnField, "001-01", Plmn("001", "01")),
    (PlmnField, "001/001", Plmn("001", "001")),
    (PlmnField, "{mcc: 001, mnc: 01}", Plmn("001", "01")),
    (Hex, "0aFF", b"\x0a\xff"),
    (Hex, "0010", b"\x00\x10"),
    (Hex, "0x0a 0xff", b"\x0a\xff"),
    (Hex, "0a:ff", b"\x0a\xff"),
    (Int, "010", 10),
    (Int, "0x10", 16),
    (Duration, "8s", 8),
    (Duration, "8", 8),
    (Duration, "500ms", 0.5),
    (Duration, "0.5s", 0.5),
    (Duration, "2m", 120),
    (Duration, "1h", 3600),
    (Duration, "7d", 604800),
    (Choice[PartType], "Ursp", PartType.URSP),
    (Rat, "lte_m", "LTE-M"),
    (OneOrMany[Int], "1", (1,)),
    (OneOrMany[Rat], "[nr, LTE-M]", ("NR", "LTE-M")),
]


@pytest.mark.parametrize(("field", "text", "value"), WRITTEN)
def test_a_field_reads_what_people_write_and_what_it_dumps(field, text, value):
    adapter = TypeAdapter(field)
    assert adapter.validate_python(Document.parse(text, "f").data) == value
    assert adapter.validate_python(Document.parse(adapter.dump_json(value), "f").data) == value
    jsonschema.validate(YAML(typ="safe").load(text), adapter.json_schema())


@pytest.mark.parametrize(
    ("field", "text", "cause"),
    [
        (PlmnField, "00101", "as in 001-01"),
        (PlmnField, "{mcc: 001, mnc: 1}", "MNC of 2 or 3"),
        (PlmnField, "{mcc: 001}", "the keys mcc and mnc"),
        (Hex, "abc", "two digits for each octet"),
        (Hex, "a:b", "two digits for each octet"),
        (Hex, "0g", "'g' is not a hex digit"),
        (Int, "1.5", "expected a whole number"),
        (Duration, "0s", "longer than 0"),
        (Duration, "-1s", "expected a time"),
        (Duration, "inf", "expected a time"),
        (Rat, "[NR]", "expected one of NR, LTE-M, found a list"),
        (Choice[PartType], "usrp", "did you mean 'ursp'"),
    ],
)
def test_a_field_says_why_it_refuses(field, text, cause):
    with pytest.raises(ValidationError, match=cause):
        TypeAdapter(field).validate_python(Document.parse(text, "f").data)
