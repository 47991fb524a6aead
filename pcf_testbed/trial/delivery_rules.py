"""What a PCF shall never do. These rules are applied in every case, whatever it is about.

Each holds for any policy, and under every choice that the specification leaves open.
"""

from collections.abc import Callable, Iterator

from pcf_testbed.nfs.ue import Upsi
from pcf_testbed.trial import call_flow
from pcf_testbed.trial.call_flow import CallFlow, Mismatch, failed_upsis, upsis
from pcf_testbed.wire.exchange import Operation
from pcf_testbed.wire.tracker import N24Command, SbiMessage, Section, Transmission
from shared.contents import PartModel
from shared.contents.ursp import UrspRule
from shared.nas.messages import (
    PCF_PTIS,
    Classmark,
    DeliveryResult,
    ManageUePolicyCommand,
    Part,
    PartType,
    UePolicyProvisioningReject,
)
from shared.sbi.problem import ProblemError

DELIVERY = "TS 29.525 4.2.2.2.1.0"


def readable_nas(flow: CallFlow) -> Iterator[Mismatch]:
    """`uePolReq` is left to the cases, since a V-PCF passes on whatever the UE said."""
    downlink = ManageUePolicyCommand | UePolicyProvisioningReject
    for message in (each for each in flow.messages if each.sender in flow.judged):
        for name, kind in (("uePolicy", downlink), ("uePolDelResult", DeliveryResult)):
            if message.body.get(name) is None:
                continue
            expected = f"{name} with a message of annex D for its direction"
            try:
                if not isinstance(nas := message.body.message(name), kind):
                    yield Mismatch(expected, nas.NAME, message.exchange)
            except ProblemError as problem:
                yield Mismatch(expected, problem.detail, message.exchange)
        is_transfer = message.exchange.operation is Operation.TRANSFER
        if is_transfer and message.exchange.nas and not isinstance(message.decoded, downlink):
            yield Mismatch("a command for the UE", call_flow.nas(message.decoded), message.exchange)


def size_limit(flow: CallFlow) -> Iterator[Mismatch]:
    for sent in flow.commands:
        limit = flow.facts.size_limits.get(sent.sender)
        if limit and len(sent.octets) > limit:
            expected = f"no command above the size limit, which is given as {limit} octets"
            yield Mismatch(expected, f"{len(sent.octets)} octets", sent.exchange)


def pti_range(flow: CallFlow) -> Iterator[Mismatch]:
    for sent in flow.commands:
        pti = sent.command.pti
        if pti not in PCF_PTIS and sent not in flow.requested:
            expected = "a PTI from 0x80 to 0xFE, or that of the UE's request"
            yield Mismatch(expected, call_flow.pti(pti), sent.exchange)


def pti_is_free(flow: CallFlow) -> Iterator[Mismatch]:
    """Only a command that is surely open counts: a PCF may abandon one when it sees fit."""
    for earlier, later in flow.pairs_with_one_pti(within=flow.facts.t3501 / 2):
        is_closed = earlier.outcome and earlier.outcome.place < later.place
        is_refused = (earlier.exchange.status or 0) >= 300
        is_other = upsis(earlier.sections).isdisjoint(upsis(later.sections))
        if is_other and not (is_closed or is_refused or _has_left(flow, earlier, later)):
            seen = f"{call_flow.nas(later.command)}, while {call_flow.nas(earlier.command)} is open"
            yield Mismatch("a PTI that is not in use", seen, later.exchange)


def own_plmn_only(flow: CallFlow) -> Iterator[Mismatch]:
    for sent in flow.commands:
        sections, visited = flow.originated(sent), flow.facts.visited
        if sent.sender == "V-PCF":
            foreign = [each for each in sections if visited and each[0] != visited]
            expected = f"only sections of {visited}, and home's as they came"
        else:
            foreign = [each for each in sections if flow.is_foreign(each[0])]
            expected = f"only sections of {flow.facts.home or 'the PLMN of the IMSI'}"
        if foreign:
            yield Mismatch(expected, call_flow.sections(upsis(foreign)), sent.exchange)


def no_visited_ursp(flow: CallFlow) -> Iterator[Mismatch]:
    for sent in (each for each in flow.commands if each.sender == "V-PCF"):
        own = [each for each in flow.originated(sent) if flow.is_foreign(each[0])]
        if ursp := [each for each in own if _parts(each, PartType.URSP)]:
            seen = f"URSP in {call_flow.sections(upsis(ursp))}"
            yield Mismatch("no URSP of the V-PCF's own", seen, sent.exchange)


def andsp_only_if_supported(flow: CallFlow) -> Iterator[Mismatch]:
    for sent in flow.commands:
        indication = flow.indications[sent]
        andsp = [each for each in flow.originated(sent) if _parts(each, PartType.ANDSP)]
        if andsp and indication and not indication.supports(Classmark.ANDSP):
            seen = f"ANDSP in {call_flow.sections(upsis(andsp))}"
            yield Mismatch("no ANDSP for a UE that does not support it", seen, sent.exchange)


def app_ids_name_their_os(flow: CallFlow) -> Iterator[Mismatch]:
    for sent in (each for each in flow.commands if each.sender == "H-PCF"):
        indication = flow.indications[sent]
        if indication and len(indication.os_ids) == 1:
            continue
        if bare := [each for each in sent.sections if _has_bare_app_id(each)]:
            expected = '"OS Id + OS App Id", as the UE has not given exactly one OS Id'
            seen = f'"OS App Id" in {call_flow.sections(upsis(bare))}'
            yield Mismatch(expected, seen, sent.exchange)


