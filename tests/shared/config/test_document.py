import json
from typing import Annotated, Literal

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import Field

from shared.config import Document, DocumentError
from shared.config.fields import Int, Model, OneOrMany, PlmnField


class Store(Model):
    url: str | None = None
    size: Annotated[Int, Field(ge=13)] = 2000


class Partner(Model):
    plmn: PlmnField
    combine: bool = False
    mode: Literal["direct", "via_sepp"] = "direct"


class Settings(Model):
    store: Store = Store()
    partners: tuple[Partner, ...] = ()
    ssid: OneOrMany[str] = ()
    policy: str | Store = "policy.yaml"


def faults(text):
    with pytest.raises(DocumentError) as caught:
        Document.parse(text, "f.yaml").validate(Settings)
    return str(caught.value).splitlines()


@pytest.mark.parametrize("text", ["01", "000010", "1e2345", "no", "0x10", "12:30", "2030-01-01"])
def test_a_scalar_stays_the_text_that_was_written(text):
    assert Document.parse(f"key: {text}", "f").data == {"key": text}


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-be"]
)
def test_unicode_files_read_alike(encoding, newline):
    document = Document.parse(f"# é{newline}ssid: café{newline}".encode(encoding), "f")
    assert document.data == {"ssid": "café"}
    assert document.place(["ssid"]) == "f:2"


@pytest.mark.parametrize(
    ("text", "start"),
    [
        ("#\nssid: café".encode("cp1252"), "f.yaml:2: this is not UTF-8, UTF-16 or UTF-32 text"),
        ("store:\n\turl: x", "f.yaml:2: YAML does not allow a tab here; use spaces"),
        ("#\nstore:\xa0x\n  url: y", "f.yaml:2: a no-break space (U+00A0) is no space to YAML"),
        ("ssid: a\nssid: b", "f.yaml:2: ssid: this key is repeated; the first is on line 1"),
        ('{"ssid": "a",\n"ssid": "b"}', "f.yaml:2: ssid: this key is repeated"),
        ("ssid: a\n---\nssid: b", "f.yaml:3: a second document starts here"),
        ("ssid: [a,\n b", "f.yaml:2: not valid YAML: expected ',' or ']'"),
        ("ssid: !guest", "f.yaml:1: ssid: the tag !guest means nothing here"),
        ("ssid: *.example", "f.yaml:1: ssid: no anchor &.example comes before"),
        ("ssid: &a [*a]", "f.yaml:1: ssid[0]: no anchor &a comes before"),
        ("\nssid: \x01", "f.yaml:2: the character U+0001 is not allowed"),
        ('{"ssid": "\\ud800"}', "f.yaml:1: ssid: an escape gives half a character"),
        ("[" * 70 + "]" * 70, "f.yaml:1: nested more than 64 levels deep"),
        ("- a", "f.yaml:1: expected keys with values, found a list"),
        ("ssid: null", "f.yaml:1: ssid: has no value"),
        ("store:\n  url:", "f.yaml:2: store.url: has no value"),
        ("store:\n  size: 5", "f.yaml:2: store.size: must be at least 13"),
        ("stor: {}", "f.yaml:1: stor: unknown key; did you mean 'store'?"),
        ("store: {zzz: 1}", "f.yaml:1: store.zzz: unknown key; choose from url, size"),
        ("policy:\n  ulr: 1", "f.yaml:2: policy.ulr: unknown key; did you mean 'url'?"),
        ("partners:\n- plnm: 001-01", "f.yaml:2: partners[0].plnm: unknown key; did you mean"),
        ("partners:\n- combine: on", "f.yaml:2: partners[0].plmn: this key is missing"),
        ('"a\\nb\\e": 1', "f.yaml:1: a\\nb\\x1b: unknown key"),
        ('{\n\t"store": {\n\t\t"size": 1}}', "f.yaml:3: store.size: must be at least 13"),
    ],
    ids=lambda value: ascii(value)[:30],
)
def test_one_mistake_gives_one_line_with_its_place_and_cause(text, start):
    [fault] = faults(text)
    assert fault.startswith(start)


def test_all_faults_are_reported_in_the_order_of_the_file():
    assert faults("partners:\n- mode: via_sep\n  combine: maybe\n  plmn: 1-1\n") == [
        "f.yaml:2: partners[0].mode: 'via_sep' is not known; did you mean 'via_sepp'?",
        "f.yaml:3: partners[0].combine: expected true or false, found 'maybe'",
        "f.yaml:4: partners[0].plmn: a PLMN has an MCC of 3 digits and an MNC of 2 or 3, "
        "as in 001-01; found '1-1'",
    ]


def test_a_flood_of_faults_is_cut_short():
    assert faults("partners:\n" + "- {}\n" * 50)[20:] == ["f.yaml: and 30 more faults"]


@pytest.mark.parametrize("text", ["", "# nothing\n", "---\n", "store:\npartners: ~\n", "null"])
def test_an_empty_file_or_block_gives_the_defaults(text):
    assert Document.parse(text, "f").validate(Settings) == Settings()


def test_tabs_between_values_are_spaces_and_those_in_text_are_kept():
    text = 'a:\t1\t# one\n\t\nb: [x,\ty]\t\nc: "p\tq"\n'
    assert Document.parse(text, "f").data == {"a": "1", "b": ["x", "y"], "c": "p\tq"}


def test_own_keys_win_over_merged_ones_and_earlier_merges_over_later():
    text = "a: &a {x: 1, y: 1}\nb: &b {y: 2, z: 2}\nc: {x: 3, <<: [*a, *b]}"
    assert Document.parse(text, "f").data["c"] == {"x": "3", "y": "1", "z": "2"}


def test_aliases_cannot_blow_a_file_up():
    levels = [f"a{n + 1}: &a{n + 1} [{', '.join([f'*a{n}'] * 10)}]" for n in range(9)]
    [fault] = faults("\n".join(["a0: &a0 x", *levels]))
    assert fault.endswith("aliases make the document too large")


def test_a_child_keeps_file_line_and_keys():
    document = Document.parse("a: 1\npolicy:\n  list:\n    - x\n    - y\n", "f")
    assert str(document.child("policy").error(["list", 1], "no")) == "f:5: policy.list[1]: no"
    assert document.child("absent", "too").data is None


def test_a_missing_file_and_a_directory_are_told_apart(tmp_path):
    with pytest.raises(DocumentError, match=r"gone\.yaml: there is no such file"):
        Document.read(tmp_path / "gone.yaml")
    with pytest.raises(DocumentError, match="this is a directory"):
        Document.read(tmp_path)


def test_json_gives_text_as_yaml_does():
    text = '{"a": [1, 1.50, true, null, "\\ud83d\\ude00"]}'
    expected = {"a": ["1", "1.50", "true", None, "😀"]}
    assert Document.parse(text, "f").data == Document.parse(text + " #", "f").data == expected


@given(st.dictionaries(st.text(), st.lists(st.none() | st.text())))
def test_data_survives_a_trip_through_json(data):
    assert Document.parse(json.dumps(data), "f").data == data


@given(st.binary() | st.text(" \n\t:-[]{},&*!|>'\"%#?<\\aU0"))
def test_any_input_gives_a_value_or_our_own_error(text):
    try:
        assert isinstance(Document.parse(text, "f").validate(Settings), Settings)
    except DocumentError as error:
        assert all(line.startswith("f:") for line in str(error).splitlines())
