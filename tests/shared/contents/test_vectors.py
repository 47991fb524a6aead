"""Each vector's parts against its stated meaning, which is put into our vocabulary here."""

from datetime import UTC, datetime

import pytest

from shared.contents import PartModel
from shared.nas.codec import decode
from tests.vectors import MESSAGES, VECTORS

RENAMED = {
    "remote_port": "port",
    "dest_mac": "mac",
    "dest_mac_range": "mac_range",
    "dest_fqdn": "fqdn",
    "connection_capabilities": "capabilities",
    "os_app_id": "app_id",
    "ran_nodes": "gnbs",
}


def component(stated):
    rest = dict(stated)
    kind = rest.pop("type")
    match kind:
        case "os_id_app_id":
            return {"app": {"os": rest["os_id"], "id": rest["app_id"]}}
        case "ipv4_remote" | "ipv6_remote":
            return {"remote": "{}/{}".format(*rest.values())}
        case "remote_port_range":
            return {"port": "{low}-{high}".format(**rest)}
        case "ip_3_tuple":
            remote = "{}/{}".format(*rest.values())
            port = rest.get("port") or "{port_low}-{port_high}".format(**rest)
            return {kind: {"remote": remote, "protocol": rest.get("protocol"), "port": port}}
        case "pin_id" | "connectivity_group_id":
            return {kind: bytes.fromhex(rest["value_hex"]).decode()}
        case "rsn":
            return {kind: f"v{rest['value'] + 1}"}
        case "time_window":
            start, stop = (datetime.fromtimestamp(seconds, UTC) for seconds in rest.values())
            return {kind: {"start": start, "stop": stop}}
        case "location_criteria":
            return {"location": [area(each) for each in rest["areas"]]}
    value = next(iter(rest.values())) if len(rest) == 1 else rest or True
    return {RENAMED.get(kind, kind): value}


def area(stated):
    if stated["type"] == "tai_list":
        lists = [{"plmn": each["plmn"], "tacs": each["tacs"]} for each in stated["partial_lists"]]
        return {"tracking_areas": lists}
    digits = {"eutra_cells": 7, "nr_cells": 9, "ran_nodes": 8}[stated["type"]]
    ids = [{"plmn": each["plmn"], "id": each["id_octets_hex"][:digits]} for each in stated["ids"]]
    return {RENAMED.get(stated["type"], stated["type"]): ids}


def ursp_rule(stated):
    return {
        "precedence": stated["precedence"],
        "traffic": [component(each) for each in stated["traffic_descriptor"]],
        "routes": [
            each | {"components": [component(one) for one in each["components"]]}
            for each in stated["route_selection_descriptors"]
        ],
        "report_enforcement": stated.get("report_enforcement"),
    }


def criterion(stated):
    entry = dict(stated)
    for each in entry.pop("sets"):
        excluded = each["type"] == "excluded_ssids"
        entry[each["type"]] = [wlan["ssid"] if excluded else wlan for wlan in each["entries"]]
    return entry


def wlansp_rule(stated):
    return {key: stated[key] for key in ("id", "priority", "roaming")} | {
        "criteria": [criterion(each) for each in stated["selection_criteria"]],
        "validity_area": [
            {"networks": each["sub_entries"]} for each in stated.get("validity_area", [])
        ],
    }


def andsp_info(stated):
    if stated["type"] == "WLANSP":
        return {"wlansp": [wlansp_rule(each) for each in stated["rules"]]}
    formats = ["operator_identifier", "tracking_area"]
    selection = [
        each | {"fqdn_format": formats[each["fqdn_format"]]} for each in stated["node_selection"]
    ]
    return {
        "n3an": {"selection": selection} | {key: stated[key] for key in ("home_n3iwf", "home_epdg")}
    }


def part(stated):
    match kind := stated["type"].lower():
        case "ursp":
            return {kind: [ursp_rule(each) for each in stated["rules"]]}
        case "andsp":
            return {kind: [andsp_info(each) for each in stated["infos"]]}
    return {
        kind: [{"type": each["info_type"], "hex": each["contents_hex"]} for each in stated["infos"]]
    }


def leaves(value, key=None):
    """Each value with its key, in order, however the components are grouped into mappings."""
    if isinstance(value, dict):
        return [leaf for inner, item in value.items() for leaf in leaves(item, inner)]
    if isinstance(value, list):
        return [leaf for item in value for leaf in leaves(item, key)]
    return [(key, value)]


@pytest.mark.parametrize(
    "vector", [each for each in VECTORS if "sublists" in each["meaning"]], ids=lambda v: v["name"]
)
def test_parts_decode_to_their_stated_meaning_and_it_encodes_to_them(vector):
    sent = [
        each
        for sublist in decode(MESSAGES[vector["name"]]).sublists
        for instruction in sublist.instructions
        for each in instruction.parts
    ]
    meant = [
        PartModel.model_validate(part(each))
        for sublist in vector["meaning"]["sublists"]
        for instruction in sublist["instructions"]
        for each in instruction["parts"]
    ]

    assert [each.to_part() for each in meant] == sent
    assert leaves(
        [PartModel.from_part(each).model_dump(mode="json", exclude_defaults=True) for each in sent]
    ) == leaves([each.model_dump(mode="json", exclude_defaults=True) for each in meant])
