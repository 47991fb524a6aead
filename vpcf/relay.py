"""Home's commands on their way to the UE, and the UE's results on their way home.

This implements TS 29.525 4.2.2.2.1.0. docs/relay.md lists the rules R1 to R16.
"""

from dataclasses import replace
from functools import partial
from hashlib import blake2b
from itertools import count

from shared.nas.codec import encode
from shared.nas.messages import PROTOCOL_ERROR, UE_PTIS, DeliveryResult, ManageUePolicyCommand
from shared.nas.octets import EncodeError
from shared.plmn import Plmn
from shared.procedures.delivery import history, own_sections, ptis, supervision
from shared.procedures.delivery.state import Command, Ended, Failure, Outcome
from shared.sbi.common import Json
from shared.sbi.problem import ProblemError
from vpcf import aggregate, reports, resends, vps_order
from vpcf.split import split
from vpcf.state import Answered, Failed, Fragment, HomeCommand, VisitedStep, unpack_upscs

MAX_QUEUED_OCTETS = 512 * 1024  # Of one UE. Their number is bounded by home's 256 PTIs.


def on_command(
    step: VisitedStep, command: ManageUePolicyCommand, octets: bytes, home_plmn: Plmn
) -> None:
    digest = blake2b(octets, digest_size=12).hexdigest()
    if _is_repeat(step, command.pti, digest):
        return
    _forget(step, command.pti)
    require_room(step, len(octets))
    step.record.roaming.drop_outdated_confirmations()
    fragments, refused, lost_ies, withheld = split(
        command,
        octets,
        step.settings.ids_of(home_plmn),
        step.settings.delivery.size_limit,
        may_hold=partial(vps_order.may_hold, step, home_plmn),
        barred=vps_order.barred(step, command),
    )
    vps_order.on_command(step, command, withheld=withheld)
    upscs = [one.upsc for each in command.sublists for one in each.instructions]
    about = _log_fields(step, command.pti, upscs)
    step.note("home_command", **about, octets=len(octets), fragments=len(fragments))
    resends.on_home_command(step, command)
    if refused:
        _note_refused(step, command.pti, [each.upsc for each in refused])
    if lost_ies:
        step.warn("home_ies_too_large", h_pti=command.pti, count=len(lost_ies))
    request = step.record.roaming.ue_requests.get(command.pti)
    # The UE would answer a second command under its PTI with the first one's result.
    if fragments and request and request.digest in ("", digest):
        request.digest, fragments[0].keeps_pti = digest, True
    relayed = HomeCommand(
        h_pti=command.pti,
        digest=digest,
        size=len(octets),
        layout=[(sublist.plmn, len(sublist.instructions)) for sublist in command.sublists],
        fragments=fragments,
        failed=refused,
        vps_upscs=b"" if withheld else vps_order.named_in(command),
    )
    if fragments:
        step.record.home.commands.append(relayed)
    else:
        _report(step, relayed)


def require_room(step: VisitedStep, size: int) -> None:
    if size + sum(command.size for command in step.record.home.commands) > MAX_QUEUED_OCTETS:
        detail = f"More than {MAX_QUEUED_OCTETS} octets of policy are waiting for this UE."
        raise ProblemError(429, "NF_CONGESTION_RISK", detail, headers={"retry-after": "5"})


def has_unsent(step: VisitedStep) -> bool:
    return _next_fragment(step) is not None


def next_command(step: VisitedStep) -> Command | None:
    """Home's next fragment, under a V-PTI (R12) or under the PTI of the UE's request (R13)."""
    unsent = _next_fragment(step)
    if not unsent:
        return None
    relayed, fragment = unsent
    if _overlaps_open_command(step, fragment) or vps_order.must_wait(step, fragment):
        return None
    pti = relayed.h_pti if fragment.keeps_pti else ptis.allocate(step)
    if pti is None:
        return None
    command = Command(pti=pti, octets=bytes([pti]) + fragment.octets[1:], h_pti=relayed.h_pti)
    command.relayed = list(unpack_upscs(fragment.upscs))
    if not fragment.keeps_pti:
        resends.repeat_visited_sections(step, command)
    fragment.v_pti, fragment.octets = pti, b""
    return command


