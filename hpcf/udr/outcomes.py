"""Telling an AF how the delivery of its policy went: Npcf_EventExposure_Notify (TS 29.523 4.2.4.2)."""

from datetime import UTC, datetime
from hashlib import blake2b

from hpcf.state import HomeStep
from hpcf.udr.derive import Derived, Yield
from shared.api import bodies
from shared.api.nudr import ServiceParameterData
from shared.policy.decision import Decision
from shared.runtime import outbox
from shared.runtime.record import Retry
from shared.sbi import uris
from shared.sbi.message import Peer

NOTIFY = "outcome"
SUCCESS, FAILURE = "SUCCESS_UE_POL_DEL_SP", "UNSUCCESS_UE_POL_DEL_SP"
PATIENCE = 3600.0

_NEF = Peer("NEF", callback="Npcf_EventExposure_PcEventNotification")


def report(step: HomeStep, derived: Derived) -> None:
    """Each outcome once. A success may follow a failure, since we go on trying."""
    earlier, told = step.record.outcomes, {}
    for entry, result in derived.parameters:
        if not uris.origin(entry.policDelivNotifUri or ""):
            continue
        name = blake2b(entry.model_dump_json().encode(), digest_size=8).hexdigest()
        outcome = _outcome(step, derived.decision, result)
        if outcome and earlier.get(name) not in (outcome, SUCCESS):
            _notify(step, entry, outcome)
            told[name] = outcome
        elif name in earlier:
            told[name] = earlier[name]
    step.record.outcomes = told


def _outcome(step: HomeStep, decision: Decision, result: Yield) -> str | None:
    """SUCCESS, a Failure of TS 29.522, or None while the delivery goes on."""
    record, delivery = step.record, step.record.delivery
    missing = [u for u in result.upscs if record.sections.get(u) != decision.sections[u].digest]
    if result.faults or any(upsc in delivery.rejections for upsc in missing):
        return "UNSPECIFIED"
    if not missing:
        return SUCCESS if result.upscs else None
    if step.now >= delivery.backoff.until:
        return None
    if delivery.backoff.firm:
        return "UE_TEMP_UNREACHABLE"
    return "UE_NOT_REACHABLE" if delivery.backoff.awaits_connection else "UNKNOWN"


def _notify(step: HomeStep, entry: ServiceParameterData, outcome: str) -> None:
    event = {"event": SUCCESS} if outcome == SUCCESS else {"event": FAILURE, "delivFailure": outcome}
    if event["event"] not in (entry.deliveryEvents or ()):
        return
    event |= {"timeStamp": datetime.fromtimestamp(step.now, UTC).isoformat(), "supi": step.record.supi}
    step.note("outcome_reported", outcome=outcome)
    outbox.send(
        step,
        NOTIFY,
        step.record.association_id,
        entry.policDelivNotifUri or "",
        bodies.write({"notifId": entry.policDelivNotifCorreId or "", "eventNotifs": [event]}),
        peer=_NEF,
        lane=f"{NOTIFY} {entry.policDelivNotifUri}",
        retry=Retry.PERSISTENT,
        within=PATIENCE,
    )
