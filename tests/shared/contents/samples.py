"""Parts laid out by hand from TS 24.526, for what the vectors do not reach."""

from tests.vectors import l1, l2

IPV4V6 = {"precedence": 1, "pdu_session_type": "ipv4v6"}
MATCH_ALL = {"match_all": True}


def text(string):
    return string.encode().hex()


def ursp(traffic="01", route="0803", tail=""):
    return l2("0a", l2(traffic), l2(l2("01", l2(route))), tail)


def rule(traffic=MATCH_ALL, route=IPV4V6, **more):
    return {"ursp": [{"precedence": 10, "traffic": traffic, "routes": [route], **more}]}


def route(**components):
    return rule(route={"precedence": 1, **components})


def wlansp(flags="00", sets="", tail=""):
    return "01" + l2(l2("0102", flags, l2("01", l2("03", sets)), tail))


def wlan_rule(sets=None, **more):
    criteria = [{"priority": 3, **(sets or {})}]
    head = {"id": 1, "priority": 2, "roaming": False}
    return {"andsp": {"wlansp": [{**head, "criteria": criteria, **more}]}}


MAC = "02:00:00:00:00:0a"
HOME = "00f110"

# Each is a part type, its contents, and how they are written.
READABLE = {
    "mask with gaps": (1, ursp("10 c0000201 ff00ff00"), rule({"remote": "192.0.2.1/255.0.255.0"})),
    "host bits": (1, ursp("10 c0000201 ffffff00"), rule({"remote": "192.0.2.1/24"})),
    "range of one port": (1, ursp("51 0050 0050"), rule({"port": "80-80"})),
    "ios": (
        1,
        ursp("08 4301d21197d942c9b1c2f67583c0f920" + l1(text("2.9001"))),
        rule({"app": {"os": "ios", "id": "2.9001"}}),
    ),
    "operator's capability": (1, ursp("90 02 20 a8"), rule({"capabilities": [32, "background"]})),
    "components out of order": (
        1,
        ursp("3006 500050 3011"),
        rule([{"protocol": "tcp", "port": 80}, {"protocol": "udp"}]),
    ),
    "match-all twice": (1, ursp("01 01"), rule([MATCH_ALL, MATCH_ALL])),
    "no traffic": (1, ursp(""), rule([])),
    "tuple of both families": (
        1,
        ursp("52 03 c0000201ffffffff" + "00" * 15 + "0180"),
        rule({"ip_3_tuple": {"remote": ["192.0.2.1/32", "::1/128"]}}),
    ),
    "no report": (1, ursp(tail="00"), rule(report_enforcement=False)),
    "session type twice": (
        1,
        ursp(route="0801 0802"),
        route(components=[{"pdu_session_type": "ipv4"}, {"pdu_session_type": "ipv6"}]),
    ),
    "half a second": (
        1,
        ursp(route="80 00000000 80000000 ffffffff 00000000"),
        route(time_window={"start": "1970-01-01T00:00:00.500000Z", "stop": "2106-02-07T06:28:15Z"}),
    ),
    "consecutive and mixed tracking areas": (
        1,
        ursp(route="40" + l1("04", l1("23", HOME, "000010", "41", HOME, "000001 99f907 000002"))),
        route(
            location={
                "tracking_areas": [
                    {"plmn": "001-01", "first_tac": "000010", "count": 4},
                    {
                        "tais": [
                            {"plmn": "001-01", "tac": "000001"},
                            {"plmn": "999-70", "tac": "000002"},
                        ]
                    },
                ]
            }
        ),
    ),
    "hessid without ssid": (
        2,
        wlansp(sets=l2("11", l1("05 02 00 02000000000a"))),
        wlan_rule({"preferred_ssids": [{"priority": 5, "hessid": MAC}]}),
    ),
    "partners, ports and backhaul": (
        2,
        wlansp(
            sets=l2("21", l1("01", l1(text("example.org,exactMatch")), l1(text("*"))))
            + l2("31", l1("11", l1("01f4 1194")))
            + l2("52", "0c 00000400 00000100", "09 00000080")
        ),
        wlan_rule(
            {
                "roaming_partners": {
                    "priority": 1,
                    "fqdn_match": "example.org,exactMatch",
                    "country": "*",
                },
                "required_ports": {"protocol": "udp", "ports": [500, 4500]},
                "min_backhaul": [
                    {"network": "home", "downlink": 1024, "uplink": 256},
                    {"network": "roaming", "uplink": 128},
                ],
            }
        ),
    ),
    "places of all kinds": (
        2,
        wlansp(
            "78",
            tail=l2(
                "03",
                l2("41", l2(HOME, "02", l1("02 01234560"), l1("04 0123456780"))),
                l2(
                    "81",
                    l2("03", l1("81 02000000000a"), l1("82", text("café")), l1("84 02000000000a")),
                ),
                l2("c1", l2("01 00000001 00000002 0003")),
            ),
        ),
        wlan_rule(
            validity_area={
                "networks": {"plmn": "001-01", "eutra_cells": "01234560", "nr_cells": "0123456780"},
                "wlans": {"hessid": MAC, "ssid": "café", "bssid": MAC},
                "geo": {"circles": {"latitude": 1, "longitude": 2, "radius": 3}},
            }
        ),
    ),
    "time of day": (
        2,
        wlansp(
            "04",
            tail=l2(
                "01", l2("03", l1("01", text("08:00")), l1("08", text("2026-12-31")), l1("10 c1"))
            ),
        ),
        wlan_rule(
            time_of_day={
                "start_time": "08:00",
                "stop_date": "2026-12-31",
                "weekdays": ["mon", "sun"],
            }
        ),
    ),
    "visited n3an": (
        2,
        "02" + l2("0000", "01", l2("02", "00" * 15, "01", "05", l1(l1(text("snpn"))))),
        {"andsp": {"n3an": {"home_n3iwf": [{"ipv6": "::1"}, {"snpn_fqdn": "snpn"}]}}},
    ),
}