def combine(step: VisitedStep, command: Command, visited: list[own_sections.Change]) -> None:
    """R2. Fill the room that is left with visited sections, in a sublist after home's."""
    if command.pti in UE_PTIS:  # The UE may use its PTI again, so only home's sections go (R13).
        return
    if command.own:  # It is a resend, and has the visited sections that it had before (R9).
        return
    room = step.settings.delivery.size_limit - len(command.octets)
    sublist, command.own = own_sections.take(step, visited, room)
    if command.own:
        message = resends.command_in(command.octets)
        command.octets = encode(replace(message, sublists=(*message.sublists, sublist)))


def on_result(step: VisitedStep, command: Command, result: DeliveryResult, home_plmn: Plmn) -> None:
    """R7. Note the outcome of one fragment. After the last, send home one result."""
    relayed = _find(step, command.h_pti)
    fragment = relayed and next((f for f in relayed.fragments if f.v_pti == command.pti), None)
    if not relayed or not fragment:
        return
    roaming = step.record.roaming
    sent, ours = resends.command_in(command.octets), step.record.own_plmn(step.settings)
    # What we sent decides, since a reload may have changed home's PLMN IDs meanwhile.
    plmns = [each.plmn for each in sent.sublists if each.plmn != ours for _ in each.instructions]
    outcomes = list(aggregate.outcomes(sent, result, set(plmns)))
    failed, held = {each.place for each in relayed.failed}, {}
    rejected_before = len(relayed.failed)
    places = fragment.places or (n for n in count(fragment.first_place) if n not in failed)
    for (instruction, cause), plmn, place in zip(outcomes, plmns, places, strict=False):
        if cause is not None:
            relayed.failed.append(Failed(place, instruction.upsc, cause))
            step.record.last_failure = (step.now, "REJECTED")
        elif plmn == home_plmn:
            held[instruction.upsc] = bool(instruction.parts)
        else:
            other = roaming.confirmed_by_plmn.setdefault(str(plmn), {})
            other[instruction.upsc] = bool(instruction.parts)
    roaming.confirm(held)
    resends.await_home(step, command, [each.upsc for each in relayed.failed[rejected_before:]])
    roaming.ue_requests.pop(command.pti, None)
    relayed.fragments.remove(fragment)
    is_stored = any(cause is None for _, cause in outcomes)
    if fragment.carries_vps and (upscs := vps_order.on_result(step, relayed, is_stored=is_stored)):
        _note_refused(step, relayed.h_pti, upscs)
    if not relayed.fragments:
        _conclude(step, relayed)


def on_failure(step: VisitedStep, command: Command | None, failure: Failure) -> None:
    """R8. With no command, every delivery has failed."""
    failed = [c for c in step.record.home.commands if not command or c.h_pti == command.h_pti]
    later = _after(step, failed[0]) if command and failed else []
    for relayed in failed:
        step.record.home.commands.remove(relayed)
        for fragment in _open_commands(step, relayed):
            supervision.fail(step, fragment, failure)
        if unsent := b"".join(each.upscs for each in relayed.fragments if each.v_pti is None):
            entry = Ended(Outcome.FAILED, h_pti=relayed.h_pti, cause=failure.cause)
            entry.relayed = list(unpack_upscs(unsent))
            history.add(step, entry)
    if failed:
        reports.failure(step, [relayed.h_pti for relayed in failed], failure)
        _refuse_what_needs_its_ie(step, failed[0], later)


def abandon(step: VisitedStep, h_pti: int | None) -> None:
    """End a delivery, and tell home nothing: its own T3501 decides what follows (R9)."""
    if relayed := _find(step, h_pti):
        later = _after(step, relayed)
        step.record.home.commands.remove(relayed)
        for command in _open_commands(step, relayed):
            supervision.abandon(step, command)
        _refuse_what_needs_its_ie(step, relayed, later)


def forget_old_results(step: VisitedStep) -> None:
    """Drop results and requests that are too old to matter."""
    roaming, now = step.record.roaming, step.now
    roaming.leg.answered = {pti: a for pti, a in roaming.leg.answered.items() if a.until > now}
    roaming.ue_requests = {pti: r for pti, r in roaming.ue_requests.items() if r.until > now}


