import base64
import json
import random

import pytest
from click.testing import CliRunner

from pcf_testbed import codec
from pcf_testbed.commands.codec import decode, encode
from tests.vectors import MESSAGES, each_vector, l2

RULE = "000dff000101000700050100020803"
LIST = "001900f11000140010001001" + RULE
COMMAND = "8001001b" + LIST
STATE = "01040007000500f11000100101"
REJECT = "0103000901261030000100016f"
REGISTRATION_START = "7e004179000d0100f110f0ff000000000000102e02e0e0"
REGISTRATION = REGISTRATION_START + "857b000d" + STATE
EF = "801300f1100f" + RULE


def content(message):
    [found] = codec.decode(message, "message")
    return found.content


def without_pti(message):
    return {key: value for key, value in content(message).items() if key != "pti"}


def b64(digits):
    return base64.b64encode(bytes.fromhex(digits)).decode()


RULES = content(COMMAND)["sublists"][0]["sections"][0]["parts"][0]
FILE = {"ef_ursp": [{"plmn": "001-01"} | RULES]}
WRITTEN = [
    ("nas", "7e006805001f" + COMMAND, content(COMMAND)),
    ("nas", "7e00670500028002", content("8002")),
    ("registration-request", REGISTRATION, content(STATE)),
    ("n24", json.dumps({"uePolDelResult": "gAI="}), content("8002")),
    ("ef-ursp", EF, FILE),
    (
        "ef-ursp",
        "8082013200f11082012c" + RULE * 20,
        {"ef_ursp": [{"plmn": "001-01", "ursp": RULES["ursp"] * 20}]},
    ),
    ("ursp", RULE, RULES),
    ("at", f'+CRUEPOLICYU: 27,"{LIST}"', without_pti(COMMAND)),
    ("at", "AT+CSUEPOLICY=0", without_pti("8002")),
    ("at", 'AT+CSUEPOLICY=1,9,"01261030000100016f"', without_pti(REJECT)),
    ("at", 'AT+CSUEPOLICY=2,7,"000500f1100010","00000001"', without_pti(STATE)),
    ("at", 'AT+CSUEPOLICY=3,,"01"', without_pti("01050101")),
    ("at-vendor", "AT^CSUEPOLICY=1,1,22\n000901261030000100016f", content(REJECT)),
    ("at-vendor", 'AT^CSUEPOLICY=1,2,18,"01"\n0007000500f1100010', content(STATE)),
]


@pytest.mark.parametrize(("framing", "text", "expected"), WRITTEN)
def test_framing_is_detected_and_written(framing, text, expected):
    [found] = codec.decode(text)

    assert (found.framing, found.content) == (framing, expected)
    assert codec.decode(text, framing) == [found]
    assert codec.encode(found.content, framing) == codec.encode(found.to_yaml(), framing) == text


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("7e02a1b2c3d4057e006805001f" + COMMAND, [content(COMMAND)]),
        ("NAS-PDU: 7e01a1b2c3d4057e006805001f" + COMMAND, [content(COMMAND)]),
        ("7e0400000000007e005e710028" + REGISTRATION, [content(STATE)]),
        (REGISTRATION_START + "5200f110000001710028" + REGISTRATION, [content(STATE)]),
        (
            "7e00670f" + l2("03", l2("058002"), l2("111201052e"), l2("15240100", REJECT)),
            [content("8002"), content(REJECT)],
        ),
        (EF + "ff" * 40, [FILE]),
        ('HTTP/2 200\r\nserver: x\r\n\r\n{"uePolDelResult": "gA\nI="}', [content("8002")]),
        (f"```text\n{EF}\n```", [FILE]),
        (LIST, [without_pti(COMMAND)]),
        (f'AT+CRUEPOLICY?\r\n+CRUEPOLICY: 1,58,"001B{LIST}"\r\n\r\nOK', [without_pti(COMMAND)]),
        ("AT^CSUEPOLICY=1,1,22\r\n>0009012610\r\n>30000100016f\x1a\r\nOK", [content(REJECT)]),
        (
            json.dumps({"request": {"uePolReq": b64(STATE)}, "uePolicy": b64(COMMAND)}),
            [content(STATE), content(COMMAND)],
        ),
    ],
)
def test_policy_is_found_inside(text, expected):
    assert [found.content for found in codec.decode(text)] == expected


@pytest.mark.parametrize(
    "digits",
    [
        REGISTRATION,
        EF,
        RULE,
        "000d01" + RULE[6:],
        "801d00f11019" + l2("01", l2("01" * 11), RULE[12:]),
    ],
)
def test_every_framing_can_be_pasted_in_every_way(digits):
    octets = bytes.fromhex(digits)

    for text in (octets.hex(" ", -2), b64(digits), repr(octets), str(list(octets))):
        assert codec.decode(text) == codec.decode(octets)


