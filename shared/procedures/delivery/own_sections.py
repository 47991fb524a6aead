"""This PCF's own sections: what the UE holds, and the difference that it still needs.

A section is held only once the UE confirms it. From its sending until then, it is unknown.
"""

from collections.abc import Iterable, Mapping
from hashlib import blake2b
from typing import NamedTuple

from shared.nas import vps
from shared.nas.codec import encode
from shared.nas.messages import (
    COMMAND_HEADER,
    MAX_RESULTS,
    SUBLIST_HEADER,
    DeliveryResult,
    Instruction,
    ManageUePolicyCommand,
    ManageUePolicyCommandReject,
    Sublist,
    UePolicyProvisioningReject,
    UpdsCause,
)
from shared.policy import visited_networks
from shared.policy.decision import Section
from shared.procedures.delivery import backoff, ptis
from shared.procedures.delivery.state import (
    DELETED,
    UNKNOWN,
    Backoff,
    Command,
    DeliveryStep,
    Rejection,
)

MAX_REJECTS = 8
FEWEST_SECTIONS = 16


class Change(NamedTuple):
    instruction: Instruction
    digest: str
    networks: vps.Networks | None = None

    @property
    def vps_tuple(self) -> vps.VpsTuple | None:
        upsc = self.instruction.upsc
        return visited_networks.tuple_for(upsc, self.networks) if self.networks else None


def on_registration(
    step: DeliveryStep, listed: Iterable[int] | None, same_ue: bool, may_be_stale: bool
) -> None:
    """`listed` holds our UPSCs in the UE STATE INDICATION, if there was one."""
    known = step.record.sections
    if listed is None or not same_ue:
        step.record.sections = dict.fromkeys((*known, *(listed or ())), UNKNOWN)
        return
    # An unconfirmed section may still be on its way, so being unlisted does not clear it.
    unconfirmed = {u: UNKNOWN for u, digest in known.items() if digest == UNKNOWN or may_be_stale}
    step.record.sections = unconfirmed | {upsc: known.get(upsc, UNKNOWN) for upsc in listed}


def pending(step: DeliveryStep, wanted: Mapping[int, Section]) -> list[Change]:
    """The instructions that wait. Deletions come first, to free their rules' precedences."""
    record, delivery = step.record, step.record.delivery
    # Until we have read the UDR, a section that we cannot account for may be one of the UDR's.
    is_sure = record.udr.is_complete
    changes = [
        Change(Instruction(upsc), DELETED)
        for upsc, digest in record.sections.items()
        if upsc not in wanted and (is_sure or digest != UNKNOWN)
    ]
    changes += [
        _change_to(step, section)
        for upsc, section in wanted.items()
        if record.sections.get(upsc) != section.digest
    ]
    changes = [change for change in changes if not _is_given_up(step, change)]
    if not changes:
        delivery.backoff = Backoff()
        return []
    if step.now < delivery.backoff.until:
        _retry_if_policy_changed(delivery.backoff, wanted)
    # Two open commands for one UPSC could reach the UE in either order.
    in_flight = {upsc for command in delivery.commands for upsc in command.own}
    return [c for c in changes if c.instruction.upsc not in in_flight and _retry_is_due(step, c)]


def _change_to(step: DeliveryStep, section: Section) -> Change:
    """A UE may store a new tuple and yet keep the old section, so that is deleted first."""
    upsc, networks, record = section.instruction.upsc, section.networks, step.record
    if networks and upsc in record.sections and record.vps_networks.get(upsc) != networks.encode():
        return Change(Instruction(upsc), DELETED)
    return Change(section.instruction, section.digest, networks)


def is_ready(step: DeliveryStep, changes: list[Change]) -> bool:
    return bool(changes) and step.reached(step.record.delivery.backoff.until)


def take(step: DeliveryStep, changes: list[Change], room: int) -> tuple[Sublist, dict[int, str]]:
    """A sublist of the changes that fit in `room` octets, and their digests. It may be empty."""
    room -= SUBLIST_HEADER
    taken: list[Change] = []
    ie_header = vps.IE_HEADER
    for change in changes:
        upsc, vps_tuple = change.instruction.upsc, change.vps_tuple
        size = change.instruction.size + (ie_header + len(vps_tuple.encode()) if vps_tuple else 0)
        # One subresult must be able to name every instruction as failed (TS 24.501 D.6.3).
        if size <= room and len(taken) < MAX_RESULTS:
            room -= size
            taken.append(change)
            step.record.sections[upsc] = UNKNOWN
            if vps_tuple:
                step.record.vps_networks[upsc], ie_header = vps_tuple.networks.encode(), 0
    sublist = Sublist(
        step.record.own_plmn(step.settings), tuple(change.instruction for change in taken)
    )
    return sublist, {change.instruction.upsc: change.digest for change in taken}


