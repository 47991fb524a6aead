"""What a PCF shall never do. These rules are applied in every case, whatever it is about.

Each holds for any policy, and under every choice that the specification leaves open.
"""

from collections.abc import Callable, Iterator
from itertools import combinations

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
from testbed.trace.exchange import Operation
from testbed.trace.ptis import Section
from testbed.trial import wording
from testbed.trial.story import Order, Said, Sending, Story, Upsi, named, upsis
from testbed.trial.wording import Breach

DELIVERY = "TS 29.525 4.2.2.2.1.0"


def readable_nas(story: Story) -> Iterator[Breach]:
    """`uePolReq` is left to the cases, since a V-PCF passes on whatever the UE said."""
    downlink = ManageUePolicyCommand | UePolicyProvisioningReject
    for said in (each for each in story.said if each.party in story.judged):
        for name, kind in (("uePolicy", downlink), ("uePolDelResult", DeliveryResult)):
            if said.body.get(name) is None:
                continue
            expected = f"{name} with a message of annex D for its direction"
            try:
                if not isinstance(message := said.body.message(name), kind):
                    yield Breach(expected, message.NAME, said.exchange)
            except ProblemError as problem:
                yield Breach(expected, problem.detail, said.exchange)
        is_transfer = said.exchange.operation is Operation.TRANSFER
        if is_transfer and said.exchange.nas and not isinstance(said.message, downlink):
            yield Breach("a command for the UE", wording.nas(said.message), said.exchange)


def size_limit(story: Story) -> Iterator[Breach]:
    for sending in story.sendings:
        limit = story.profile.limit(sending.said.party)
        if sending.size > limit:
            expected = f"no command above the size limit, which is given as {limit} octets"
            yield Breach(expected, f"{sending.size} octets", sending.said.exchange)


def pti_range(story: Story) -> Iterator[Breach]:
    for sending in story.sendings:
        pti = sending.command.pti
        if pti not in PCF_PTIS and pti not in story.requested_ptis(sending.said):
            expected = "a PTI from 0x80 to 0xFE, or that of the UE's request"
            yield Breach(expected, wording.pti(pti), sending.said.exchange)


def pti_is_free(story: Story) -> Iterator[Breach]:
    """Only a command that is surely open counts: a PCF may abandon one when it sees fit."""
    for earlier, later in combinations(story.sendings, 2):
        if (earlier.said.party, earlier.command.pti) != (later.said.party, later.command.pti):
            continue
        is_closed = earlier.outcome and earlier.outcome.place < later.said.place
        is_refused = (earlier.said.exchange.status or 0) >= 300
        is_recent = later.said.at - earlier.said.at < story.profile.timer / 2
        is_other = upsis(earlier.sections).isdisjoint(upsis(later.sections))
        if (
            is_other
            and is_recent
            and not (is_closed or is_refused or _has_left(story, earlier, later))
        ):
            seen = f"{wording.nas(later.command)}, while {wording.nas(earlier.command)} is open"
            yield Breach("a PTI that is not in use", seen, later.said.exchange)


def own_plmn_only(story: Story) -> Iterator[Breach]:
    for sending in story.sendings:
        is_visited = sending.said.party == "V-PCF"
        own = story.profile.visited if is_visited else story.profile.home
        if foreign := [each for each in originated(story, sending) if each[0] != own]:
            expected = f"only sections of {own}" + ", and home's as they came" * is_visited
            yield Breach(expected, wording.sections(upsis(foreign)), sending.said.exchange)


def no_visited_ursp(story: Story) -> Iterator[Breach]:
    for sending in (each for each in story.sendings if each.said.party == "V-PCF"):
        own = [each for each in originated(story, sending) if each[0] != story.profile.home]
        if ursp := [each for each in own if _parts(each, PartType.URSP)]:
            seen = f"URSP in {wording.sections(upsis(ursp))}"
            yield Breach("no URSP of the V-PCF's own", seen, sending.said.exchange)


def andsp_only_if_supported(story: Story) -> Iterator[Breach]:
    for sending in story.sendings:
        indication = story.indication_before(sending.said)
        andsp = [each for each in originated(story, sending) if _parts(each, PartType.ANDSP)]
        if andsp and indication and not indication.supports(Classmark.ANDSP):
            seen = f"ANDSP in {wording.sections(upsis(andsp))}"
            yield Breach("no ANDSP for a UE that does not support it", seen, sending.said.exchange)


def app_ids_name_their_os(story: Story) -> Iterator[Breach]:
    for sending in (each for each in story.sendings if each.said.party == "H-PCF"):
        indication = story.indication_before(sending.said)
        if indication and len(indication.os_ids) == 1:
            continue
        if bare := [each for each in sending.sections if _has_bare_app_id(each)]:
            expected = '"OS Id + OS App Id", as the UE has not given exactly one OS Id'
            seen = f'"OS App Id" in {wording.sections(upsis(bare))}'
            yield Breach(expected, seen, sending.said.exchange)


