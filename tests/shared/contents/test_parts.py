import pytest
from hypothesis import given
from hypothesis import strategies as st
from jsonschema import Draft202012Validator
from ruamel.yaml import YAML

from shared.config import Document, DocumentError
from shared.contents import Info, N3an, PartModel, UrspRule, WlanspRule
from shared.contents.checks import n3an_breaches, ursp_breaches, wlansp_breaches
from shared.nas.codec import decode
from shared.nas.messages import Part
from shared.nas.octets import EncodeError
from tests.shared.contents.samples import SAMPLES, l1, l2, text, ursp, wlansp
from tests.vectors import MESSAGES, mutations

SCHEMA = PartModel.model_json_schema()
PARTS = [Part(kind, bytes.fromhex(contents)) for kind, contents, _ in SAMPLES.values()] + [
    part
    for octets in MESSAGES.values()
    for sublist in getattr(decode(octets), "sublists", ())
    for instruction in sublist.instructions
    for part in instruction.parts
]

each_sample = pytest.mark.parametrize(
    ("kind", "contents", "written"), SAMPLES.values(), ids=SAMPLES
)


def read(yaml):
    return Document.parse(yaml, "part.yaml").validate(PartModel)


def rule(traffic="match_all", route="pdu_session_type: ipv4v6"):
    return f"ursp: {{precedence: 10, traffic: {traffic}, routes: {{precedence: 1, {route}}}}}"


def wlan_rule(sets):
    head = "id: 1, priority: 2, roaming: false"
    return f"andsp: {{wlansp: {{{head}, criteria: {{priority: 3, {sets}}}}}}}"


@each_sample
def test_contents_decode_to_their_meaning(kind, contents, written):
    model = PartModel.from_part(Part(kind, bytes.fromhex(contents)))

    assert model.model_dump(mode="json", exclude_defaults=True) == written


@each_sample
def test_written_contents_encode_to_their_octets(kind, contents, written):
    assert PartModel.model_validate(written).to_part() == Part(kind, bytes.fromhex(contents))
    Draft202012Validator(SCHEMA).validate(written)


@pytest.mark.parametrize(
    ("yaml", "contents"),
    [
        (rule("MATCH-ALL", "pdu_session_type: IPv4v6"), ursp()),
        (rule("{port: 80, protocol: TCP}"), ursp("3006 500050")),
        (rule("[{port: 80}, {protocol: 0x06}]"), ursp("500050 3006")),
        (rule("{remote: 192.0.2.1}"), ursp("10 c0000201 ffffffff")),
        (rule("{remote: 0.0.0.0/0}"), ursp("10 00000000 00000000")),
        (rule("{remote: '2001:DB8::/32'}"), ursp("21 20010db8" + "00" * 12 + "20")),
        (rule("{port: 5060 - 5070}"), ursp("51 13c4 13ce")),
        (rule("{mac: 02-00-00-00-00-0A}"), ursp("81 02000000000a")),
        (rule("{ethertype: 0x88F7}"), ursp("87 88f7")),
        (rule("{ethertype: 33024, spi: 1000}"), ursp("60 000003e8 87 8100")),
        (rule("{capabilities: [IMS, Real-Time Interactive]}"), ursp("90 02 01 a6")),
        (
            rule("{app: {os: Android, id: CBS}}"),
            ursp("08 97a498e3fc925c9489860333d06e4e47 03 434253"),
        ),
        (rule(route="snssai: 1"), ursp(route="02 01 01")),
        (rule(route="snssai: 1-00000A"), ursp(route="02 04 01 00000a")),
        (rule(route="snssai: {sst: 1, sd: 000010}"), ursp(route="02 04 01 000010")),
        (rule(route="snssai: {sst: 1, sd: 1e2345}"), ursp(route="02 04 01 1e2345")),
        (rule(route="preferred_access: Non-3GPP"), ursp(route="10 02")),
        (
            rule(route="time_window: {start: '2026-01-01 01:00+01:00', stop: '2026-01-01t01:00z'}"),
            ursp(route="80 6955b900 00000000 6955c710 00000000"),
        ),
        (wlan_rule("excluded_ssids: no"), wlansp(sets=l2("41", l1(text("no"))))),
        (
            wlan_rule("preferred_ssids: [a, 007]"),
            wlansp(sets=l2("12", l1("0101", l1(text("a"))), l1("0201", l1(text("007"))))),
        ),
        ("{type: URSP, hex: '" + ursp().upper() + "'}", ursp()),
        ("v2xp: {type: PC5, hex: 0102}", "01 0002 0102"),
    ],
)
def test_what_people_write_is_understood_and_fits_the_schema(yaml, contents):
    assert read(yaml).to_part().contents == bytes.fromhex(contents)
    Draft202012Validator(SCHEMA).validate(YAML(typ="safe").load(yaml))


