"""N2 PC5 policy is derived from V2XP and ProSeP (TS 29.525 4.2.2.3, 4.2.2.4)."""

import json

import pytest

from hpcf.settings import HpcfSettings
from shared.config import Document
from shared.policy.warnings import find_warnings
from tests.needs import needs
from tests.paths import ROOT
from tests.shared.policy.policies import VISITED, compiled, section, sections, ue
from tests.tshark import dissect_ngap

CAPABLE = ue(v2x=True, prose=True, pc5_capab="NR_PC5")
GBR = {"pqi": 21, "gfbr": "1 Mbps", "mfbr": "2 Mbps", "range": 200}
VECTORS = {  # pycrate 0.8.1 gives the same octets for these flows.
    "0000000015": [{"pqi": 21}],
    "4000016015080f4240201e84801800373005f5e100": [GBR, {"pqi": 55, "link_ambr": "100 Mbps"}],
    "000000605a00005003a35294400040": [
        {"pqi": 90, "gfbr": "0 Kbps", "mfbr": "5 Tbps", "range": 1001}
    ],
}
# A PC5 info with PQI 55, whose QoS rule and whose contents each end in a surplus octet.
IN_HEX = (
    "00f4865700 00 00020000 000100 00040000012c 0003000000"
    " 001c 00 0000 0000 0000 000b 0009 000400000024 0037 ff 00020000 0000 0000 ff"
)


def part(key, *rules):
    kind, services = ("pc5", 36) if key == "v2xp" else ("direct_communications", "default")
    info = {"type": kind, "valid_until": "2100-01-01T00:00:00Z", "privacy": {"timer": 300}}
    return {key: info | {"nr": {"qos": [{"services": services} | rule for rule in rules]}}}


def n2(policy, somebody=CAPABLE, own=None, **options):
    decision = compiled(policy, **options).decide(somebody, own and compiled(own))
    return {service: octets.hex() for service, octets in decision.n2_pc5.items()}


@pytest.mark.parametrize(("octets", "rules"), VECTORS.items())
def test_each_service_gets_the_flows_of_its_qos_rules(octets, rules):
    policy = sections(section(1, part("v2xp", *rules), part("prosep", *rules)))
    assert n2(policy) == {"V2X": octets, "PROSE": octets}
    assert n2(policy, ue(prose=True)) == {"PROSE": octets}


@needs("tshark")
@pytest.mark.parametrize(("key", "ie_id"), [("v2xp", 219), ("prosep", 347)])
def test_tshark_reads_the_derived_element_as_the_rules_say(key, ie_id):
    first = part(key, GBR, {"pqi": 55, "link_ambr": "100 Mbps"}, GBR)
    second = part(key, {"pqi": 22, "gfbr": "5 Kbps", "range": 51, "link_ambr": "1 Mbps"})
    (octets,) = n2(sections(section(1, first), section(2, second))).values()

    whole, short = dissect_ngap(ie_id, bytes.fromhex(octets), bytes.fromhex("00000015"))

    def values(ending):
        return [int(value) for name, value in whole.fields if name.lower().endswith(ending)]

    assert (whole.complaints, bool(short.complaints)) == ([], True)
    assert values("pqi") == [21, 55, 22]
    assert values("guaranteedflowbitrate") == [1_000_000, 5000]
    assert values("maximumflowbitrate") == [2_000_000, 5000]
    assert values("range") == [3, 1]  # m200 and m80
    assert values("linkaggregatebitrates") == [100_000_000]


def test_hex_is_read_as_a_ue_would_read_it():
    contents = bytes.fromhex(IN_HEX)
    whole_part = {"type": "v2xp", "hex": f"010001aa 81{len(contents):04x}{contents.hex()}"}
    for each in ({"v2xp": {"type": "pc5", "hex": IN_HEX}}, whole_part):
        assert n2(sections(section(1, each))) == {"V2X": "0000000037"}
    assert n2(sections(section(1, {"v2xp": {"type": "pc5", "hex": "aa"}}))) == {}


def test_a_given_element_wins_even_over_a_subscribers_own_section():
    general = sections(section(1, part("v2xp", {"pqi": 21})))
    own = sections(section(1, part("v2xp", {"pqi": 55})))
    given = {"n2_pc5": [{"type": "v2x", "hex": "000000005a"}]}
    assert n2(general, own=own) == {"V2X": "0000000037"}
    assert n2(general | given) == n2(general | given, own=own) == {"V2X": "000000005a"}


def test_a_visited_policy_derives_none():
    assert n2(sections(section(1, part("v2xp", GBR))), plmn=VISITED, visited=True) == {}


def test_the_example_derives_both_elements():
    assert n2((ROOT / "examples/policies/v2x-prose.yaml").read_bytes()) == {
        "V2X": "00000100374015080f4240201e8480",
        "PROSE": "0000000037",
    }


@pytest.mark.parametrize(
    ("octets", "fault"),
    [
        *((octets, None) for octets in VECTORS),
        ("400002203700003820390800ff", None),
        ("0000001015 0000 0001 40 01 00", None),  # The flow has an extension.
        ("00000015", "the shortest has 5 octets"),
        ("00000037", "the shortest has 5 octets"),
        ("0000010015", "it ends before flow 2"),
        ("000000001500", "octets follow its end"),
        ("000000201548", "the range of flow 1 is out of range"),
    ],
)
def test_a_given_element_that_cannot_be_decoded_gets_a_warning(octets, fault):
    text = json.dumps({"n2_pc5": [{"type": "v2x", "hex": octets}]})
    found = find_warnings(Document.parse(text, "p"), compiled(text), HpcfSettings(plmn="001-01"))
    assert [fault in str(each) for each in found] == ([True] if fault else [])