def _is_repeat(step: VisitedStep, h_pti: int, digest: str) -> bool:
    """Act on a command that we have seen before (R10)."""
    relayed, answered = _find(step, h_pti), step.record.home.answered.get(h_pti)
    if relayed and relayed.digest == digest:
        step.note("home_command_repeated", h_pti=h_pti)
        for command in _open_commands(step, relayed):
            command.resend = True
        return True
    if answered and answered.digest == digest:
        step.note("result_repeated", h_pti=h_pti)
        reports.result(step, h_pti, answered.result)
        return True
    return False


def _forget(step: VisitedStep, h_pti: int) -> None:
    abandon(step, h_pti)
    reports.cancel(step, h_pti)
    step.record.home.answered.pop(h_pti, None)


def _conclude(step: VisitedStep, relayed: HomeCommand) -> None:
    later = _after(step, relayed)
    step.record.home.commands.remove(relayed)
    if octets := _report(step, relayed):
        until = step.now + step.settings.delivery.window
        step.record.home.answered[relayed.h_pti] = Answered(relayed.digest, octets, until)
    _refuse_what_needs_its_ie(step, relayed, later)


def _refuse_what_needs_its_ie(
    step: VisitedStep, ended: HomeCommand, later: list[HomeCommand]
) -> None:
    """R5. Home sent the later commands before it could know that the IE would not arrive."""
    for relayed in later if ended.vps_upscs else ():
        if upscs := vps_order.fail(relayed, vps_order.relying_on(ended, relayed)):
            _note_refused(step, relayed.h_pti, upscs)
            if not relayed.fragments:
                _conclude(step, relayed)


def _after(step: VisitedStep, relayed: HomeCommand) -> list[HomeCommand]:
    commands = step.record.home.commands
    return commands[commands.index(relayed) + 1 :]


def _report(step: VisitedStep, relayed: HomeCommand) -> bytes | None:
    result = aggregate.result_for_home(relayed)
    try:
        octets = encode(result)
    except EncodeError:
        # The failures do not fit in one message, and home would take any left out as stored.
        reports.failure(step, [relayed.h_pti], Failure("UNSPECIFIED"))
        return None
    step.note(
        "result_reported",
        **supervision.partner_field(step),
        h_pti=relayed.h_pti,
        failed=len(relayed.failed),
    )
    reports.result(step, relayed.h_pti, octets)
    return octets


def _note_refused(step: VisitedStep, h_pti: int, upscs: list[int]) -> None:
    step.warn("home_sections_refused", **_log_fields(step, h_pti, upscs), count=len(upscs))
    step.record.last_failure = (step.now, "REFUSED")
    cause = str(int(PROTOCOL_ERROR))
    history.add(step, Ended(Outcome.REFUSED, h_pti=h_pti, relayed=upscs, cause=cause))


def _log_fields(step: VisitedStep, h_pti: int, upscs: list[int]) -> Json:
    logged = upscs[: supervision.MAX_LOGGED_UPSCS]
    return supervision.partner_field(step) | {"h_pti": h_pti, "home_upscs": logged}


def _find(step: VisitedStep, h_pti: int | None) -> HomeCommand | None:
    return next((each for each in step.record.home.commands if each.h_pti == h_pti), None)


def _open_commands(step: VisitedStep, relayed: HomeCommand) -> list[Command]:
    return [each for each in step.record.delivery.commands if each.h_pti == relayed.h_pti]


def _next_fragment(step: VisitedStep) -> tuple[HomeCommand, Fragment] | None:
    commands = step.record.home.commands
    return next(((c, f) for c in commands for f in c.fragments if f.v_pti is None), None)


def _overlaps_open_command(step: VisitedStep, fragment: Fragment) -> bool:
    """Open commands could reach the UE in either order, so they must agree on each UPSI (R3)."""
    upscs = set(unpack_upscs(fragment.upscs))
    others = (other for command in step.record.home.commands for other in command.fragments)
    overlapping = (
        supervision.find(step, other.v_pti)
        for other in others
        if other.v_pti is not None and not upscs.isdisjoint(unpack_upscs(other.upscs))
    )
    return any(each and resends.differ(each.octets, fragment.octets) for each in overlapping)
