"""UDR data in the vocabulary of a policy file (TS 29.525 4.2.2.2.3).

Each function raises ValueError for what a URSP rule cannot say: a rule that matched more than was
asked for would be worse than none.
"""

import binascii
import re
from itertools import count
from math import prod
from typing import Any

from shared.sbi.common import Json, Snssai, Tai
from shared.sbi.nudr import (
    CONNECTION_CAPABILITIES,
    AppDescriptor,
    BdtData,
    BdtPolicyData,
    EthFlowDescription,
    NetworkAreaInfo,
    RouteSelectionParameterSet,
    ServiceParameterData,
    TrafficDescriptorComponents,
    UrspRuleRequest,
    VnGroupData,
)

_FLOW = re.compile(r"permit (in|out) (\w+) from (\S+)(?: ([0-9,-]+))? to (\S+)(?: ([0-9,-]+))?")
_FQDN = re.compile(r"[A-Za-z0-9-]+(\.[A-Za-z0-9-]+)*")
_TAIS_IN_LIST = 16  # TS 24.501 9.11.3.9


def from_guidance(parameters: ServiceParameterData, request: UrspRuleRequest) -> Json:
    if not request.trafficDesc:
        raise ValueError("guidance must not make the default rule")
    parameter_sets = request.routeSelParamSets or [RouteSelectionParameterSet()]
    routes = []
    unnumbered = count(max(given.precedence or 0 for given in parameter_sets) + 1)
    for given in parameter_sets:
        if given.spatialValidityAreas and not given.spatialValidityTais:
            raise ValueError("a geographical area must come as tracking areas")
        route = _route(
            given.snssai or parameters.snssai, given.dnn or parameters.dnn, given.pduSessType
        )
        route["precedence"] = next(unnumbered) if given.precedence is None else given.precedence
        if given.spatialValidityTais:
            route["location"] = {"tracking_areas": _tracking_areas(given.spatialValidityTais)}
        routes.append(route)
    return {"traffic": _traffic(request.trafficDesc), "routes": routes}


def from_vn_group(group: VnGroupData) -> Json:
    traffic = _apps(group.appDescriptors or []) or {"dnn": group.dnn}
    routes = [
        _route(group.sNssai, group.dnn, session_type) | {"precedence": place}
        for place, session_type in enumerate(group.pduSessionTypes or [None], 1)
    ]
    return {"traffic": traffic, "routes": routes}


def from_transfer(policy: BdtPolicyData, data: BdtData) -> Json:
    dnn, window = policy.dnn or data.dnn, data.transPolicy.recTimeInt
    if not data.trafficDes and not dnn:
        raise ValueError("the transfer names neither its traffic nor a DNN")
    route = _route(policy.snssai or data.snssai, dnn, None) | {
        "precedence": 1,
        "time_window": {"start": window.startTime.isoformat(), "stop": window.stopTime.isoformat()},
    }
    if data.nwAreaInfo:
        route["location"] = _location(data.nwAreaInfo)
    traffic = {"hex": octets(data.trafficDes).hex()} if data.trafficDes else {"dnn": dnn}
    return {"traffic": traffic, "routes": [route]}


def octets(text: str) -> bytes:
    """The specifications leave open how these strings hold octets. We take hex, else base64."""
    if re.fullmatch("([0-9A-Fa-f]{2})+", text):
        return bytes.fromhex(text)
    return binascii.a2b_base64(text, strict_mode=True)


def _route(snssai: Snssai | None, dnn: str | None, session_type: str | None) -> Json:
    route = {"snssai": snssai and str(snssai), "dnn": dnn, "pdu_session_type": session_type}
    return {key: value for key, value in route.items() if value}


def _traffic(given: TrafficDescriptorComponents) -> Json:
    if given.model_extra:
        raise ValueError("the traffic descriptor has a component that we do not know")
    domains = given.domainDescs or []
    traffic = _apps(list((given.appDescs or {}).values())) | _ethernet(given.ethFlowDescs or [])
    traffic["ip_3_tuple"] = [each for flow in given.flowDescs or () for each in _tuples(flow)]
    if all(map(_FQDN.fullmatch, domains)):
        traffic["fqdn"] = domains
    else:  # Components of different types must all match, so these cannot be mixed.
        traffic["regex"] = [f"^{re.escape(d)}$" if _FQDN.fullmatch(d) else d for d in domains]
    capabilities = [CONNECTION_CAPABILITIES.get(name, name) for name in given.connCaps or ()]
    capabilities += b"".join(given.opSpecConnCaps or ())
    traffic |= {"dnn": given.dnns, "capabilities": capabilities, "pin_id": given.pinId}
    return {key: value for key, value in traffic.items() if value}