@each_vector
def test_vector_is_read_as_a_message_bare_and_inside_nas(octets, meaning):
    [found] = codec.decode(octets)

    assert (found.framing, found.content["message"]) == ("message", meaning["message"])
    assert codec.decode(codec.encode(found.content, "nas"))[0].content == found.content


@pytest.mark.parametrize(
    ("text", "error"),
    [
        ("7e02a1b2c3d405f3a9c08899", "is ciphered"),
        (REGISTRATION_START + "710003a1b2c3", r"\(IE 71\) is ciphered"),
        (REGISTRATION_START, "has no UE policy container"),
        ("7e02a1b2c3d4057e0043", "type 0x43, which carries no UE policy"),
        ("7e00670100042e0501c1", "payload container type 1"),
        ("7e006805001f" + COMMAND[:-2], "length says 31 octets, 30 left"),
        ("2e0501c1ffff91", "5GSM"),
        (EF[:-2], "as EF_URSP, .* needs 19 octets, 18 left"),
        (EF + "ff00", "other than FF"),
        ("ff" * 20, "never written"),
        (f'+CRUEPOLICYU: 28,"{LIST}"', "the length says 28"),
        ("AT+CRUEPOLICY=1", "with policy in it"),
        ('{"supi": "imsi-001010000000001", "suppFeat": "0"}', "has no uePolicy"),
        ('{"uePolicy": "gAI=",', "not valid JSON"),
    ],
)
def test_what_is_no_policy_is_refused(text, error):
    with pytest.raises(ValueError, match=error):
        codec.decode(text)


@pytest.mark.parametrize(
    "digits",
    ["8002420101", "8002a1b2c3", "80024205", "01050101a1b2c3", "01040000010141", "80066f700009"],
)
def test_a_message_with_unknown_or_broken_ies_needs_no_as_and_they_are_pointed_out(digits):
    """A receiver ignores them (TS 24.501 D.8.6, D.8.7)."""
    [found] = codec.decode(digits)

    assert found.content == content(digits)
    assert "unknown IEs" in found.description


def test_a_state_indication_is_not_taken_for_an_ef_ursp_without_rules():
    assert codec.decode("800400000100")[0].content == content("800400000100")


def test_a_state_indication_is_not_taken_for_5gsm_by_its_pti_and_length():
    digits = "2e04" + l2(l2("00f110", "0001" * 94)) + "0101"

    assert digits.startswith("2e0400c1")
    assert codec.decode(digits)[0].content == content(digits)


def test_ciphered_nas_is_never_taken_for_a_message():
    seeded = random.Random(1)
    for _ in range(500):
        with pytest.raises(ValueError, match="ciphered"):
            codec.decode(bytes([0x7E, seeded.choice([2, 4])]) + seeded.randbytes(12))


def test_as_settles_input_that_fits_two_framings():
    # A rule of 0x0102 octets is also a COMPLETE with two IEs: 41 00, and 01 with 254 octets.
    both = l2("41", l2("fe"), l2(l2("01", l2("00" * 247))))

    with pytest.raises(ValueError, match=r"--as message .* --as ursp"):
        codec.decode(both)
    assert [codec.decode(both, name)[0].framing for name in ("message", "ursp")] == [
        "message",
        "ursp",
    ]


def test_a_command_goes_into_a_sim_unless_something_would_be_lost():
    assert codec.encode(content(COMMAND), "ef-ursp") == EF
    with pytest.raises(ValueError, match="UPSC 16 is a deletion"):
        codec.encode(content(MESSAGES["command-delete"]), "ef-ursp")
    with pytest.raises(ValueError, match="needs a PLMN"):
        codec.encode(RULES, "ef-ursp")


def test_the_commands_name_the_framing_on_standard_error_and_take_as(tmp_path):
    (tmp_path / "pdu.txt").write_text("7e02a1b2c3d4057e006805001f" + COMMAND)

    read = CliRunner().invoke(decode, [str(tmp_path / "pdu.txt")])
    written = CliRunner().invoke(encode, ["--as", "ef-ursp", "-"], input=read.stdout)

    assert read.stderr == "Read as: DL NAS TRANSPORT (null ciphering)\n"
    assert written.stdout == f"{EF}\n"


@pytest.mark.parametrize("start", ["d4c3b2a1", "0a0d0d0a", "1f8b0800"])
def test_a_capture_gets_a_pointer_to_analyze(tmp_path, start):
    (capture := tmp_path / "trace").write_bytes(bytes.fromhex(start) + bytes(20))

    for arguments in ([str(capture)], ["-"]):
        result = CliRunner().invoke(decode, arguments, input=capture.read_bytes())
        assert (result.exit_code, result.stdout) == (1, "")
        assert "pcf-testbed analyze" in result.stderr
