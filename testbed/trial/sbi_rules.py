"""What every request and answer of a PCF shall be like. They too are applied in every case."""

from collections.abc import Iterator

from shared.api.ue_policy import Feature
from testbed.peers.party import feature_mask
from testbed.trace.bodies import read_or_empty
from testbed.trace.exchange import AM_POLICIES, POLICIES, Exchange, Operation, split_uri
from testbed.trial import wording
from testbed.trial.rules import Rule
from testbed.trial.story import Story
from testbed.trial.wording import Breach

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
_NEEDED_FEATURES = {"PLMN_CH": Feature.PlmnChange, "CON_STATE_CH": Feature.ConnectivityStateChange}


def well_formed_requests(story: Story) -> Iterator[Breach]:
    """The kit's parties answer 400 or 415 only to what the API does not allow."""
    for exchange in story.exchanges:
        given = exchange.given
        is_to_kit = exchange.source in story.judged and exchange.target not in story.judged
        if is_to_kit and given and given.status in (400, 415):
            detail = str(read_or_empty(given).get("detail"))
            yield Breach(f"a valid {exchange.name} request", detail, exchange)


def success_statuses(story: Story) -> Iterator[Breach]:
    for exchange in _answered(story):
        statuses = _SUCCESSES.get(exchange.operation)
        if statuses and exchange.status not in statuses:
            expected = f"{' or '.join(map(str, statuses))} for a successful {exchange.name}"
            yield Breach(expected, wording.answer(exchange), exchange)


def created_resources(story: Story) -> Iterator[Breach]:
    collection = AM_POLICIES if story.is_am else POLICIES
    for exchange in _creates(story):
        location = _location(exchange)
        origin, path = split_uri(location)
        if not origin or not path.partition(f"{collection}/")[2]:
            expected = f"Location: {{apiRoot}}{collection}/{{polAssoId}}"
            yield Breach(expected, wording.quoted(location or None), exchange)
        offered, agreed = exchange.json.get("suppFeat"), exchange.response_json.get("suppFeat")
        if not isinstance(agreed, str) or feature_mask(agreed) & ~feature_mask(offered):
            expected = f"suppFeat with no feature beyond the offer of {wording.quoted(offered)}"
            yield Breach(expected, wording.quoted(agreed), exchange)


def own_resource_uris(story: Story) -> Iterator[Breach]:
    """By path: a PCF may have several authorities."""
    creates = [each for each in story.exchanges if each.operation is Operation.CREATE]
    for said in (each for each in story.said if each.party in story.judged):
        exchange = said.exchange
        if said.party == exchange.source:
            names_it = exchange.operation in (Operation.NOTIFY, Operation.TERMINATE)
        else:
            names_it = exchange.operation is Operation.UPDATE and exchange.status == 200
        if said.party == "H-PCF" and "V-PCF" in story.judged:
            continue  # The tap between them stands in for that URI.
        own = [each for each in creates if each.target == said.party]
        if not (names_it and said.arrived) or not all(each.given for each in own):
            continue
        uri, paths = said.body.get("resourceUri"), {split_uri(_location(e))[1] for e in own}
        if not isinstance(uri, str) or split_uri(uri)[1] not in paths:
            yield Breach("resourceUri with the association's URI", wording.quoted(uri), exchange)


def agreed_triggers(story: Story) -> Iterator[Breach]:
    for said in (each for each in story.said if each.party in story.judged):
        exchange, triggers = said.exchange, said.body.get("triggers")
        provides = (said.party == exchange.source) == (exchange.operation is Operation.NOTIFY)
        creates = [each for each in _creates(story) if each.target == said.party]
        if not (provides and creates and isinstance(triggers, list)):
            continue
        offered = 0
        for create in creates:
            offered |= feature_mask(create.json.get("suppFeat"))
        for trigger, feature in _NEEDED_FEATURES.items():
            if trigger in triggers and not offered & feature:
                expected = f"no {trigger} without the feature {feature.name}"
                yield Breach(expected, f"triggers {wording.quoted(triggers)}", exchange)


def _answered(story: Story) -> list[Exchange]:
    """With success, by the PCF under test."""
    return [
        each
        for each in story.exchanges
        if each.target in story.judged and each.given and each.response and each.response.ok
    ]


def _creates(story: Story) -> list[Exchange]:
    return [each for each in _answered(story) if each.operation is Operation.CREATE]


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
