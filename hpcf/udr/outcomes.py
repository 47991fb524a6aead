"""Telling an AF how its policy's delivery went: Npcf_EventExposure_Notify (TS 29.523 4.2.4.2)."""

from datetime import UTC, datetime
from hashlib import blake2b

from hpcf.state import HomeStep
from hpcf.udr.derive import Derivation, EntryResult
from shared.config import uris
from shared.sbi import bodies
from shared.sbi.message import Peer
from shared.sbi.nudr import ServiceParameterData
from shared.step import outbox
from shared.step.record import Retry

NOTIFY = "outcome"
SUCCESS, FAILURE = "SUCCESS_UE_POL_DEL_SP", "UNSUCCESS_UE_POL_DEL_SP"
GIVE_UP_AFTER = 3600.0
MAX_WAITING = 32  # More are held back, so that an AF that is down cannot fill the outbox.

_NEF = Peer("NEF", callback="Npcf_EventExposure_PcEventNotification")


def report(step: HomeStep, derivation: Derivation) -> None:
    """Report each outcome once. A success may follow a failure, since we go on trying."""
    earlier, step.record.outcomes = step.record.outcomes, {}
    for entry, result in derivation.parameters:
        if not uris.origin(entry.policDelivNotifUri or ""):
            continue
        name = blake2b(entry.model_dump_json().encode(), digest_size=8).hexdigest()
        told = earlier.get(name, "").split()
        outcome = None if SUCCESS in told else _outcome(step, derivation, result)
        if outcome and outcome not in told and _has_room(step):
            _notify(step, entry, outcome)
            told.append(outcome)
        if told:
            step.record.outcomes[name] = " ".join(told)


def _has_room(step: HomeStep) -> bool:
    return sum(request.operation == NOTIFY for request in step.record.outbox) < MAX_WAITING


def _outcome(step: HomeStep, derivation: Derivation, result: EntryResult) -> str | None:
    """SUCCESS, a Failure of TS 29.522, or None while the delivery goes on."""
    delivery = step.record.delivery
    wanted = {(upsc, derivation.sections[upsc].digest) for upsc in result.upscs}
    missing = wanted - step.record.sections.items()
    rejected = {(upsc, rejection.digest) for upsc, rejection in delivery.rejections.items()}
    if result.faults or missing & rejected:
        return "UNSPECIFIED"
    if not missing:
        return SUCCESS if result.upscs else None
    if step.now >= delivery.backoff.until:
        return None
    if delivery.backoff.by_amf:
        return "UE_TEMP_UNREACHABLE"
    return "UE_NOT_REACHABLE" if delivery.backoff.awaits_connection else "UNKNOWN"


def _notify(step: HomeStep, entry: ServiceParameterData, outcome: str) -> None:
    event = (
        {"event": SUCCESS} if outcome == SUCCESS else {"event": FAILURE, "delivFailure": outcome}
    )
    if event["event"] not in (entry.deliveryEvents or ()):
        return
    event |= {
        "timeStamp": datetime.fromtimestamp(step.now, UTC).isoformat(),
        "supi": step.record.supi,
    }
    step.note("outcome_reported", outcome=outcome)
    outbox.send(
        step,
        NOTIFY,
        step.record.association_id,
        entry.policDelivNotifUri or "",
        bodies.write({"notifId": entry.policDelivNotifCorreId or "", "eventNotifs": [event]}),
        peer=_NEF,
        queue=f"{NOTIFY} {entry.policDelivNotifUri}",
        retry=Retry.PERSISTENT,
        within=GIVE_UP_AFTER,
    )
