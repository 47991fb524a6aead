"""Subscriber lists: exports as they come, and policies that carry them."""

import json
import zlib
from base64 import b64encode

import pytest

from hpcf.settings import HpcfSettings
from shared.config import Document, DocumentError
from shared.policy.lists import pack_lists
from shared.policy.warnings import find_warnings
from tests.shared.policy.policies import HOME, compiled, faults, section, sections, ue

A, B, C = "001010000000001", "001010000000007", "001010000000009"


def packed(folder, policy, **files):
    for name, content in files.items():
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    document = Document.parse(json.dumps(policy, indent=1), "policy.yaml")
    return pack_lists(document, folder, HOME.issued).data


def read(folder, content, **keys):
    policy = packed(folder, {"lists": {"x": {"file": "x", **keys}}}, x=content)
    return list(compiled(policy).lists["x"])


@pytest.mark.parametrize(
    "content",
    [
        f"{B}\n{A}\n{B}",
        f"IMSI\r\nimsi-{A}\r\n\r\n{B}\r\nIMSI\r\n",
        f"IMSI export\nMade,20261224\n\nName,IMSI\nAda,{A}\n,\nBo,{B}\n",
        f"sep=;\nName;Imsi\nMüller, A;{A}\nBo;{B}\n".encode("cp1252"),
        f"Name\tSUPI\nAda\t{A}\nBo\t{B}\n".encode("utf-16"),
        f'\ufeffimsi,note\n"=""{A}""","two\nlines"\n\'{B},\n',
        f" id | imsi \n----+------\n 1 | {A} \n 2 | {B}\n",
        f"490154203237518,{A}\n490154203237519,{B}\n",
        f"Phone,IMSI number\n491701234567890,{A}\n491701234567891,001 01 0000000007\n",
    ],
)
def test_an_export_is_taken_as_it_comes(tmp_path, content):
    assert read(tmp_path, content) == [f"imsi-{A}", f"imsi-{B}"]


@pytest.mark.parametrize("column", ["new sim", "2"])
def test_a_column_is_chosen_by_heading_or_number(tmp_path, column):
    assert read(tmp_path, f"Old SIM,New SIM\n{A},{B}\n", column=column) == [f"imsi-{B}"]


@pytest.mark.parametrize(
    ("content", "fault"),
    [
        (f"IMSI\n{A}\n1.01E+12\n", "x:3: a spreadsheet has rounded"),
        (f"Ada;1,01E+12\nBo;{A}\n", "x:1: a spreadsheet has rounded"),
        (f"1010000000001\n{A}\n", "x:1: '1010000000001' has only 13 digits"),
        (f"00101000000000l\n{A}\n", "x:1: expected an IMSI"),
        ("Name,IMSI\nAda,\n", "x:2: expected an IMSI such as 001010000000001, found nothing"),
        (f'IMSI,Name\n{A},"Ada\n{B},Bo\n', "x:2: check the quotes"),
        (f"{A},{B}\n", "columns 1 and 2 could each hold"),
        ("", "there is no SUPI here"),
        (b"PK\x03\x04", "save it as CSV"),
    ],
)
def test_a_damaged_export_is_refused_with_its_line(tmp_path, content, fault):
    with pytest.raises(DocumentError) as caught:
        read(tmp_path, content)
    assert fault in str(caught.value)


def test_a_policy_carries_its_lists_where_their_files_are_not(tmp_path):
    policy = sections(
        section(1, list="x"),
        section(2, **{"not": {"list": "x"}}),
        lists={"x": {"file": "x"}},
        subscribers=[{"list": "x"}, B],
        am_policy=[{"when": {"list": "x"}, "rfsp": 7}],
    )
    carried = packed(tmp_path, policy, x=f"{A}\nnai-ada@example.org\n")
    (tmp_path / "x").unlink()
    policy = compiled(carried)

    supis = [f"imsi-{A}", "nai-ada@example.org", f"imsi-{B}", f"imsi-{C}", f"imsi-{A[1:]}"]
    assert [policy.knows(supi) for supi in supis] == [True, True, True, False, False]
    assert [[*policy.decide(ue(supi=supi)).sections] for supi in supis] == [[1], [1], [2], [2], [2]]
    assert policy.am.rule(ue(), [], 0).values.rfsp.index == 7
    assert policy.am.rule(ue(supi=f"imsi-{B}"), [], 0).values.rfsp is None


def test_the_packed_form_that_stores_hold_opens():
    text = b64encode(zlib.compress(f"1{A}\n6\ngli-x\n".encode())).decode()
    listed = compiled({"lists": {"x": {"packed": text}}}).lists["x"]
    assert list(listed) == [f"imsi-{A}", f"imsi-{B}", "gli-x"]
    assert "damaged" in faults({"lists": {"x": {"packed": text[:-8]}}})[0]


def test_sections_may_share_a_upsc_while_their_lists_share_nobody(tmp_path):
    lists = {"x": {"file": "x"}, "y": {"file": "y"}}
    policy = sections(section(1, list="x"), section(1, list="y"), section(1, supi=C), lists=lists)
    assert 1 in compiled(packed(tmp_path, policy, x=A, y=B)).decide(ue()).sections
    assert "duplicate upsc 1" in faults(packed(tmp_path, policy, x=A, y=f"{A}\n{B}"))[0]
    assert "duplicate upsc 1" in faults(packed(tmp_path, policy, x=A, y=C))[0]


def test_a_policy_that_is_sent_opens_no_file(tmp_path):
    (tmp_path / "x").write_text(A)
    policy = {"lists": {"x": {"file": str(tmp_path / "x")}}}
    assert "cannot name a file" in faults(policy)[0]
    assert "only the general policy" in faults(policy, base=compiled({}), supi=f"imsi-{A}")[0]


def test_an_unknown_list_is_named(tmp_path):
    policy = sections(section(1, list="glod"), lists={"gold": {"file": "x"}})
    assert "did you mean 'gold'?" in faults(packed(tmp_path, policy, x=A))[0]


def test_subscribers_of_a_list_that_are_never_served_get_a_warning(tmp_path):
    policy = {"lists": {"x": {"file": "x"}}, "subscribers": A}
    policy = packed(tmp_path, policy, x=f"{A}\n{B}\n234150000000088\n")
    document = Document.parse(json.dumps(policy), "policy.yaml")
    (warning,) = find_warnings(document, compiled(policy), HpcfSettings(plmn="001-01"))
    assert warning.cause == f"this PCF never serves 2 of these SUPIs, such as imsi-{B}"
