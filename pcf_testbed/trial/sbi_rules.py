"""What every request and answer of a PCF shall be like. They too are applied in every case."""

from collections.abc import Iterator

from pcf_testbed.nfs.nf import feature_mask
from pcf_testbed.trial import call_flow
from pcf_testbed.trial.call_flow import CallFlow, Mismatch
from pcf_testbed.trial.delivery_rules import Rule
from pcf_testbed.wire.exchange import AM_POLICIES, POLICIES, Exchange, Operation, split_uri
from pcf_testbed.wire.faults import FaultKind
from pcf_testbed.wire.json_body import read_or_empty
from shared.sbi.ue_policy import Feature

_SUCCESSES = {
    Operation.CREATE: (201,),
    Operation.READ: (200,),
    Operation.UPDATE: (200,),
    Operation.DELETE: (204,),
    Operation.NOTIFY: (200, 204),
    Operation.TERMINATE: (204,),
    Operation.N1_NOTIFY: (204,),
    Operation.TRANSFER_FAILURE: (204,),
}
_NEVER_ARRIVED = (FaultKind.DROP_REQUEST, FaultKind.ANSWER)
_NEEDED_FEATURES = {"PLMN_CH": Feature.PlmnChange, "CON_STATE_CH": Feature.ConnectivityStateChange}


def well_formed_requests(flow: CallFlow) -> Iterator[Mismatch]:
    """The kit's NFs answer 400 or 415 only to what the API does not allow."""
    for exchange in flow.exchanges:
        given = exchange.given
        is_to_kit = exchange.source in flow.judged and exchange.target not in flow.judged
        if is_to_kit and given and given.status in (400, 415):
            detail = str(read_or_empty(given).get("detail"))
            yield Mismatch(f"a valid {exchange.name} request", detail, exchange)


def success_statuses(flow: CallFlow) -> Iterator[Mismatch]:
    for exchange in _answered(flow):
        statuses = _SUCCESSES.get(exchange.operation)
        if statuses and exchange.status not in statuses:
            expected = f"{' or '.join(map(str, statuses))} for a successful {exchange.name}"
            yield Mismatch(expected, call_flow.answer(exchange), exchange)


def created_resources(flow: CallFlow) -> Iterator[Mismatch]:
    collection = AM_POLICIES if flow.is_am else POLICIES
    for exchange in _creates(flow):
        location = _location(exchange)
        origin, path = split_uri(location)
        if not origin or not path.partition(f"{collection}/")[2]:
            expected = f"Location: {{apiRoot}}{collection}/{{polAssoId}}"
            yield Mismatch(expected, call_flow.quoted(location or None), exchange)
        offered, agreed = exchange.json.get("suppFeat"), exchange.response_json.get("suppFeat")
        if not isinstance(agreed, str) or feature_mask(agreed) & ~feature_mask(offered):
            expected = f"suppFeat with no feature beyond the offer of {call_flow.quoted(offered)}"
            yield Mismatch(expected, call_flow.quoted(agreed), exchange)


def own_resource_uris(flow: CallFlow) -> Iterator[Mismatch]:
    """By path: a PCF may have several authorities."""
    creates = [each for each in flow.exchanges if each.operation is Operation.CREATE]
    unanswered = {each.target for each in creates if not each.given}
    paths = {(each.target, split_uri(_location(each))[1]) for each in creates}
    for message in (each for each in flow.messages if each.sender in flow.judged):
        exchange = message.exchange
        if message.is_request:
            names_it = exchange.operation in (Operation.NOTIFY, Operation.TERMINATE)
        else:
            names_it = exchange.operation is Operation.UPDATE and exchange.status == 200
        if message.sender == "H-PCF" and "V-PCF" in flow.judged:
            continue  # The tap between them stands in for that URI.
        if not names_it or exchange.fault in _NEVER_ARRIVED or message.sender in unanswered:
            continue
        uri = message.body.get("resourceUri")
        if not isinstance(uri, str) or (message.sender, split_uri(uri)[1]) not in paths:
            yield Mismatch(
                "resourceUri with the association's URI", call_flow.quoted(uri), exchange
            )


def agreed_triggers(flow: CallFlow) -> Iterator[Mismatch]:
    offered: dict[str, int] = {}  # By the PCF that got the offers.
    for create in _creates(flow):
        offer = feature_mask(create.json.get("suppFeat"))
        offered[create.target] = offered.get(create.target, 0) | offer
    for message in (each for each in flow.messages if each.sender in flow.judged):
        exchange, triggers = message.exchange, message.body.get("triggers")
        provides = message.is_request == (exchange.operation is Operation.NOTIFY)
        if not (provides and message.sender in offered and isinstance(triggers, list)):
            continue
        for trigger, feature in _NEEDED_FEATURES.items():
            if trigger in triggers and not offered[message.sender] & feature:
                expected = f"no {trigger} without the feature {feature.name}"
                yield Mismatch(expected, f"triggers {call_flow.quoted(triggers)}", exchange)


def _answered(flow: CallFlow) -> list[Exchange]:
    """With success, by the PCF under test."""
    return [
        each
        for each in flow.exchanges
        if each.target in flow.judged and each.given and each.response and each.response.ok
    ]


def _creates(flow: CallFlow) -> list[Exchange]:
    return [each for each in _answered(flow) if each.operation is Operation.CREATE]


def _location(exchange: Exchange) -> str:
    return exchange.given.headers.get("location", "") if exchange.given else ""


RULES: dict[Rule, str] = {
    well_formed_requests: "TS 29.525 5.6, TS 29.518 6.1.6",
    success_statuses: "TS 29.525 5.3 and 5.5, TS 29.518 6.1.5",
    created_resources: "TS 29.525 4.2.2.1",
    own_resource_uris: "TS 29.525 5.6.2",
    agreed_triggers: "TS 29.525 4.2.3.2",
}
AM_RULES: dict[Rule, str] = {
    well_formed_requests: "TS 29.507 5.6",
    success_statuses: "TS 29.507 5.3 and 5.5",
    created_resources: "TS 29.507 4.2.2.1",
    own_resource_uris: "TS 29.507 5.6.2",
}
