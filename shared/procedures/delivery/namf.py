"""The way to the UE through its AMF: Namf_Communication (TS 29.518 5.2.2.3).

The N1 subscription comes first. Then transfers go in order, each once the AMF has answered the
one before.
"""

from urllib.parse import quote

from pydantic import ValidationError

from shared.config import uris
from shared.procedures.delivery import pc5, supervision
from shared.procedures.delivery.state import Command, DeliveryStep, Failure, Namf
from shared.sbi import bodies
from shared.sbi.common import Json
from shared.sbi.message import Peer, Response
from shared.sbi.multipart import BodyPart
from shared.sbi.namf import NAS, UeN1N2InfoSubscriptionCreatedData
from shared.sbi.problem import read_refusal
from shared.step import bindings, outbox
from shared.step.record import Outgoing, Retry

SUBSCRIBE, TRANSFER, UNSUBSCRIBE = "subscribe", "transfer", "unsubscribe"

# The callbacks carry our own identifiers, so they need nothing from the AMF's answers (R14).
N1_MESSAGE_CALLBACK = "/npcf-callback/v1/ue-policy/{id}/n1-message"
FAILURE_CALLBACK = "/npcf-callback/v1/ue-policy/{id}/transfers/{transfer}/failure"

UE_NOT_RESPONDING = "UE_NOT_RESPONDING"
UNSENT_RETRIES = 5  # Of a request that the AMF has not seen. With their pauses they take 8 to 10 s.

_UNNAMED = "?"  # In place of the URI of a subscription that the AMF has made, but has not named.
_NOT_TRANSFERRED = ("N1_MSG_NOT_TRANSFERRED", "N2_MSG_NOT_TRANSFERRED")
_PC5_INFO = {
    "V2X": ("v2xInfo", "n2Pc5Pol"),
    "PROSE": ("proseInfo", "n2Pc5ProSePol"),
    "A2X": ("a2xInfo", "n2Pc5Pol"),
    "RSPP": ("rslpInfo", "n2Pc5RslpPol"),
}


def attach(step: DeliveryStep, root: str, discovery: dict[str, str]) -> None:
    """Begin with an AMF, or move to another. What the old one may not have passed on goes again."""
    delivery = step.record.delivery
    under_way = {request.id for request in step.record.outbox}
    detach(step)
    bindings.forget(step, delivery.association, bindings.NAMF)
    callback_id = delivery.namf.callback_id or step.new_id()
    delivery.namf = Namf(root=root, discovery=discovery, callback_id=callback_id)
    for command in delivery.commands:
        command.resend |= command.paging or bool(under_way.intersection(command.transfers))
        command.paging, command.transfers = False, []
    for policy in delivery.n2.values():
        if policy.transfer in under_way:
            policy.transfer = None


def detach(step: DeliveryStep) -> None:
    for request in outbox.queued(step, _queue(step)):
        if request.operation != UNSUBSCRIBE:
            outbox.withdraw(step, request)
    if subscription := step.record.delivery.namf.subscription:
        association = step.record.delivery.association
        _unsubscribe(step, subscription, association, _queue(step), _peer(step))


def prepare_transfer(step: DeliveryStep, *, has_command: bool, ue_may_ask: bool) -> bool:
    """Make any request that must precede a new transfer. Return True if none is needed."""
    delivery, namf = step.record.delivery, step.record.delivery.namf
    has_work = pc5.unsent(step) or has_command or delivery.commands or delivery.provisioning_rejects
    if not namf.subscription:
        if namf.subscribing:
            return False
        if has_work or (ue_may_ask and step.reached(namf.subscribe_after)):
            _subscribe(step)
    elif outbox.queued(step, _queue(step)):
        return False  # One request goes at a time.
    elif paging := next((command for command in delivery.commands if command.paging), None):
        # An AMF may refuse other transfers while it pages.
        if paging.resend:
            transfer_command(step, paging)
    elif delivery.provisioning_rejects:
        _transfer_n1(step, delivery.provisioning_rejects.pop(0))
    elif command := supervision.next_resend(step):
        transfer_command(step, command)
    else:
        return True
    return False


def transfer_command(step: DeliveryStep, command: Command) -> None:
    supervision.transmitted(step, command, _transfer_n1(step, command.octets))


def transfer_n2_pc5(step: DeliveryStep) -> None:
    """The first N2 PC5 policy that waits, if any (TS 29.525 4.2.2.3, 4.2.2.4)."""
    for information_class in pc5.unsent(step)[:1]:
        content, part = pc5.take(step, information_class, outbox.next_id(step))
        info, attribute = _PC5_INFO[information_class]
        container = {"n2InformationClass": information_class, info: {attribute: content}}
        _transfer(step, {"n2InfoContainer": container}, part)


def on_subscribed(
    step: DeliveryStep, request: Outgoing, response: Response | None
) -> Failure | None:
    namf = step.record.delivery.namf
    subscription = _subscription_uri(request, response) if response and response.ok else ""
    if request.id != namf.subscribing:  # The association has ended or moved meanwhile.
        if subscription:
            _unsubscribe(step, subscription, request.association, request.queue, request.peer)
        return None
    namf.subscribing, namf.subscription = None, subscription
    if subscription == _UNNAMED:
        step.warn_dropped({"Location": "the 201 names no N1 subscription, so we cannot delete it"})
    if subscription:
        return None
    namf.subscribe_after = step.now + step.settings.delivery.slow_retry
    return failure_in(response, step.now) or Failure("UNSPECIFIED")