@pytest.mark.parametrize(
    ("yaml", "key", "cause"),
    [
        (rule("everything"), "traffic", "expected match_all"),
        (rule("{prot: tcp}"), "prot", "did you mean"),
        (rule("{remote: }"), "remote", "has no value"),
        (rule("{remote: 192.0.2.0/33}"), "remote", "CIDR"),
        (rule("{port: 65536}"), "port", "up to 65535"),
        (rule("{protocol: tpc}"), "protocol", "did you mean 'tcp'"),
        (rule("{protocol: 256}"), "protocol", "0 to 255"),
        (rule("{ethertype: 0800}"), "ethertype", "could be hex or decimal"),
        (rule("{ethertype: 8100}"), "ethertype", "could be hex or decimal"),
        (rule("{spi: 00001000}"), "spi", "could be hex or decimal"),
        (rule("{flow_label: 00010}"), "flow_label", "could be hex or decimal"),
        (rule(route="snssai: 000010"), "snssai", "such as 1 or 1-000010"),
        (rule("{ctag_vid: 4096}"), "ctag_vid", "at most 4095"),
        (rule("{fqdn: a..b}"), "fqdn", "labels"),
        (rule("{fqdn: bücher.example}"), "fqdn", "ASCII"),
        (rule("{regex: " + "é" * 128 + "}"), "regex", "256 octets"),
        (rule("{app: {os: windows, id: x}}"), "os", "android, ios or a UUID"),
        (rule("{ip_3_tuple: {port: [1, 2]}}"), "ursp", "traffic.ip_3_tuple: has room for one"),
        (rule(route="snssai: {sst: 1, sd: 10}"), "sd", "6 hex digits"),
        (rule(route="dnns: corp"), "dnns", "did you mean 'dnn'"),
        (rule(route="ssc_mode: 4"), "ssc_mode", "at most 3"),
        (rule(route="rsn: 1"), "rsn", "v1"),
        (
            rule(route="time_window: {start: 2026-01-01, stop: '2027-01-01T00:00Z'}"),
            "start",
            "zone",
        ),
        (
            rule(route="time_window: {start: '1970-01-01T00:00Z', stop: '2107-01-01T00:00Z'}"),
            "stop",
            "2106",
        ),
        (
            rule(route="location: {tracking_areas: {plmn: 001-01}}"),
            "tracking_areas",
            "give plmn and",
        ),
        (
            rule(route="location: {gnbs: [" + "{plmn: 001-01, id: 00000001}," * 37 + "]}"),
            "ursp",
            "routes.location: takes 261 octets, the most is 255",
        ),
        (
            wlan_rule("excluded_ssids: [" + "a," * 16 + "]"),
            "wlansp",
            "excluded_ssids: has 16 items",
        ),
        ("andsp: {n3an: {home_epdg: {ipv4: 192.0.2.1, fqdn: a}}}", "home_epdg", "give ipv4"),
    ],
)
def test_a_value_that_does_not_fit_is_named(yaml, key, cause):
    with pytest.raises(DocumentError) as caught:
        read(yaml)

    [fault] = caught.value.faults
    assert fault.path[-1] == key
    assert cause in fault.cause


@pytest.mark.parametrize("yaml", ["{}", "type: ursp", "hex: 00", "ursp: []", "hex: 00\n" + rule()])
def test_a_part_is_hex_or_readable_but_not_both_or_neither(yaml):
    with pytest.raises(DocumentError, match="a part has type and hex, or else"):
        read(yaml)


def test_rules_that_outgrow_their_info_are_an_encode_error():
    part = PartModel(andsp={"wlansp": [{"hex": bytes(40_000)}] * 2})

    with pytest.raises(EncodeError, match=r"andsp\.wlansp: takes 80004 octets"):
        part.to_part()


def test_rules_and_infos_encode_one_by_one():
    n3an = N3an(
        selection={
            "plmn": "001-01",
            "priority": 1,
            "prefer": "epdg",
            "fqdn_format": "tracking_area",
        }
    )
    info = Info(type=2, hex="aa")

    assert read(rule()).ursp[0].encode().hex() == ursp()
    assert read(wlan_rule("")).andsp[0].wlansp[0].encode().hex() == wlansp()[6:]
    assert n3an.encode() == bytes.fromhex("02 0007 0005 04 00f110 61")
    assert info.encode() == PartModel(v2xp=[info]).to_part().contents == b"\x02\x00\x01\xaa"


def test_the_schema_describes_every_key_and_refuses_others():
    models = [SCHEMA, *SCHEMA["$defs"].values()]
    keys = [(key, each) for model in models for key, each in model["properties"].items()]

    assert [key for key, each in keys if not each.get("description")] == []
    assert not Draft202012Validator(SCHEMA).is_valid(YAML(typ="safe").load(rule(route="dnns: a")))


def damaged(kind):
    originals = [part.contents for part in PARTS if part.type == kind]
    return st.builds(Part, st.just(kind), mutations(originals))


@given(damaged(1) | damaged(2) | st.builds(Part, st.integers(0, 7), st.binary()))
def test_any_part_comes_back_the_same_through_json_and_can_be_checked(part):
    model = PartModel.from_part(part)

    assert PartModel.model_validate_json(model.model_dump_json()).to_part() == part
    checks = {UrspRule: ursp_breaches, WlanspRule: wlansp_breaches, N3an: n3an_breaches}
    for each in [
        *model.ursp,
        *(each for info in model.andsp for each in (*info.wlansp, info.n3an)),
    ]:
        if check := checks.get(type(each)):
            assert all(cause for _, cause in check(each))


def test_an_ethertype_without_a_name_is_shown_in_hex():
    model = PartModel.from_part(Part(1, bytes.fromhex(ursp("87 22f0"))))

    assert model.model_dump(mode="json")["ursp"][0]["traffic"]["ethertype"] == "0x22f0"
