"""Telling an AF how its policy's delivery went: Npcf_EventExposure_Notify (TS 29.523 4.2.4.2)."""

from datetime import UTC, datetime

from shared.config import uris
from shared.procedures.delivery.state import DeliveryStep
from shared.sbi import bodies
from shared.sbi.common import Json
from shared.sbi.message import Peer
from shared.sbi.nudr import ServiceParameterData
from shared.step import outbox
from shared.step.record import Retry

NOTIFY = "outcome"
SUCCESS, FAILURE = "SUCCESS_UE_POL_DEL_SP", "UNSUCCESS_UE_POL_DEL_SP"
GIVE_UP_AFTER = 3600.0
MAX_WAITING = 32  # More are held back, so that an AF that is down cannot fill the outbox.

_NEF = Peer("NEF", callback="Npcf_EventExposure_PcEventNotification")


def event(step: DeliveryStep, outcome: str) -> Json:
    """A PcEventNotification. The outcome is SUCCESS, or a Failure of TS 29.522."""
    what = {"event": SUCCESS} if outcome == SUCCESS else {"event": FAILURE, "delivFailure": outcome}
    return what | {"timeStamp": datetime.fromtimestamp(step.now, UTC).isoformat()}


def has_room(step: DeliveryStep) -> bool:
    return sum(request.operation == NOTIFY for request in step.record.outbox) < MAX_WAITING


def notify(step: DeliveryStep, entry: ServiceParameterData, outcome: str) -> None:
    """If the AF has subscribed to the event."""
    uri, told = entry.policDelivNotifUri or "", event(step, outcome) | {"supi": step.record.supi}
    if not uris.origin(uri) or told["event"] not in (entry.deliveryEvents or ()):
        return
    step.note("outcome_reported", outcome=outcome)
    outbox.send(
        step,
        NOTIFY,
        step.record.association_id,
        uri,
        bodies.write({"notifId": entry.policDelivNotifCorreId or "", "eventNotifs": [told]}),
        peer=_NEF,
        queue=f"{NOTIFY} {uri}",
        retry=Retry.PERSISTENT,
        within=GIVE_UP_AFTER,
    )
