"""What a scenario can expect by name. A check yields what is wrong, or still missing."""

from collections.abc import Iterator

from pcf_testbed.trial import call_flow, vps_rules
from pcf_testbed.trial.call_flow import CallFlow, Mismatch, failed_upsis, upsis
from pcf_testbed.trial.delivery_rules import Rule, andsp_only_if_supported
from pcf_testbed.trial.scenario.terms import Check
from pcf_testbed.wire.exchange import Exchange
from pcf_testbed.wire.tracker import N24Command, Transmission
from shared.nas.messages import ManageUePolicyCommandReject, PartType, room_in_command

_TRANSMISSIONS = 5  # TS 24.501 D.2.1.5


def home_sends_policy(flow: CallFlow) -> Iterator[Mismatch]:
    if not flow.home_commands:
        expected = "a command from home, in the 201 or in a notification"
        yield Mismatch(expected, "none: has the H-PCF policy for this SUPI?", _first(flow))


def ue_gets_policy(flow: CallFlow) -> Iterator[Mismatch]:
    if not flow.transfers:
        yield Mismatch("a command in an N1N2MessageTransfer", "none at the kit's AMF", _first(flow))


def visited_policy_sent(flow: CallFlow) -> Iterator[Mismatch]:
    if not any(flow.originated(each) for each in flow.transfers):
        yield Mismatch("a section of the V-PCF's own", "none", _first(flow))


def andsp_sent(flow: CallFlow) -> Iterator[Mismatch]:
    own = (instruction for sent in flow.commands for _, instruction in flow.originated(sent))
    if not any(part.type & 0x0F == PartType.ANDSP for each in own for part in each.parts):
        yield Mismatch("ANDSP of the PCF's own, for a UE that supports it", "none", _first(flow))


def several_commands(flow: CallFlow) -> Iterator[Mismatch]:
    sizes = {(plmn, each.upsc): each.size for sent in flow.commands for plmn, each in sent.sections}
    room = room_in_command(flow.facts.size_limits[flow.judged[0]])
    if sum(sizes.values()) <= room:
        expected = f"more policy than the {room} octets that one command holds"
        yield Mismatch(expected, f"{sum(sizes.values())} octets", _first(flow))


def out_of_order(flow: CallFlow) -> Iterator[Mismatch]:
    places = (
        [each.results[0].place for each in home.transfers if each.results]
        for home in flow.home_commands
    )
    if all(each == sorted(each) for each in places):
        yield Mismatch("several fragments that are open at once", "one at a time", _first(flow))


def relayed(flow: CallFlow) -> Iterator[Mismatch]:
    yield from home_sends_policy(flow)
    for home in flow.home_commands:
        carried = {section for fragment in home.fragments for section in fragment}
        if missing := set(flow.deliverable(home)) - carried:
            exchange = home.first.exchange
            expected = f"N1N2MessageTransfer with {call_flow.sections(upsis(missing))}"
            seen = f"none at the kit's AMF; home's {exchange.name} had {call_flow.answer(exchange)}"
            yield Mismatch(expected, seen, exchange)


def result_reported(flow: CallFlow) -> Iterator[Mismatch]:
    """Its contents are judged in every case. A command whose transfer failed has no result."""
    yield from home_sends_policy(flow)
    for home in flow.home_commands:
        sent = home.first.series[-1]
        if any(each.exchange.status == 200 for each in home.results) or _has_failed(home):
            continue
        answers = [answer for transfer in home.transfers for answer in transfer.results]
        expected = f"N24 update with uePolDelResult under PTI {call_flow.pti(sent.command.pti)}"
        yield Mismatch(expected, "none", (answers[-1] if answers else sent).exchange)


def failure_reported(flow: CallFlow) -> Iterator[Mismatch]:
    failed = [(home, t.failure) for home in flow.home_commands for t in home.transfers if t.failure]
    if not failed:
        yield Mismatch("a transfer of home's sections that fails", "none", _first(flow))
    for home, failure in failed:
        if not any(sent.failure for sent in home.first.series):
            pti = call_flow.pti(home.pti)
            expected = f"N24 update with uePolTransFailNotif for PTI {pti}"
            yield Mismatch(expected, "none", failure.exchange)