def next_command(step: DeliveryStep, changes: list[Change]) -> Command | None:
    """A command of our own sections alone."""
    delivery = step.record.delivery
    if not is_ready(step, changes):
        return None
    pti, changes = _answer_to_request(step, changes)
    pti = pti or ptis.allocate(step)
    if pti is None:
        return None
    # A command that a V-PCF cannot relay within our five T3501s would otherwise fail for ever.
    changes = changes[: max(MAX_RESULTS >> delivery.backoff.unanswered, FEWEST_SECTIONS)]
    # A V-PCF may have refused a VPLMN-specific section for what came with it (R5).
    changes = [c for c in changes if c.networks and _rejection(step, c)][:1] or changes
    sublist, own = take(step, changes, step.settings.delivery.size_limit - COMMAND_HEADER)
    tuples = tuple(filter(None, (c.vps_tuple for c in changes if c.instruction.upsc in own)))
    ies = (vps.Configuration(tuples).encode(),) if tuples else ()
    return Command(pti=pti, octets=encode(ManageUePolicyCommand(pti, (sublist,), ies)), own=own)


def on_result(step: DeliveryStep, command: Command, result: DeliveryResult) -> None:
    """Every instruction that a REJECT does not name has succeeded (TS 24.501 D.2.1.4)."""
    record, delivery = step.record, step.record.delivery
    subresults = result.subresults if isinstance(result, ManageUePolicyCommandReject) else ()
    plmn = record.own_plmn(step.settings)
    failed = {r.upsc for each in subresults if each.plmn == plmn for r in each.results}
    for upsc, digest in command.own.items():
        earlier = delivery.rejections.pop(upsc, None)
        if upsc in failed:
            count = earlier.count if earlier and earlier.digest == digest else 0
            delay = step.backoff(count, backoff.FIRST_QUICK_RETRY, backoff.LONGEST_QUICK_RETRY)
            delivery.rejections[upsc] = Rejection(digest, count + 1, step.now + delay)
            record.last_failure = (step.now, "REJECTED")
            step.warn("section_rejected", upsc=upsc, times=count + 1)
        elif digest == DELETED:
            record.sections.pop(upsc, None)
            record.vps_networks.pop(upsc, None)
        else:
            record.sections[upsc] = digest
    if not (delivery.backoff.by_amf and step.now < delivery.backoff.until):
        delivery.backoff = Backoff(unanswered=delivery.backoff.unanswered)


def reject_request(step: DeliveryStep, pti: int, cause: UpdsCause) -> None:
    step.note("provisioning_rejected", ue_pti=pti, cause=int(cause))
    queue_reject(step, encode(UePolicyProvisioningReject(pti, cause)))


def queue_reject(step: DeliveryStep, octets: bytes) -> None:
    """Nobody supervises a UE POLICY PROVISIONING REJECT: a UE that misses it asks again."""
    rejects = step.record.delivery.provisioning_rejects
    rejects[:] = [*(other for other in rejects[-MAX_REJECTS:] if other[0] != octets[0]), octets]


def _answer_to_request(
    step: DeliveryStep, changes: list[Change]
) -> tuple[int | None, list[Change]]:
    """What the oldest provisioning request asks for goes under its PTI (TS 24.501 D.2.1.2)."""
    requested = step.record.delivery.requested
    for pti in list(requested):
        upscs = requested.pop(pti)
        asked = [change for change in changes if change.instruction.upsc in upscs]
        if asked and _may_use(step, pti, "".join(change.digest for change in asked)):
            return pti, asked
    return None, changes


def _may_use(step: DeliveryStep, pti: int, digests: str) -> bool:
    """The request may be an AMF's repeat. Then the UE would not read another command under it."""
    delivery = step.record.delivery
    delivery.ue_ptis = {used: use for used, use in delivery.ue_ptis.items() if use[1] > step.now}
    if delivery.ue_ptis.get(pti, (digests,))[0] != digests:
        return False
    delivery.ue_ptis[pti] = digests, step.now + 2 * step.settings.delivery.window
    return True


def _rejection(step: DeliveryStep, change: Change) -> Rejection | None:
    rejection = step.record.delivery.rejections.get(change.instruction.upsc)
    return rejection if rejection and rejection.digest == change.digest else None


def _is_given_up(step: DeliveryStep, change: Change) -> bool:
    rejection = _rejection(step, change)
    return rejection is not None and rejection.count > step.settings.delivery.reject_retries


def _retry_is_due(step: DeliveryStep, change: Change) -> bool:
    rejection = _rejection(step, change)
    return rejection is None or step.reached(rejection.until)


def _retry_if_policy_changed(pause: Backoff, wanted: Mapping[int, Section]) -> None:
    """Whoever has just changed the policy expects an attempt."""
    digests = "".join(section.digest for section in wanted.values())
    policy = blake2b(digests.encode(), digest_size=8).hexdigest()
    if pause.policy not in ("", policy):
        backoff.cut_short(pause)
    pause.policy = policy
