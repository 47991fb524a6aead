import re

import pytest
from click.testing import CliRunner

from pcf_testbed.commands.codec import decode, encode
from shared.config import Document
from shared.contents import PartModel
from shared.contents.checks import n3an_breaches, ursp_breaches, wlansp_breaches
from shared.contents.criteria import Criterion
from shared.contents.routes import Route
from shared.contents.traffic import Traffic
from tests.paths import ROOT

HEX = "fb01001b001900f11000140010001001000dff000101000700050100020803"
OCTETS = bytes.fromhex(HEX)
BASE64 = "+wEAGwAZAPEQABQAEAAQAQAN/wABAQAHAAUBAAIIAw=="
YAML = """\
message: MANAGE UE POLICY COMMAND
pti: 251
sublists:
  - plmn: 001-01
    sections:
      - upsc: 16
        parts:
          - ursp:
              - precedence: 255
                traffic: {match_all: true}
                routes: [{precedence: 1, pdu_session_type: ipv4v6}]
"""
PASTED = {
    "hex": HEX,
    "upper case": f"0X{HEX.upper()}\r\n",
    "spaces": OCTETS.hex(" "),
    "pairs": OCTETS.hex(" ", -2),
    "colons": OCTETS.hex(":"),
    "dashes": OCTETS.hex("-"),
    "folded": f"{HEX[:21]}\n  {HEX[21:]}\n",
    "quoted": f"\u201c{HEX}\u201d",
    "byte-order mark": f"\ufeff{HEX}",
    "c array": "{" + ", ".join(map(hex, OCTETS)) + "};",
    "escaped": "b'" + "".join(f"\\x{octet:02x}" for octet in OCTETS) + "'",
    "base64": BASE64,
    "folded base64": f"'{BASE64[:20]}\n{BASE64[20:]}'",
    "url-safe and unpadded": BASE64.replace("+", "-").replace("/", "_").rstrip("="),
    "json member": '"uePolicy": "' + BASE64.replace("/", "\\/") + '",',
    "json object": '{\n  "uePolicy": "' + BASE64.replace("=", "\\u003d") + '"\n}',
    "yaml member": f"uePolicy: {BASE64}",
    "python bytes": repr(OCTETS),
    "python list": str(list(OCTETS)),
    "go slice": "[" + " ".join(map(str, OCTETS)) + "]",
    "hex in brackets": f"[{OCTETS.hex(' ')}]",
    "wireshark": (
        "0000   fb 01 00 1b 00 19 00 f1 10 00 14 00 10 00 10 01   ................\n"
        "0010   00 0d ff 00 01 01 00 07 00 05 01 00 02 08 03      ab cd..........\n"
    ),
    "tshark -x": (
        "0040  fb 01 00 1b 00 19 00 f1  10 00 14 00 10 00 10 01  0123456789abcdef\n"
        "0050  00 0d ff 00 01 01 00 07  00 05 01 00 02 08 03     ........ .......\n"
    ),
    "xxd": (
        "00000000: fb01 001b 0019 00f1 1000 1400 1000 1001  ................\n"
        "00000010: 000d ff00 0101 0007 0005 0100 0208 03    abcd...........\n"
    ),
    "hexdump -C": (
        "00000000  fb 01 00 1b 00 19 00 f1  10 00 14 00 10 00 10 01  |................|\n"
        "00000010  00 0d ff 00 01 01 00 07  00 05 01 00 02 08 03     |...............|\n"
        "0000001f\n"
    ),
}


def run(command, *arguments, stdin=None):
    return CliRunner().invoke(command, arguments, input=stdin, catch_exceptions=False)


@pytest.mark.parametrize("text", PASTED.values(), ids=PASTED)
def test_decode_takes_a_message_as_people_paste_it(text):
    assert run(decode, text).stdout == YAML
    assert run(decode, stdin=text).stdout == YAML


def test_decode_takes_many_arguments_and_utf_16():
    assert run(decode, *OCTETS.hex(" ").split()).stdout == YAML
    assert run(decode, "-", stdin=HEX.encode("utf-16")).stdout == YAML