def new_ptis(flow: CallFlow) -> Iterator[Mismatch]:
    """A new PTI may equal home's by chance, but not every time."""
    pairs = [(home, transfer) for home in flow.home_commands for transfer in home.transfers]
    if pairs and all(home.pti == each.command.pti for home, each in pairs):
        ptis = ", ".join(call_flow.pti(each.command.pti) for _, each in pairs)
        yield Mismatch("PTIs of the V-PCF's own", f"home's: {ptis}", pairs[-1][1].exchange)


def combined(flow: CallFlow) -> Iterator[Mismatch]:
    if not any(each.home and flow.originated(each) for each in flow.transfers):
        yield Mismatch("a command with home's sections and visited ones", "none", _first(flow))


def fewest_fragments(flow: CallFlow) -> Iterator[Mismatch]:
    for home in flow.home_commands:
        fewest, left = 0, 0
        for _, instruction in flow.deliverable(home):
            fewest, left = (fewest, left) if instruction.size <= left else (fewest + 1, flow.room)
            left -= instruction.size
        sent = [s for each in home.transfers for s in each.sections if s in home.first.sections]
        if len(home.fragments) > fewest or list(dict.fromkeys(sent)) != flow.deliverable(home):
            seen = "; ".join(call_flow.sections(upsis(each)) for each in home.fragments)
            yield Mismatch(f"{fewest} commands, in home's order", seen, home.first.exchange)


def carried_unchanged(flow: CallFlow) -> Iterator[Mismatch]:
    yield from relayed(flow)
    for home in flow.home_commands:
        carried = {ie for each in home.transfers for ie in each.command.optional_ies}
        for ie in set(home.first.command.optional_ies) - carried:
            yield Mismatch(f"the IE {ie.hex()} carried on", "dropped", home.first.exchange)


def order_of_home(flow: CallFlow) -> Iterator[Mismatch]:
    for home in flow.home_commands:
        places = {
            (sublist.plmn, instruction.upsc): place
            for sublist in home.first.command.sublists
            for place, instruction in enumerate(sublist.instructions, 1)
        }
        for result in home.results:
            if isinstance(result.decoded, ManageUePolicyCommandReject):
                failed = [(s.plmn, r) for s in result.decoded.subresults for r in s.results]
                told = [each.failed_instruction_order for _, each in failed]
                right = [places.get((plmn, each.upsc), 0) for plmn, each in failed]
                if told != right:
                    yield Mismatch(f"failed instruction order {right}", str(told), result.exchange)


def ue_pti_kept(flow: CallFlow) -> Iterator[Mismatch]:
    if not any(each in flow.requested for each in flow.commands):
        expected = "a command under the PTI of the UE's request"
        if not flow.commands:
            yield Mismatch(expected, "none", _first(flow))
        for last in flow.commands[-1:]:
            yield Mismatch(expected, call_flow.nas(last.command), last.exchange)


def ptis_rest(flow: CallFlow) -> Iterator[Mismatch]:
    for earlier, later in flow.pairs_with_one_pti():
        if earlier.command != later.command and earlier.outcome:
            pause = later.at - earlier.outcome.at
            if pause < flow.facts.t3501:
                seen = f"{call_flow.pti(later.command.pti)} again after {pause:.3f} s"
                yield Mismatch("a PTI that has rested for T3501", seen, later.exchange)


def resent(flow: CallFlow) -> Iterator[Mismatch]:
    """Under any PTI, and cut in any way."""
    first = next((each for each in flow.commands if flow.originated(each)), None)
    if not first or not _repeats(flow, first):
        expected = "the unanswered sections again, when T3501 expires"
        yield Mismatch(expected, "no resend", first.exchange if first else _first(flow))


def resent_whole(flow: CallFlow) -> Iterator[Mismatch]:
    for first in (each for each in flow.commands[:1] if _repeats(flow, each)):
        later = [each for each in flow.commands if each.place > first.place]
        if missing := upsis(first.sections) - upsis(s for each in later for s in each.sections):
            expected = f"{call_flow.sections(missing)} in the resend too"
            yield Mismatch(expected, call_flow.nas(later[0].command), later[0].exchange)


