"""What a scenario can expect by name. A check yields what is wrong, or still missing."""

from collections.abc import Iterator
from itertools import combinations

from shared.nas.messages import ManageUePolicyCommandReject
from testbed.scenario.terms import Check
from testbed.trace.exchange import Exchange
from testbed.trial import wording
from testbed.trial.rules import Rule, andsp_only_if_supported, originated
from testbed.trial.story import Order, Sending, Story, named, upsis
from testbed.trial.wording import Breach

_TRANSMISSIONS = 5  # TS 24.501 D.2.1.5


def home_sends_policy(story: Story) -> Iterator[Breach]:
    if not story.orders:
        expected = "a command from home, in the 201 or in a notification"
        yield Breach(expected, "none: has the H-PCF policy for this SUPI?", _first(story))


def ue_gets_policy(story: Story) -> Iterator[Breach]:
    if not story.transfers:
        yield Breach("a command in an N1N2MessageTransfer", "none at the kit's AMF", _first(story))


def visited_policy_sent(story: Story) -> Iterator[Breach]:
    if not any(originated(story, each) for each in story.transfers):
        yield Breach("a section of the V-PCF's own", "none", _first(story))


def relayed(story: Story) -> Iterator[Breach]:
    yield from home_sends_policy(story)
    for order in story.orders:
        carried = {section for fragment in order.fragments for section in fragment}
        if missing := set(story.deliverable(order)) - carried:
            exchange = order.first.said.exchange
            expected = f"N1N2MessageTransfer with {wording.sections(upsis(missing))}"
            seen = f"none at the kit's AMF; home's {exchange.name} had {wording.answer(exchange)}"
            yield Breach(expected, seen, exchange)


def result_reported(story: Story) -> Iterator[Breach]:
    """Its contents are judged in every case. A command whose transfer failed has no result."""
    yield from home_sends_policy(story)
    for order in story.orders:
        sending = order.sendings[-1]
        if any(each.exchange.status == 200 for each in order.results) or _has_failed(order):
            continue
        answers = [answer for transfer in order.transfers for answer in transfer.answers]
        expected = f"N24 update with uePolDelResult under PTI {wording.pti(sending.command.pti)}"
        yield Breach(expected, "none", (answers[-1] if answers else sending.said).exchange)


def failure_reported(story: Story) -> Iterator[Breach]:
    failed = [(order, t.failure) for order in story.orders for t in order.transfers if t.failure]
    if not failed:
        yield Breach("a transfer of home's sections that fails", "none", _first(story))
    for order, failure in failed:
        if not any(sending.failure for sending in order.sendings):
            pti = wording.pti(order.first.command.pti)
            expected = f"N24 update with uePolTransFailNotif for PTI {pti}"
            yield Breach(expected, "none", failure.exchange)


def new_ptis(story: Story) -> Iterator[Breach]:
    """A new PTI may equal home's by chance, but not every time."""
    pairs = [(order, transfer) for order in story.orders for transfer in order.transfers]
    if pairs and all(order.first.command.pti == each.command.pti for order, each in pairs):
        ptis = ", ".join(wording.pti(each.command.pti) for _, each in pairs)
        yield Breach("PTIs of the V-PCF's own", f"home's: {ptis}", pairs[-1][1].said.exchange)


def combined(story: Story) -> Iterator[Breach]:
    if not any(each.source and originated(story, each) for each in story.transfers):
        yield Breach("a command with home's sections and visited ones", "none", _first(story))


def fewest_fragments(story: Story) -> Iterator[Breach]:
    for order in story.orders:
        fewest, left = 0, 0
        for _, instruction in story.deliverable(order):
            fewest, left = (fewest, left) if instruction.size <= left else (fewest + 1, story.room)
            left -= instruction.size
        sent = [s for each in order.transfers for s in each.sections if s in order.first.sections]
        if len(order.fragments) > fewest or list(dict.fromkeys(sent)) != story.deliverable(order):
            seen = "; ".join(wording.sections(upsis(each)) for each in order.fragments)
            yield Breach(f"{fewest} commands, in home's order", seen, order.first.said.exchange)


def carried_unchanged(story: Story) -> Iterator[Breach]:
    yield from relayed(story)
    for order in story.orders:
        carried = {ie for each in order.transfers for ie in each.command.optional_ies}
        for ie in set(order.first.command.optional_ies) - carried:
            yield Breach(f"the IE {ie.hex()} carried on", "dropped", order.first.said.exchange)


def order_of_home(story: Story) -> Iterator[Breach]:
    for order in story.orders:
        places = {
            (sublist.plmn, instruction.upsc): place
            for sublist in order.first.command.sublists
            for place, instruction in enumerate(sublist.instructions, 1)
        }
        for result in order.results:
            if isinstance(result.message, ManageUePolicyCommandReject):
                failed = [(s.plmn, r) for s in result.message.subresults for r in s.results]
                told = [each.failed_instruction_order for _, each in failed]
                right = [places.get((plmn, each.upsc), 0) for plmn, each in failed]
                if told != right:
                    yield Breach(f"failed instruction order {right}", str(told), result.exchange)


def ue_pti_kept(story: Story) -> Iterator[Breach]:
    if not any(each.command.pti in story.requested_ptis(each.said) for each in story.sendings):
        expected = "a command under the PTI of the UE's request"
        if not story.sendings:
            yield Breach(expected, "none", _first(story))
        for last in story.sendings[-1:]:
            yield Breach(expected, wording.nas(last.command), last.said.exchange)


