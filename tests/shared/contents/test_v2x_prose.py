"""V2XP and ProSeP. The octets are laid out from the figures of TS 24.588 and TS 24.555."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st
from jsonschema import Draft202012Validator

from shared.config import Document, DocumentError
from shared.contents import PartModel
from shared.nas.messages import Part

EDITOR = Draft202012Validator(PartModel.model_json_schema())
TYPES = {"v2xp": 3, "prosep": 4}


def l2(*pieces):
    contents = "".join(pieces).replace(" ", "")
    return f"{len(contents) // 2:04x}{contents}"


def one(*pieces):
    """A list of one entry, each with its length."""
    return l2(l2(*pieces))


UNTIL, T2100 = {"valid_until": "2100-01-01T00:00:00Z"}, "00f4865700"
IDS, CAM = l2("00000024"), {"services": 36}
ANY, DEFAULT = l2("00" * 17), {"services": "default"}
APP = l2("97a498e3fc925c9489860333d06e4e47 01 61")
# 45 degrees are 2^22 of latitude and 2^21 of longitude (TS 23.032 6.1).
CORNERS = [{"lat": 45.0, "lon": 45.0}, {"lat": -22.5, "lon": -90.0}]
AREA = l2("400000 200000 a00000 c00000")
RADIO, RADIOS = [{"area": CORNERS, "parameters": "aabb"}], one(AREA, l2("aabb"), "00")
CARRIERS = {"carriers": [{"arfcns": 54540, "areas": [CORNERS]}]}
FREQUENCIES = one(l2("00d50c"), l2(AREA))
PROFILE = {"pqi": 21, "range": 80, "priority": 3, "averaging_window": 2000, "max_burst": 9}
PROFILE_OCTETS = l2("1e 15 0050 02 07d0 0009")
DRX = {"cycles": [{"profile": PROFILE, "cycle": "03"}], "default": "cc"}
DRX_OCTETS = l2(one(PROFILE_OCTETS, "03"), l2("cc"))
QOS = {"pqi": 21, "gfbr": "500 Kbps", "mfbr": "2 Mbps", "link_ambr": "25 x 4 Mbps", "range": 200}
QOS_OCTETS = "f0 15 0101f4 060002 070019"
SECURITY = {
    "signalling": {"ciphering": "preferred", "integrity": "required"},
    "user_plane": {"ciphering": "required", "integrity": "not_needed"},
}
IPV6 = "20010db8" + "00" * 11 + "01"


def pc5(*qos_rule):
    """The smallest PC5 info around one QoS rule."""
    nr = l2("00 0000 0000 0000", one(IDS, *qos_rule), l2("0000"), "0000 0000")
    return "01" + l2(T2100, "00", l2("0000"), l2("00"), l2("0000 0000"), l2("00 0000"), nr)


def pc5_keys(**qos):
    return {"type": "pc5", **UNTIL, "privacy": {"timer": 0}, "nr": {"qos": [CAM | qos]}}


def reporting(**keys):
    return {"type": "usage_reporting", "collection_period": 60, "reporting_window": 1440} | keys


# fmt: off
SAMPLES = {
    "pc5 of the fact sheet": ("v2xp", (
        "01004700f4865700000006000400f1104000010000040000012c0003000000002980000b00090004000000"
        "2400000100000000000a0008000400000024003700020000ffffff00000000"
    ), {
        "type": "pc5", **UNTIL, "served": [{"plmn": "001-01", "nr": True}],
        "privacy": {"timer": 300},
        "nr": {"broadcast": [CAM | {"layer2_id": "000001"}], "qos": [CAM | {"pqi": 55}],
               "default_layer2_id": "ffffff"},
    }),
    "pc5 with every field": ("v2xp", "01" + l2(
        T2100, "80", one("00f110 80"), l2("c1", RADIOS, one(AREA, l2("dd"), "80")),
        l2(l2(IDS, "0e 01ee 01 02"), l2(IDS, "01")), l2(one(IDS, l2(AREA)), "012c"),
        l2("f0", one(IDS, "000001"), l2("07 0064"), one(IDS, FREQUENCIES), one(IDS, "01"),
           "000002"),
        l2("e0", one(IDS, FREQUENCIES), one(IDS, "000003"), one(IDS, "000004"), one(IDS, "000005"),
           one(IDS, QOS_OCTETS, "0000c8"), l2(one(PROFILE_OCTETS, l2("bb"))), "000006",
           one(IDS, "12 20 0000"), one(IDS, "02"), DRX_OCTETS),
    ), {
        "type": "pc5", **UNTIL, "served": [{"plmn": "001-01", "eutra": True}],
        "not_served": {"authorized": True, "eutra": RADIO,
                       "nr": [{"area": CORNERS, "parameters": "dd", "operator_managed": True}]},
        "rats": [CAM | {"rat": "both", "eutra_tx_profiles": "ee", "broadcast_tx_profile": 1,
                        "unicast_tx_profile": 2}, CAM | {"rat": "nr"}],
        "privacy": {"timer": 300, "rules": [CAM | {"areas": [CORNERS]}]},
        "eutra": {"destinations": [CAM | {"layer2_id": "000001"}],
                  "delay_budgets": [{"pppp": 8, "pdb": 100}], "frequencies": [CAM | CARRIERS],
                  "reliability": [CAM | {"pppr": 2}], "default_layer2_id": "000002"},
        "nr": {"frequencies": [CAM | CARRIERS], "broadcast": [CAM | {"layer2_id": "000003"}],
               "groupcast": [CAM | {"layer2_id": "000004"}],
               "unicast": [CAM | {"layer2_id": "000005"}], "qos": [CAM | QOS],
               "slrbs": [{"profile": PROFILE, "slrb": "bb"}], "default_layer2_id": "000006",
               "security": [CAM | SECURITY], "modes": [CAM | {"mode": "broadcast"}], "drx": DRX},
    }),
    "a range of two octets": ("v2xp", pc5("10 37 00c8"),
                              pc5_keys(pqi=55, range=200, range_octets=2)),
    "a rule with a surplus octet": ("v2xp", pc5("00 37 ff"),
                                    pc5_keys() | {"nr": {"qos": [{"hex": IDS + "0037ff"}]}}),
    "uu of the fact sheet": ("v2xp",
        "02001c00f48657004000140012000300f11080000a010007000580c0000201",
        {"type": "uu", **UNTIL,
         "networks": [{"plmns": "001-01",
                       "service_unrelated": {"servers": {"ipv4": "192.0.2.1"}}}]},
    ),
    "uu with every field": ("v2xp", "02" + l2(
        "ffffffffff c0", one(IDS, one("01", l2("0101 020103 04020176 0801 1002"))),
        one(l2("00f110"), "40", l2(
            "c0", one(IDS, "80", one("3e 03612e62 0001 0002 0003", AREA)),
            l2(l2("80", one("40", IPV6)), l2("00 03", one("80 c0000201"))))),
    ), {
        "type": "uu", "valid_until": 2**40 - 1,
        "sessions": [CAM | {"routes": [{"precedence": 1, "ssc_mode": 1, "snssai": 3, "dnn": "v",
                                        "pdu_session_type": "ipv4", "transport": "tcp"}]}],
        "networks": [{"plmns": "001-01", "service_related": {
            "rules": [CAM | {"servers": [{"fqdn": "a.b", "udp_uplink": 1, "tcp": 2,
                                          "udp_downlink": 3, "area": CORNERS}]}],
            "defaults": [{"servers": [{"ipv6": "2001:db8::1"}]},
                         {"family": "etsi_its", "servers": [{"ipv4": "192.0.2.1"}]}]}}],
    }),
    "discovery of the fact sheet": ("prosep",
        "01001c00f48657000008000600000300f11000010000000100000000000000",
        {"type": "direct_discovery", **UNTIL, "ue_id": "000001",
         "served": [{"role": "announcing", "plmns": "001-01"}]},
    ),
    "discovery with every field": ("prosep", "01" + l2(
        T2100, l2(l2("03", l2("00f110")), l2("04", l2("00f110"))), l2("01", RADIOS, l2("cc")),
        "000001", one("01aa 000002 010203040506"), APP, one(ANY, "000003"), "06 14 c0000201", IPV6,
    ), {
        "type": "direct_discovery", **UNTIL, "ue_id": "000001",
        "served": [{"role": "discoverer", "restricted": True, "plmns": "001-01"},
                   {"role": "monitoring", "plmns": "001-01"}],
        "not_served": {"radio": RADIO, "drx": "cc"},
        "groups": [{"id": "aa", "layer2_id": "000002", "user_info_id": "010203040506"}],
        "services": {"os": "android", "id": "a"},
        "destinations": [DEFAULT | {"layer2_id": "000003"}],
        "ddnmf": {"ipv4": "192.0.2.1", "ipv6": "2001:db8::1"},
    }),
    "communication of the fact sheet": ("prosep", (
        "02004500f48657000005000300f11000010000040000012c002a0000000000000000170015001100000000"
        "0000000000000000000000000000370002000000000000000000000000"
    ), {
        "type": "direct_communications", **UNTIL, "served": "001-01", "privacy": {"timer": 300},
        "nr": {"qos": [DEFAULT | {"pqi": 55}]},
    }),
    "communication with every field": ("prosep", "02" + l2(
        T2100, one("00f110"), l2("01", RADIOS, DRX_OCTETS), l2(one(ANY, "0000"), "012c"),
        l2("40", one(ANY, FREQUENCIES), one(ANY, "000001"),
           one("01aa e0 000002 e0000001", IPV6, "c0000201"), one(ANY, "000003"),
           one(ANY, QOS_OCTETS, "00c8"), l2("0000"), one(ANY, "12 20 0000"), one(ANY, "01"),
           one(ANY, "000004")),
        l2(l2("01", APP), l2("06")), one(ANY, "07"),
    ), {
        "type": "direct_communications", **UNTIL, "served": "001-01",
        "not_served": {"radio": RADIO, "drx": DRX}, "privacy": {"timer": 300, "rules": [DEFAULT]},
        "nr": {"frequencies": [DEFAULT | CARRIERS],
               "broadcast": [DEFAULT | {"layer2_id": "000001"}],
               "groups": [{"id": "aa", "layer2_id": "000002", "ipv4": "224.0.0.1",
                           "ipv6": "2001:db8::1", "source": "192.0.2.1"}],
               "unicast": [DEFAULT | {"layer2_id": "000003"}], "qos": [DEFAULT | QOS],
               "security": [DEFAULT | SECURITY], "modes": [DEFAULT | {"mode": "groupcast"}],
               "groupcast": [DEFAULT | {"layer2_id": "000004"}]},
        "paths": [{"services": {"os": "android", "id": "a"}, "prefer": "pc5"}, {"prefer": "uu"}],
        "tx_profiles": [DEFAULT | {"profile": 7}],
    }),
    "usage reporting to a name": ("prosep", "05" + l2(T2100, "00003c 0005a0 a6 13 04 0161 0162"),
        reporting(**UNTIL, locations=True, coverage_times=True, transmitted="with_location",
                  received="without_location", radio_parameters=True, address={"fqdn": "a.b"})),
    "usage reporting to an address": ("prosep", "05" + l2(T2100, "00003c 0005a0 50 09 c0000201"),
        reporting(**UNTIL, group_parameters=True, first_times=True, qos_flows=True,
                  address={"ipv4": "192.0.2.1"})),
    "flags in the type octet": ("prosep", "340001aa",
        {"type": "remote_ue", "hex": "aa", "pkmf_address": True, "n3iwf_selection": True}),
    "a spare bit in the type octet": ("prosep", "230001aa", {"type": 35, "hex": "aa"}),
}
# fmt: on
each_sample = pytest.mark.parametrize(("key", "octets", "keys"), SAMPLES.values(), ids=SAMPLES)


def written(key, info):
    return Document.parse(json.dumps({key: info}), "part.yaml").validate(PartModel)


@each_sample
def test_keys_and_octets_say_the_same(key, octets, keys):
    part = Part(TYPES[key], bytes.fromhex(octets))
    shown = PartModel.from_part(part).model_dump(mode="json", exclude_defaults=True)

    assert written(key, keys).to_part() == part
    assert written(key, shown[key]) == written(key, keys)
    EDITOR.validate(shown)
    EDITOR.validate({key: keys})


@each_sample
def test_an_info_can_still_be_written_and_read_as_a_number_and_hex(key, octets, keys):
    part = Part(TYPES[key], bytes.fromhex(octets))

    assert written(key, {"type": part.contents[0], "hex": octets[6:]}).to_part() == part
    assert getattr(PartModel.from_part(part), key)[0].hex == part.contents[3:]


@given(st.sampled_from(list(SAMPLES.values())), st.integers(0, 999), st.integers(0, 255))
def test_an_info_with_any_octet_changed_comes_back_the_same(sample, place, value):
    contents = bytearray.fromhex(sample[1])
    contents[place % len(contents)] = value
    part = Part(TYPES[sample[0]], bytes(contents))

    shown = PartModel.from_part(part).model_dump_json(exclude_unset=True, exclude_none=True)
    assert Document.parse(shown, "part.yaml").validate(PartModel).to_part() == part


@pytest.mark.parametrize(
    ("rate", "octets"),
    [("1.5 Mbps", "0105dc"), ("100000 kbps", "060064"), ("70004000 bit/s", "02445d")],
)
def test_a_rate_that_does_not_fit_its_written_unit_takes_an_exact_one(rate, octets):
    part = written("v2xp", pc5_keys(pqi=21, gfbr=rate)).to_part()
    assert part.contents.hex() == pc5("80 15", octets)


@pytest.mark.parametrize(
    ("key", "info", "message"),
    [
        ("v2xp", pc5_keys(pqi=21, gfbr="1 bps"), "cannot be sent exactly"),
        ("v2xp", pc5_keys(pqi=21, gfbr="1 MBps"), "expected a rate"),
        ("v2xp", pc5_keys(pqi=21) | {"valid_until": "2030-01-01"}, "a time with its zone"),
        ("v2xp", pc5_keys(pqi=21) | {"type": "pc6"}, "not a number or a known name"),
        ("v2xp", pc5_keys(pqi=21) | {"rats": CAM | {"rat": "both"}}, "give eutra_tx_profiles"),
        ("prosep", reporting(**UNTIL, address={}), "give fqdn"),
        ("prosep", {"type": "end_ue", "hex": "aa", "n3iwf_selection": True}, "only for remote_ue"),
    ],
)
def test_a_mistake_is_named_once(key, info, message):
    with pytest.raises(DocumentError, match=message) as caught:
        written(key, info)
    assert len(caught.value.faults) == 1
