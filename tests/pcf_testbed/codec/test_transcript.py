import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from ruamel.yaml import YAML

from pcf_testbed.codec.transcript import assemble, describe
from pcf_testbed.codec.yaml_text import to_yaml
from shared.config import Document, DocumentError
from shared.nas.octets import DecodeError
from tests.vectors import MESSAGES, each_vector, mutations

DELETE = "8001 0009 0007 00f110 0002 0010"


def through_yaml(octets):
    return assemble(Document.parse(to_yaml(describe(octets)).encode(), "message.yaml"))


@each_vector
def test_vector_comes_back_the_same_through_yaml(octets, meaning):
    described = describe(octets)

    assert (described["message"], described["pti"]) == (meaning["message"], meaning["pti"])
    assert through_yaml(octets) == octets


@pytest.mark.parametrize(
    ("name", "key", "value"),
    [
        (
            "command-delete",
            "sublists",
            [{"plmn": "001-01", "sections": [{"upsc": 16, "delete": True}]}],
        ),
        ("command-network-classmark", "optional_ies", [{"network_classmark": {"nssui": True}}]),
        (
            "command-vps-ursp-configuration",
            "optional_ies",
            [
                {"network_classmark": {"nssui": False}},
                {
                    "vps_ursp": {
                        "replacement": "full_list",
                        "tuples": [
                            {"id": 1, "networks": {"plmns": ["999-70", "123-456"]}, "upscs": [6]},
                            {"id": 2, "networks": {"mccs": ["123", "456", "999"]}, "upscs": [6, 7]},
                            {"id": 3, "networks": {"any": True}, "upscs": [8]},
                        ],
                    }
                },
            ],
        ),
        (
            "reject-third-instruction",
            "subresults",
            [
                {
                    "plmn": "001-01",
                    "results": [
                        {"upsc": 65535, "failed_instruction_order": 3, "cause": "protocol_error"}
                    ],
                }
            ],
        ),
        (
            "state-indication-two-plmns",
            "upsi_sublists",
            [{"plmn": "001-01", "upscs": [1, 2, 65535]}, {"plmn": "123-456", "upscs": [7]}],
        ),
        (
            "state-indication-rel18-classmark-two-os-ids",
            "classmark",
            {"andsp": True, "eps_ursp": False, "vps_ursp": True, "rule_enforcement_report": True},
        ),
        ("state-indication-one-os-id", "optional_ies", [{"os_ids": ["android"]}]),
        (
            "provisioning-request-two-octets",
            "requested",
            {
                "v2x_pc5": False,
                "v2x_uu": True,
                "prose_direct_discovery": False,
                "prose_direct_communications": False,
                "further_octets": "00",
            },
        ),
        ("provisioning-reject", "cause", "service_option_temporarily_out_of_order"),
    ],
)
def test_information_element_reads_as_its_stated_meaning(name, key, value):
    assert describe(MESSAGES[name])[key] == value


@pytest.mark.parametrize(
    ("octets", "key", "value"),
    [
        ("8002 420101", "optional_ies", [{"hex": "420101"}]),
        (
            DELETE + "a5 4201ff 7000",
            "optional_ies",
            [{"hex": "a5"}, {"hex": "4201ff"}, {"hex": "7000"}],
        ),
        ("0104 0000 0100 4101ff", "optional_ies", [{"hex": "4101ff"}]),
        ("0104 0000 0181", "classmark", {"hex": "81"}),
        ("0106 07", "cause", 7),
    ],
)
def test_what_is_unknown_is_carried(octets, key, value):
    octets = bytes.fromhex(octets)

    assert describe(octets)[key] == value
    assert through_yaml(octets) == octets


def with_a_tail(name):
    return st.binary(max_size=12).map(MESSAGES[name].__add__)


@given(
    mutations(MESSAGES.values())
    | mutations([MESSAGES[name] for name in MESSAGES if "vps" in name or "state" in name])
    | st.sampled_from(list(MESSAGES)).flatmap(with_a_tail)
)
def test_any_message_that_decodes_comes_back_the_same_through_yaml(octets):
    try:
        again = through_yaml(octets)
    except DecodeError:
        return
    assert again == octets


TRAPS = "no|On|y|~|null|000010|1e2345|e12|0x1f|1_000|12:30|2026-01-01|.inf|=|<<|a: b|a #b|*a| a|a |"


@pytest.mark.filterwarnings("ignore::ruamel.yaml.error.YAMLWarning")
@given(st.lists(st.text() | st.text("019aefxo.-+_:/ "), min_size=1))
@example(
    [*TRAPS.split("|"), '\x1b[2J\x00\x7f\x85\xa0\u2028\u202e\ufeff\U000e0001\\"\n\t', "é😀" * 99]
)
def test_text_stays_text_in_any_yaml_reader_and_holds_no_control_character(strings):
    data = {"list": strings, "mapping": {"key": strings[0]}, "alone": strings[-1]}

    written = to_yaml(data)

    assert written.replace("\n", "").isprintable()
    assert Document.parse(written, "text.yaml").data == data
    for version in ("1.1", "1.2"):
        assert YAML(typ="safe", pure=True).load(f"%YAML {version}\n---\n{written}") == data


@pytest.mark.parametrize(
    ("yaml", "error"),
    [
        ("", "message: this key is missing"),
        ("- a", "expected keys with values"),
        ("message: manage ue policy complet", "did you mean 'MANAGE UE POLICY COMPLETE'"),
        ("message: manage_ue_policy_complete\npti: 256", ":2: pti: must be at most 255"),
        (
            "message: MANAGE UE POLICY COMMAND\npti: 1\n"
            "sublists: {plmn: 001-01, sections: {upsc: 1}}",
            ":3: sublists.sections: a section has parts, or else delete: true",
        ),
        (
            "message: UE STATE INDICATION\npti: 1\nclassmark: {hex: " + "00" * 256 + "}",
            "length of UE policy classmark: 256 is not in 0 to 255",
        ),
    ],
)
def test_a_message_that_cannot_be_built_says_why(yaml, error):
    with pytest.raises(DocumentError, match=error):
        assemble(Document.parse(yaml, "message.yaml"))