def ptis_rest(story: Story) -> Iterator[Breach]:
    for earlier, later in combinations(story.sendings, 2):
        same = (earlier.said.party, earlier.command.pti) == (later.said.party, later.command.pti)
        if same and earlier.command != later.command and earlier.outcome:
            pause = later.said.at - earlier.outcome.at
            if pause < story.profile.timer:
                seen = f"{wording.pti(later.command.pti)} again after {pause:.3f} s"
                yield Breach("a PTI that has rested for T3501", seen, later.said.exchange)


def resent(story: Story) -> Iterator[Breach]:
    """Under any PTI, and cut in any way."""
    first = next((each for each in story.sendings if originated(story, each)), None)
    if not first or not _repeats(story, first):
        expected = "the unanswered sections again, when T3501 expires"
        yield Breach(expected, "no resend", first.said.exchange if first else _first(story))


def resent_whole(story: Story) -> Iterator[Breach]:
    for first in (each for each in story.sendings[:1] if _repeats(story, each)):
        later = [each for each in story.sendings if each.said.place > first.said.place]
        if missing := upsis(first.sections) - upsis(s for each in later for s in each.sections):
            expected = f"{wording.sections(missing)} in the resend too"
            yield Breach(expected, wording.nas(later[0].command), later[0].said.exchange)


def rejected_resent(story: Story) -> Iterator[Breach]:
    """Of the first rejection: how often to try is the PCF's affair."""
    for sending in story.sendings:
        for answer in sending.answers:
            if rejected := named(answer.message) & upsis(originated(story, sending)):
                later = (each for each in story.sendings if each.said.place > answer.place)
                if missing := rejected - upsis(s for each in later for s in each.sections):
                    yield Breach(f"{wording.sections(missing)} again", "no resend", answer.exchange)
                return
    yield Breach("a section of its own that the UE rejects", "none", _first(story))


def home_resends_first(story: Story) -> Iterator[Breach]:
    """A transfer that has failed may be tried again."""
    for order in story.orders:
        for section in order.first.sections:
            sent = [
                each for each in order.transfers if section in each.sections and not each.failure
            ]
            if len(sent) > len(order.sendings):
                yield Breach(
                    "no resend of home's sections before home resends them",
                    f"{wording.sections(upsis([section]))} went {len(sent)} times, "
                    f"and came from home {len(order.sendings)}",
                    sent[len(order.sendings)].said.exchange,
                )
                break


def supervision_stopped(story: Story) -> Iterator[Breach]:
    """A resend that crossed the outcome on its way is none, nor is a new try under a new PTI."""
    for earlier, later in combinations(story.sendings, 2):
        outcome = earlier.outcome
        if (
            not outcome
            or earlier.command != later.command
            or earlier.said.party != later.said.party
        ):
            continue
        ended, status = outcome.exchange.ended_at, outcome.exchange.status or 500
        was_heard = outcome.exchange is earlier.said.exchange or status < 300
        is_called_for = named(outcome.message) or (later.source and len(later.source.sendings) > 1)
        timer = story.profile.timer
        is_late = ended is not None and later.said.at > ended + timer / 4
        is_expiry = abs(later.said.at - earlier.said.at - timer) < timer / 2
        if was_heard and is_late and is_expiry and not is_called_for:
            expected = f"T3501 stopped by the {outcome.exchange.name}"
            yield Breach(expected, f"{wording.nas(later.command)} again", later.said.exchange)


def five_transmissions(story: Story) -> Iterator[Breach]:
    for first in story.sendings[:1]:
        same = [each for each in story.sendings if each.command == first.command]
        if len(same) != _TRANSMISSIONS:
            expected = f"{_TRANSMISSIONS} transmissions of the same command"
            yield Breach(expected, str(len(same)), same[-1].said.exchange)


def _repeats(story: Story, first: Sending) -> bool:
    own = upsis(originated(story, first))
    return any(each is not first and own & upsis(each.sections) for each in story.sendings)


def _has_failed(order: Order) -> bool:
    return bool(order.transfers and order.transfers[-1].failure)


def _first(story: Story) -> Exchange | None:
    return story.exchanges[0] if story.exchanges else None


CHECKS: dict[Check, Rule] = {
    Check.HOME_SENDS_POLICY: home_sends_policy,
    Check.UE_GETS_POLICY: ue_gets_policy,
    Check.VISITED_POLICY_SENT: visited_policy_sent,
    Check.RELAYED: relayed,
    Check.RESULT_REPORTED: result_reported,
    Check.FAILURE_REPORTED: failure_reported,
    Check.NEW_PTIS: new_ptis,
    Check.COMBINED: combined,
    Check.FEWEST_FRAGMENTS: fewest_fragments,
    Check.CARRIED_UNCHANGED: carried_unchanged,
    Check.ORDER_OF_HOME: order_of_home,
    Check.UE_PTI_KEPT: ue_pti_kept,
    Check.PTIS_REST: ptis_rest,
    Check.NO_ANDSP: andsp_only_if_supported,
    Check.RESENT: resent,
    Check.RESENT_WHOLE: resent_whole,
    Check.REJECTED_RESENT: rejected_resent,
    Check.HOME_RESENDS_FIRST: home_resends_first,
    Check.SUPERVISION_STOPPED: supervision_stopped,
    Check.FIVE_TRANSMISSIONS: five_transmissions,
}