def test_base64_that_holds_only_hex_digits_is_still_base64():
    assert "REJECT\npti: 240\ncause: 154\n" in run(decode, "8Aaa").stdout


def test_a_list_of_decimal_octets_is_not_taken_for_hex():
    assert "COMPLETE\npti: 130\n" in run(decode, "[130, 2]").stdout


def test_encode_gives_the_same_octets_from_a_file_or_standard_input(tmp_path):
    (tmp_path / "message.yaml").write_text(YAML, encoding="utf-16")

    assert run(encode, str(tmp_path / "message.yaml")).output == f"{HEX}\n"
    assert run(encode, "-", stdin=YAML).output == f"{HEX}\n"


@pytest.mark.parametrize(
    ("command", "argument", "stdin", "error"),
    [
        (decode, "-", " \n", "there is no message"),
        (decode, "-", OCTETS, "not UTF-8"),
        (decode, HEX[:-1], None, "here are 61 digits"),
        (decode, HEX[:-2], None, "list at offset 2: length says 27 octets, 26 left"),
        (decode, "80 01 0g 1b", None, "'g' comes after 5 hex digits"),
        (decode, "80\x1b[2J", None, r"'\x1b' comes after"),
        (decode, BASE64[:20], None, "length says 27 octets, 11 left"),
        (decode, "[128, 2, 256]", None, "decimal octets holds 256"),
        (decode, "7e 00 68 05", None, "length of payload container at offset 4"),
        (decode, "0000  80 02\n0010  00", None, "line 2 of the hex dump has the offset 0010"),
        (decode, "0000  80 02\n*", None, "line 2 of the hex dump does not start with an offset"),
        (decode, "0000  80 zz", None, "line 1 of the hex dump has an octet that is not hex"),
        (encode, "missing.yaml", None, "missing.yaml: there is no such file"),
        (encode, "-", "a: [", "standard input:1: not valid YAML"),
        (encode, "-", YAML.replace("ipv4v6", "ipv46"), ":11: sublists[0].sections[0].parts[0]"),
    ],
)
def test_bad_input_gives_one_line_and_a_failure(command, argument, stdin, error):
    result = run(command, argument, stdin=stdin)

    assert (result.exit_code, result.stdout) == (1, "")
    [line] = result.stderr.splitlines()
    assert error in line


MANUAL = (ROOT / "docs/rules.md").read_text() + (ROOT / "docs/v2x-prose.md").read_text()
DECODE_PAGE = (ROOT / "docs/decode.md").read_text()


@pytest.mark.parametrize("example", re.findall(r"```yaml\n(.*?)```", MANUAL, re.DOTALL))
def test_part_in_the_manual_is_valid_and_breaks_no_rule(example):
    part = Document.parse(example, "rules.md").validate(PartModel)

    assert PartModel.from_part(part.to_part()).to_part() == part.to_part()
    assert not any(map(ursp_breaches, part.ursp))
    for info in part.andsp:
        assert not any(map(wlansp_breaches, info.wlansp))
        assert not (info.n3an and n3an_breaches(info.n3an))


def test_decode_prints_what_the_manual_shows():
    shown = re.findall(r"\$ pcf-testbed decode (\S+)\n(.*?)(?=\$|```)", DECODE_PAGE, re.DOTALL)

    assert shown
    for message, output in shown:
        assert run(decode, message).output == output


def test_the_other_examples_of_the_manual_hold():
    examples = dict(re.findall(r"```(yaml|python)\n(.*?)```", DECODE_PAGE, re.DOTALL))

    exec(examples["python"], {})
    assert f"gives `{run(encode, '-', stdin=examples['yaml']).stdout.strip()}`" in DECODE_PAGE


@pytest.mark.parametrize("model", [Traffic, Route, Criterion])
def test_the_manual_names_every_key(model):
    assert [key for key in model.model_fields if f"`{key}`" not in MANUAL] == []