# Only the smallest element around the unreadable octets is hex.
PARTLY_HEX = {
    "unknown traffic hides the rest": (
        1,
        ursp("3006 fe01 3011"),
        rule({"protocol": "tcp", "hex": "fe013011"}),
    ),
    "dotted fqdn": (
        1,
        ursp("91" + l1(text("a.org")) + "3006"),
        rule([{"hex": "9105612e6f7267"}, {"protocol": "tcp"}]),
    ),
    "app id that is not text": (1, ursp("a0 01 ff"), rule({"hex": "a001ff"})),
    "component cut short": (1, ursp("3006 5000"), rule({"protocol": "tcp", "hex": "5000"})),
    "spare bits": (
        1,
        ursp(route="08f3 11"),
        route(components=[{"hex": "08f3"}, {"multi_access": True}]),
    ),
    "mapped slice": (1, ursp(route="02 02 0102"), route(hex="02020102")),
    "time finer than a microsecond": (
        1,
        ursp(route="80" + "0000000000000001" * 2),
        route(hex="80" + "0000000000000001" * 2),
    ),
    "unknown area": (1, ursp(route="40 02 0900"), route(location={"hex": "0900"})),
    "broken route": (1, l2("0a", l2("01"), l2(l2("01 0009"))), rule(route={"hex": "010009"})),
    "longer rule": (
        1,
        ursp(tail="0100") + ursp(),
        {"ursp": [{"hex": ursp(tail="0100")[4:]}, *rule()["ursp"]]},
    ),
    "broken rule length": (1, "0005 0a", {"type": "ursp", "hex": "00050a"}),
    "empty part": (1, "", {"type": "ursp", "hex": ""}),
    "unknown set": (2, wlansp(sets=l2("61 00")), wlan_rule({"hex": "6100"})),
    "unknown time field": (
        2,
        wlansp("04", tail=l2("01", l2("01 02 2000"))),
        wlan_rule(time_of_day={"hex": "01022000"}),
    ),
    "unknown info": (
        2,
        "07 0001 aa" + wlansp(),
        {"andsp": [{"hex": "070001aa"}, wlan_rule()["andsp"]]},
    ),
    "rel-18 n3an": (2, "02" + l2("0000 03 0001 aa"), {"andsp": {"n3an": {"hex": "030001aa"}}}),
    "unknown v2x info": (3, "09 0001 aa", {"v2xp": [{"type": 9, "hex": "aa"}]}),
    "part without a codec": (5, "0102", {"type": "a2xp", "hex": "0102"}),
    "spare bits in the part type": (0x11, ursp(), {"type": 17, "hex": ursp()}),
}

SAMPLES = READABLE | PARTLY_HEX
