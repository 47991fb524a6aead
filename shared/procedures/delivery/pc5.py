"""N2 PC5 policy for the NG-RAN (TS 29.525 4.2.2.3, 4.2.2.4), and what waits to be sent of it."""

from collections.abc import Mapping

from shared.procedures.delivery import backoff
from shared.procedures.delivery.state import Backoff, DeliveryStep, Failure, N2Policy
from shared.sbi.common import Json
from shared.sbi.multipart import BodyPart
from shared.sbi.namf import NGAP


def want(step: DeliveryStep, policies: Mapping[str, bytes], *, again: bool = False) -> None:
    known = step.record.delivery.n2
    for information_class, octets in policies.items():
        if again or information_class not in known or known[information_class].octets != octets:
            known[information_class] = N2Policy(octets)


def unsent(step: DeliveryStep) -> list[str]:
    delivery = step.record.delivery
    waiting = [name for name, policy in delivery.n2.items() if policy.transfer is None]
    return waiting if waiting and step.reached(delivery.n2_backoff.until) else []


def take(step: DeliveryStep, information_class: str, transfer: int) -> tuple[Json, BodyPart]:
    """Its N2InfoContent, and the binary part to which that refers."""
    policy = step.record.delivery.n2[information_class]
    policy.transfer = transfer
    content_id = f"n2-{information_class.lower()}"
    # NgapIeType has a value for V2X alone (TS 29.518 6.1.6.3.7).
    ie_type = {"ngapIeType": "PC5_QOS_PARA"} if information_class == "V2X" else {}
    step.note("n2_pc5_policy_sent", information_class=information_class)
    content = {**ie_type, "ngapData": {"contentId": content_id}}
    return content, BodyPart(content_id, NGAP, policy.octets)


def on_outcome(step: DeliveryStep, transfer: int, failure: Failure | None) -> None:
    delivery = step.record.delivery
    for information_class, policy in delivery.n2.items():
        if policy.transfer == transfer and failure:
            policy.transfer = None
            backoff.pause(step, delivery.n2_backoff, failure)
            step.warn(
                "n2_pc5_policy_failed", information_class=information_class, cause=failure.cause
            )
        elif policy.transfer == transfer and all(
            p.transfer is not None for p in delivery.n2.values()
        ):
            delivery.n2_backoff = Backoff()