def subscribes(story: Story) -> Iterator[Breach]:
    """In any order, since requests that leave together may arrive either way round."""
    subscribed = any(each.operation is Operation.SUBSCRIBE for each in story.exchanges)
    if story.transfers and not subscribed:
        expected = "N1N2MessageSubscribe, without which the UE's results are lost"
        yield Breach(expected, "transfers alone", story.transfers[0].said.exchange)


def no_needless_split(story: Story) -> Iterator[Breach]:
    """A command of exactly the limit may count as fitting or not."""
    limit = story.profile.limit("V-PCF")
    for order in story.relayed:
        if order.first.size < limit and len(order.fragments) > 1:
            yield Breach(
                f"home's {order.first.size} octets in one command, as the limit is {limit}",
                f"{len(order.fragments)} commands",
                order.transfers[1].said.exchange,
            )


def home_ptis_go_home(story: Story) -> Iterator[Breach]:
    if "V-PCF" not in story.judged:
        return
    for said, pti in story.strays:
        sent = ", ".join(dict.fromkeys(wording.pti(each.command.pti) for each in story.on_n24))
        is_own = any(each.command.pti == pti for each in story.transfers)
        seen = f"PTI {wording.pti(pti)}" + ", which is the V-PCF's own" * is_own
        yield Breach(f"a PTI that home has sent ({sent or 'there is none'})", seen, said.exchange)


def results_are_true(story: Story) -> Iterator[Breach]:
    """A section that the UE has not confirmed must be named, so a V-PCF may give up early."""
    for order in story.relayed:
        sent = upsis(order.first.sections)
        for result in order.results:
            stored, rejected = _answered(order, result)
            unconfirmed = upsis(story.deliverable(order)) - stored
            told, seen = named(result.message), wording.nas(result.message)
            if foreign := told - sent:
                expected = f"nothing about {wording.sections(foreign)}, which home did not send"
            elif unanswered := unconfirmed - told - rejected:
                expected = (
                    f"no result before the UE has answered for {wording.sections(unanswered)}"
                )
            elif hidden := unconfirmed - told:
                expected = f"a REJECT for {wording.sections(hidden)}, as the UE gave"
            elif wronged := told & stored - rejected:
                expected = f"no failure of {wording.sections(wronged)}, which the UE has stored"
            else:
                continue
            yield Breach(expected, seen, result.exchange)


def one_result_for_fragments(story: Story) -> Iterator[Breach]:
    """A result may be repeated, as by a sender that has missed the answer."""
    for order in story.relayed:
        for sending in order.sendings if len(order.fragments) > 1 else ():
            if len({each.message for each in sending.answers}) > 1:
                seen = "; ".join(wording.nas(each.message) for each in sending.answers[:4])
                yield Breach("one result for all fragments", seen, sending.answers[1].exchange)


def originated(story: Story, sending: Sending) -> list[Section]:
    """The sections that are the sender's own work, as home has not sent them."""
    if sending.said.party != "V-PCF":
        return sending.sections
    relayed = {section for order in story.orders for section in order.first.sections}
    return [section for section in sending.sections if section not in relayed]


def _answered(order: Order, before: Said) -> tuple[set[Upsi], set[Upsi]]:
    """What the UE had stored, and what it had rejected."""
    stored, rejected = set[Upsi](), set[Upsi]()
    for transfer in order.transfers:
        for answer in (each for each in transfer.answers if each.place < before.place):
            stored |= upsis(transfer.sections) - named(answer.message)
            rejected |= named(answer.message)
    return stored, rejected


def _has_left(story: Story, earlier: Sending, later: Sending) -> bool:
    between = (s for s in story.said if earlier.said.place < s.place <= later.said.place)
    return any(s.exchange.operation in (Operation.CREATE, Operation.DELETE) for s in between)


def _parts(section: Section, kind: PartType) -> list[Part]:
    return [part for part in section[1].parts if part.type & 0x0F == kind]


def _has_bare_app_id(section: Section) -> bool:
    parts = map(PartModel.from_part, _parts(section, PartType.URSP))
    rules = (rule for part in parts for rule in part.ursp if isinstance(rule, UrspRule))
    return any(traffic.app_id for rule in rules for traffic in rule.traffic)


Rule = Callable[[Story], Iterator[Breach]]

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
    home_ptis_go_home: DELIVERY,
    results_are_true: DELIVERY,
    one_result_for_fragments: DELIVERY,
}