def subscribes(flow: CallFlow) -> Iterator[Mismatch]:
    """In any order, since requests that leave together may arrive either way round."""
    subscribed = any(each.operation is Operation.SUBSCRIBE for each in flow.exchanges)
    if flow.transfers and not subscribed:
        expected = "N1N2MessageSubscribe, without which the UE's results are lost"
        yield Mismatch(expected, "transfers alone", flow.transfers[0].exchange)


def no_needless_split(flow: CallFlow) -> Iterator[Mismatch]:
    """A command of exactly the limit may count as fitting or not."""
    limit = flow.facts.size_limits.get("V-PCF", 0)
    for home in flow.relayed:
        if len(home.first.octets) < limit and len(home.fragments) > 1:
            yield Mismatch(
                f"home's {len(home.first.octets)} octets in one command, as the limit is {limit}",
                f"{len(home.fragments)} commands",
                home.transfers[1].exchange,
            )


def reports_use_home_ptis(flow: CallFlow) -> Iterator[Mismatch]:
    if "V-PCF" not in flow.judged:
        return
    sent = ", ".join(dict.fromkeys(call_flow.pti(each.pti) for each in flow.home_commands))
    expected = f"a PTI that home has sent ({sent or 'there is none'})"
    for message, pti in flow.unknown_ptis:
        is_own = any(each.command.pti == pti for each in flow.transfers)
        seen = f"PTI {call_flow.pti(pti)}" + ", which is the V-PCF's own" * is_own
        yield Mismatch(expected, seen, message.exchange)


def results_are_true(flow: CallFlow) -> Iterator[Mismatch]:
    """A section that the UE has not confirmed must be named, so a V-PCF may give up early."""
    for home in flow.relayed:
        sent = upsis(home.first.sections)
        for result in home.results:
            stored, rejected = _answered(home, result)
            unconfirmed = upsis(flow.deliverable(home)) - stored
            told, seen = failed_upsis(result.decoded), call_flow.nas(result.decoded)
            if foreign := told - sent:
                expected = f"nothing about {call_flow.sections(foreign)}, which home did not send"
            elif unanswered := unconfirmed - told - rejected:
                expected = (
                    f"no result before the UE has answered for {call_flow.sections(unanswered)}"
                )
            elif hidden := unconfirmed - told:
                expected = f"a REJECT for {call_flow.sections(hidden)}, as the UE gave"
            elif misreported := told & stored - rejected:
                expected = (
                    f"no failure of {call_flow.sections(misreported)}, which the UE has stored"
                )
            else:
                continue
            yield Mismatch(expected, seen, result.exchange)


def one_result_for_fragments(flow: CallFlow) -> Iterator[Mismatch]:
    """A result may be repeated, as by a sender that has missed the answer."""
    for home in flow.relayed:
        for sent in home.first.series if len(home.fragments) > 1 else ():
            if len({each.decoded for each in sent.results}) > 1:
                seen = "; ".join(call_flow.nas(each.decoded) for each in sent.results[:4])
                yield Mismatch("one result for all fragments", seen, sent.results[1].exchange)


def _answered(home: N24Command, before: SbiMessage) -> tuple[set[Upsi], set[Upsi]]:
    """What the UE had stored, and what it had rejected."""
    stored, rejected = set[Upsi](), set[Upsi]()
    for transfer in home.transfers:
        for answer in (each for each in transfer.results if each.place < before.place):
            stored |= upsis(transfer.sections) - failed_upsis(answer.decoded)
            rejected |= failed_upsis(answer.decoded)
    return stored, rejected


def _has_left(flow: CallFlow, earlier: Transmission, later: Transmission) -> bool:
    between = (s for s in flow.messages if earlier.place < s.place <= later.place)
    return any(s.exchange.operation in (Operation.CREATE, Operation.DELETE) for s in between)


def _parts(section: Section, kind: PartType) -> list[Part]:
    return [part for part in section[1].parts if part.type & 0x0F == kind]


def _has_bare_app_id(section: Section) -> bool:
    parts = map(PartModel.from_part, _parts(section, PartType.URSP))
    rules = (rule for part in parts for rule in part.ursp if isinstance(rule, UrspRule))
    return any(traffic.app_id for rule in rules for traffic in rule.traffic)


Rule = Callable[[CallFlow], Iterator[Mismatch]]

RULES: dict[Rule, str] = {
    readable_nas: "TS 24.501 D.5",
    size_limit: DELIVERY,
    pti_range: "TS 24.501 D.1.2",
    pti_is_free: "TS 24.501 D.2.1.2",
    own_plmn_only: DELIVERY,
    no_visited_ursp: "TS 29.525 4.2.2.2.3",
    andsp_only_if_supported: "TS 29.525 4.2.2.2.2",
    app_ids_name_their_os: "TS 29.525 4.2.2.2.3",
    subscribes: "TS 29.525 4.2.2.1",
    no_needless_split: DELIVERY,
    reports_use_home_ptis: DELIVERY,
    results_are_true: DELIVERY,
    one_result_for_fragments: DELIVERY,
}