def on_transferred(
    step: DeliveryStep, request: Outgoing, response: Response | None
) -> Failure | None:
    """Take the answer to an N1N2MessageTransfer. Return the failure, if it ends the delivery."""
    command = supervision.find_by_transfer(step, request.id)
    if failure := failure_in(response, step.now):
        if not (command and command.paging and _concerns_only_the_request(response, failure)):
            return _true_cause(step, failure)
        # The AMF still holds the earlier transfer, and that one's outcome is the command's (R8).
        command.transfers.remove(request.id)
        step.note("resend_refused", **supervision.log_fields(step, command), cause=failure.cause)
        return None
    step.record.delivery.namf.paging_failed = False
    paging = response is not None and response.status == 202
    if command:
        command.paging = paging
    elif not paging:
        pc5.on_outcome(step, request.id, None)
    return None


def failure_in(response: Response | None, now: float) -> Failure | None:
    """The cause is the AMF's, else UNSPECIFIED (R8)."""
    if response is None:
        return Failure("UNSPECIFIED")
    if response.ok and b"_NOT_TRANSFERRED" not in response.body:
        return None
    refusal = read_refusal(response, now)
    if response.ok and refusal.cause not in _NOT_TRANSFERRED:
        return None
    return Failure(refusal.cause or "UNSPECIFIED", refusal.retry_after)


def _true_cause(step: DeliveryStep, failure: Failure) -> Failure:
    """free5GC's AMF goes on refusing transfers for a paging that has failed."""
    is_busy = failure.cause == "HIGHER_PRIORITY_REQUEST_ONGOING"
    if is_busy and step.record.delivery.namf.paging_failed:
        return failure._replace(cause=UE_NOT_RESPONDING)
    return failure


def _concerns_only_the_request(response: Response | None, failure: Failure) -> bool:
    """The AMF is busy or silent, and has not said that the UE is out of reach."""
    if response is not None and response.status == 409:
        return True
    return outbox.is_transient(response) and not failure.cause.startswith("UE_")


def _queue(step: DeliveryStep) -> str:
    # Shared with earlier associations: an AMF may give a new subscription an old one's id.
    return f"namf {step.record.delivery.namf.root}"


def _peer(step: DeliveryStep) -> Peer:
    return Peer("AMF", "namf-comm", discovery=step.record.delivery.namf.discovery)


def _post(step: DeliveryStep, operation: str, path: str, body: bodies.Body) -> int:
    delivery = step.record.delivery
    context = f"{delivery.namf.root}/namf-comm/v1/ue-contexts/{quote(step.record.supi, safe='@')}"
    return outbox.send(
        step,
        operation,
        delivery.association,
        context + path,
        body,
        peer=_peer(step),
        queue=_queue(step),
        retry=Retry.AFTER_CRASH,
        unsent_retries=UNSENT_RETRIES if delivery.namf.root or step.settings.can_discover else 0,
    )


def _subscribe(step: DeliveryStep) -> None:
    namf = step.record.delivery.namf
    callback = step.settings.sbi.root + N1_MESSAGE_CALLBACK.format(id=namf.callback_id)
    body = bodies.write({"n1MessageClass": "UPDP", "n1NotifyCallbackUri": callback})
    namf.subscribing = _post(step, SUBSCRIBE, "/n1-n2-messages/subscriptions", body)


def _subscription_uri(request: Outgoing, response: Response) -> str:
    if location := uris.resolve(request.uri, response.headers.get("location", "")):
        return location
    try:  # free5GC gives no Location.
        created = UeN1N2InfoSubscriptionCreatedData.model_validate_json(response.body)
    except ValidationError:
        return _UNNAMED if response.status == 201 else ""
    return f"{request.uri}/{quote(str(created.n1n2NotifySubscriptionId), safe='')}"


def _unsubscribe(
    step: DeliveryStep, subscription: str, association: str, queue: str, peer: Peer
) -> None:
    if subscription == _UNNAMED:
        return
    outbox.send(
        step,
        UNSUBSCRIBE,
        association,
        subscription,
        method="DELETE",
        peer=peer,
        queue=queue,
        retry=Retry.AFTER_CRASH,
        unsent_retries=UNSENT_RETRIES,
    )


def _transfer_n1(step: DeliveryStep, octets: bytes) -> int:
    container = {"n1MessageClass": "UPDP", "n1MessageContent": {"contentId": "n1"}}
    return _transfer(step, {"n1MessageContainer": container}, BodyPart("n1", NAS, octets))


def _transfer(step: DeliveryStep, container: Json, part: BodyPart) -> int:
    callback_id = step.record.delivery.namf.callback_id
    callback = FAILURE_CALLBACK.format(id=callback_id, transfer=outbox.next_id(step))
    root = {**container, "n1n2FailureTxfNotifURI": step.settings.sbi.root + callback}
    # free5GC reads the whole body as JSON if "application/json" is anywhere in the Content-Type.
    body = bodies.write(root, [part], with_type=step.settings.amf.flavor != "free5gc")
    return _post(step, TRANSFER, "/n1-n2-messages", body)