def _apps(descriptors: list[AppDescriptor]) -> Json:
    apps = [
        (each.osId, app_id)
        for each in descriptors
        for app_id in (*(each.appIds or {}).values(), *filter(None, [each.appId]))
    ]
    if descriptors and not apps:
        raise ValueError("the application descriptors name no application")
    named = {
        "app": [{"os": os_id, "id": app_id} for os_id, app_id in apps if os_id],
        "app_id": [app_id for os_id, app_id in apps if not os_id],
    }
    return {key: value for key, value in named.items() if value}


def _tuples(flow: str) -> list[Json]:
    """The server's end of an IPFilterRule (RFC 6733 4.3.1): the source of downlink traffic."""
    rule = _FLOW.fullmatch(" ".join(flow.split()))
    if not rule:
        raise ValueError("a flow description is not a permit rule without options")
    ends = [(rule[3], rule[4]), (rule[5], rule[6])]
    if rule[1] == "in":
        ends.reverse()
    # Senders differ on the direction, and only one end says anything.
    address, ports = next((e for e in ends if e[1] or e[0] not in ("any", "assigned")), ends[0])
    if all(end[1] for end in ends) or (ports and address == "assigned"):
        raise ValueError("a rule cannot name the UE's own port")
    known = {"remote": address, "protocol": rule[2]}
    fields = {key: value for key, value in known.items() if value not in ("any", "assigned", "ip")}
    return [fields | {"port": port} for port in ports.split(",")] if ports else [fields]


def _ethernet(flows: list[EthFlowDescription]) -> Json:
    """A UE matches any combination of the listed values, so the flows must be all of those."""
    described = _distinct([_ethernet_flow(flow) for flow in flows])
    keys = dict.fromkeys(key for flow in described for key in flow)
    traffic = {key: _distinct([flow.get(key) for flow in described]) for key in keys}
    is_whole = all(len(flow) == len(keys) for flow in described)
    if described and not (is_whole and prod(map(len, traffic.values())) == len(described)):
        raise ValueError("one rule cannot match just these Ethernet flows")
    return traffic


def _ethernet_flow(flow: EthFlowDescription) -> Json:
    if flow.sourceMacAddr or flow.fDesc:
        raise ValueError("a rule cannot match an Ethernet flow by its source or its IP flow")
    found: Json = {"ethertype": int(flow.ethType, 16)}
    if flow.destMacAddr and flow.destMacAddrEnd:
        found["mac_range"] = {"low": flow.destMacAddr, "high": flow.destMacAddrEnd}
    elif flow.destMacAddr:
        found["mac"] = flow.destMacAddr
    for key, tag in zip(("ctag_vid", "stag_vid"), flow.vlanTags or (), strict=False):
        found[key] = int(tag, 16) & 0x0FFF
    return found


def _distinct(values: list[Any]) -> list[Any]:
    return list({repr(value): value for value in values}.values())


def _tracking_areas(tais: list[Tai]) -> list[Json]:
    listed = [{"plmn": str(tai.plmnId.plmn), "tac": tai.tac.zfill(6)} for tai in tais]
    return [
        {"tais": listed[at : at + _TAIS_IN_LIST]} for at in range(0, len(listed), _TAIS_IN_LIST)
    ]


def _location(area: NetworkAreaInfo) -> Json:
    gnbs = [(node.plmnId, node.gNbId.gNBValue) for node in area.gRanNodeIds or () if node.gNbId]
    location = {
        "eutra_cells": [
            {"plmn": str(c.plmnId.plmn), "id": c.eutraCellId} for c in area.ecgis or ()
        ],
        "nr_cells": [{"plmn": str(c.plmnId.plmn), "id": c.nrCellId} for c in area.ncgis or ()],
        "gnbs": [{"plmn": str(plmn.plmn), "id": gnb.zfill(8)} for plmn, gnb in gnbs],
        "tracking_areas": _tracking_areas(area.tais or []),
    }
    if not any(location.values()):
        raise ValueError("the network area has no cell, gNB or tracking area")
    return {key: value for key, value in location.items() if value}