def rejected_resent(flow: CallFlow) -> Iterator[Mismatch]:
    """Of the first rejection: how often to try is the PCF's affair."""
    for sent in flow.commands:
        for answer in sent.results:
            if rejected := failed_upsis(answer.decoded) & upsis(flow.originated(sent)):
                later = (each for each in flow.commands if each.place > answer.place)
                if missing := rejected - upsis(s for each in later for s in each.sections):
                    yield Mismatch(
                        f"{call_flow.sections(missing)} again", "no resend", answer.exchange
                    )
                return
    yield Mismatch("a section of its own that the UE rejects", "none", _first(flow))


def home_resends_first(flow: CallFlow) -> Iterator[Mismatch]:
    """A transfer that has failed may be tried again."""
    for home in flow.home_commands:
        for section in home.first.sections:
            sent = [
                each for each in home.transfers if section in each.sections and not each.failure
            ]
            if len(sent) > len(home.first.series):
                yield Mismatch(
                    "no resend of home's sections before home resends them",
                    f"{call_flow.sections(upsis([section]))} went {len(sent)} times, "
                    f"and came from home {len(home.first.series)}",
                    sent[len(home.first.series)].exchange,
                )
                break


def supervision_stopped(flow: CallFlow) -> Iterator[Mismatch]:
    """A resend that crossed the outcome on its way does not count, nor one under a new PTI."""
    for earlier, later in flow.pairs_with_one_pti():
        if not (outcome := earlier.outcome) or earlier.command != later.command:
            continue
        ended, status = outcome.exchange.ended_at, outcome.exchange.status or 500
        was_heard = outcome.exchange is earlier.exchange or status < 300
        home = later.home if later.sender == "V-PCF" else None
        is_called_for = failed_upsis(outcome.decoded) or (home and len(home.first.series) > 1)
        timer = flow.facts.t3501
        is_late = ended is not None and later.at > ended + timer / 4
        is_expiry = abs(later.at - earlier.at - timer) < timer / 2
        if was_heard and is_late and is_expiry and not is_called_for:
            expected = f"T3501 stopped by the {outcome.exchange.name}"
            yield Mismatch(expected, f"{call_flow.nas(later.command)} again", later.exchange)


def five_transmissions(flow: CallFlow) -> Iterator[Mismatch]:
    for first in flow.commands[:1]:
        same = [each for each in flow.commands if each.command == first.command]
        if len(same) != _TRANSMISSIONS:
            expected = f"{_TRANSMISSIONS} transmissions of the same command"
            yield Mismatch(expected, str(len(same)), same[-1].exchange)


def _repeats(flow: CallFlow, first: Transmission) -> bool:
    own = upsis(flow.originated(first))
    return any(each is not first and own & upsis(each.sections) for each in flow.commands)


def _has_failed(home: N24Command) -> bool:
    return bool(home.transfers and home.transfers[-1].failure)


def _first(flow: CallFlow) -> Exchange | None:
    return flow.exchanges[0] if flow.exchanges else None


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
    Check.VPLMN_SPECIFIC_RULE: vps_rules.vplmn_specific_rule,
    Check.NO_RULE_WIDENED: vps_rules.no_rule_widened,
    Check.ORDER_OF_HOME: order_of_home,
    Check.UE_PTI_KEPT: ue_pti_kept,
    Check.PTIS_REST: ptis_rest,
    Check.NO_ANDSP: andsp_only_if_supported,
    Check.ANDSP_SENT: andsp_sent,
    Check.SEVERAL_COMMANDS: several_commands,
    Check.OUT_OF_ORDER: out_of_order,
    Check.RESENT: resent,
    Check.RESENT_WHOLE: resent_whole,
    Check.REJECTED_RESENT: rejected_resent,
    Check.HOME_RESENDS_FIRST: home_resends_first,
    Check.SUPERVISION_STOPPED: supervision_stopped,
    Check.FIVE_TRANSMISSIONS: five_transmissions,
}
