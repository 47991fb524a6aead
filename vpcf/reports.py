"""What we tell home with Npcf_UEPolicyControl_Update (TS 29.525 4.2.3.1, R16)."""

import json

from shared.procedures.delivery.state import Failure
from shared.procedures.delivery.supervision import partner_field
from shared.sbi import bodies
from shared.sbi.common import Json, to_base64
from shared.sbi.message import Peer
from shared.sbi.ue_policy import SERVICE, Trigger
from shared.step import outbox
from shared.step.record import Outgoing, Retry
from vpcf.state import VisitedStep

UPDATE = "N24 update"


def queue(step: VisitedStep) -> str:
    return _queue_of(step.record.home.callback_id)


def are_pending(step: VisitedStep, callback_id: str) -> bool:
    requests = outbox.queued(step, _queue_of(callback_id))
    return any(each.operation == UPDATE and not outbox.is_withdrawn(each) for each in requests)


def peer(step: VisitedStep) -> Peer:
    association = step.record.association
    home = association.home_plmn if association else None
    partner = step.settings.partner(home) if home else None
    query = {"supi": step.record.supi} if partner and not partner.api_root else {}
    return Peer("PCF", SERVICE, plmn=home, successor_query=query)


def update(step: VisitedStep, attributes: Json) -> int:
    return outbox.send(
        step,
        UPDATE,
        step.record.association_id,
        f"{step.record.home.uri}/update",
        bodies.write(attributes),
        peer=peer(step),
        queue=queue(step),
        retry=Retry.PERSISTENT,
    )


def result(step: VisitedStep, h_pti: int, octets: bytes) -> None:
    reports = step.record.home.reports
    if outbox.find(step, reports.get(h_pti)):
        outbox.retry_now(step, queue(step), is_asked_for=True)  # Home has repeated its command.
    else:
        attributes = {"triggers": [Trigger.UE_POLICY], "uePolDelResult": to_base64(octets)}
        reports[h_pti] = update(step, attributes)


def failure(step: VisitedStep, h_ptis: list[int], failure: Failure) -> None:
    notice: Json = {"cause": failure.cause, "ptis": h_ptis}
    if failure.retry_after is not None:
        notice["retryAfter"] = failure.retry_after
    request = update(step, {"triggers": [Trigger.UE_POLICY], "uePolTransFailNotif": notice})
    step.record.home.reports |= dict.fromkeys(h_ptis, request)
    for h_pti in h_ptis:
        step.note("failure_reported", **partner_field(step), h_pti=h_pti, cause=failure.cause)


def cancel(step: VisitedStep, h_pti: int) -> None:
    """Home has reused the PTI, and would take the old report for the new command's (R10)."""
    reports = step.record.home.reports
    request = outbox.find(step, reports.pop(h_pti, None))
    if request and request.id in reports.values():  # One notice for several commands.
        body = json.loads(request.body)
        body["uePolTransFailNotif"]["ptis"].remove(h_pti)
        request.body = bodies.write(body).octets
    else:
        outbox.withdraw(step, request)


def on_answer(step: VisitedStep, request: Outgoing) -> None:
    home = step.record.home
    home.reports = {h_pti: sent for h_pti, sent in home.reports.items() if sent != request.id}


def _queue_of(callback_id: str) -> str:
    return f"N24 {callback_id}"
