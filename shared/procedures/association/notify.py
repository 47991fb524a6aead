"""UpdateNotify: where notifications go, and what we learn from the answers (TS 29.525 4.2.4.2)."""

from collections.abc import Sequence

from shared.config import uris
from shared.procedures.association.state import Association
from shared.sbi import bodies
from shared.sbi.common import ALTERNATES, ApiModel, Json
from shared.sbi.message import Peer, Response, status_sent
from shared.sbi.multipart import BodyPart
from shared.sbi.problem import ProblemError
from shared.step import bindings, outbox
from shared.step.record import Outgoing, Retry
from shared.step.step import AnyStep

TRIGGERS, POLICY, PROBE, TERMINATE = "notify triggers", "notify policy", "probe", "terminate"
ANDSP = "notify andsp"
REPORT = "notify report"
OPERATIONS = frozenset({TRIGGERS, POLICY, REPORT, ANDSP, PROBE, TERMINATE})
MAX_ALTERNATES = 8


def addresses(step: AnyStep, notification_uri: str, request: ApiModel) -> list[str]:
    """One AMF gives a relative URI, which we can call only if its root is configured."""
    uri = uris.resolve(step.settings.amf.api_root or "", notification_uri)
    if not uri:
        return []
    alternates = [host for name in ALTERNATES for host in getattr(request, name) or ()]
    return [uri, *(uris.with_host(uri, host) for host in alternates[:MAX_ALTERNATES])]


def send(
    step: AnyStep,
    association: Association,
    operation: str,
    attributes: Json,
    parts: Sequence[BodyPart] = (),
) -> int | None:
    if not association.notification_uris:
        step.warn("notification_impossible", operation=operation)
        return None
    uri, *alternates = _targets(association, operation)
    restated = {} if operation == TERMINATE else association.restated(step.settings)
    return outbox.send(
        step,
        operation,
        association.id,
        uri,
        bodies.write(
            {"resourceUri": association.uri(step.settings), **restated, **attributes}, parts
        ),
        alternates=alternates,
        peer=consumer(association, operation),
        queue=f"{operation} {association.id}",
        # A command is repeated by T3501, five times in all, and by nothing else.
        retry=Retry.AFTER_CRASH if operation == POLICY else Retry.PERSISTENT,
    )


def consumer(association: Association, operation: str = TRIGGERS) -> Peer:
    callback = association.TERMINATION_CALLBACK if operation == TERMINATE else association.CALLBACK
    nf_type = "PCF" if association.consumer_plmn else "AMF"
    return Peer(nf_type, callback=callback, plmn=association.consumer_plmn)


def pending(step: AnyStep, association: Association, operation: str) -> Outgoing | None:
    return next(iter(outbox.queued(step, f"{operation} {association.id}")), None)


def withdraw_all(step: AnyStep, association: Association) -> None:
    for operation in OPERATIONS:
        outbox.withdraw(step, pending(step, association, operation))


def relocate(step: AnyStep, association: Association, notification_uris: list[str]) -> None:
    """The consumer has a new address. What the old one has not taken goes there."""
    if notification_uris == association.notification_uris:
        return
    if notification_uris[:1] != association.notification_uris[:1]:
        bindings.forget(step, association.id, bindings.CALLBACK)
    association.notification_uris = notification_uris
    if association.termination and not pending(step, association, TERMINATE):
        association.ends_at = None  # So the request goes again.
    for operation in OPERATIONS:
        request = pending(step, association, operation)
        if request and notification_uris:
            outbox.readdress(step, request, _targets(association, operation))


def on_answer(
    step: AnyStep, association: Association, request: Outgoing, response: Response | None
) -> None:
    if not response or not response.ok:
        status = status_sent(response)
        step.warn("notification_failed", operation=request.operation, status=status)
        return
    association.seen = step.now
    # A 308 or an alternate holds for later notifications. A 307 does not, and is not in `uris`.
    suffix = _suffix(request.operation)
    if request.uris[0].endswith(suffix):
        association.notification_uris = [uri.removesuffix(suffix) for uri in request.uris]


def immediate_report(step: AnyStep, response: Response, model: type[bodies.M]) -> bodies.M:
    """The values in a 200 to a notification. An unreadable report is taken as an empty one."""
    try:
        report = bodies.read(response, model)
    except ProblemError as error:
        step.warn("immediate_report_unreadable", reason=error.detail)
        return model()
    step.warn_dropped(report.dropped)
    return report


def _targets(association: Association, operation: str) -> list[str]:
    return [uri + _suffix(operation) for uri in association.notification_uris]


def _suffix(operation: str) -> str:
    return "/terminate" if operation == TERMINATE else "/update"
