"""The way to a roaming UE: `uePolicy` in a response or a notification (TS 29.525 4.2.2.2.1.0)."""

from hpcf.state import HomeStep
from shared.procedures.association import notify
from shared.procedures.delivery import own_sections, pc5, supervision
from shared.procedures.ue_policy.state import UeAssociation
from shared.sbi.common import Json, to_base64
from shared.sbi.multipart import BodyPart
from shared.sbi.ue_policy import N2_PC5_ATTRIBUTES
from shared.step import outbox


def take_policy(
    step: HomeStep,
    association: UeAssociation,
    changes: list[own_sections.Change],
    request: int | None,
) -> tuple[Json, list[BodyPart]]:
    """The next message for the UE, and N2 PC5 policy. With no `request`, they go in a response."""
    attributes: Json = {}
    parts: list[BodyPart] = []
    if notify.pending(step, association, notify.POLICY):
        return attributes, parts
    rejects = step.record.delivery.provisioning_rejects
    if rejects:
        attributes["uePolicy"] = to_base64(rejects.pop(0))
    elif command := supervision.next_resend(step) or own_sections.next_command(step, changes):
        supervision.transmitted(step, command, request)
        attributes["uePolicy"] = to_base64(command.octets)
    for information_class in pc5.unsent(step):
        content, part = pc5.take(step, information_class, request or 0)
        attributes[N2_PC5_ATTRIBUTES[information_class]] = content
        parts.append(part)
    return attributes, parts


def notify_policy(
    step: HomeStep, association: UeAssociation, changes: list[own_sections.Change]
) -> None:
    """TS 29.525 4.2.4.2."""
    if association.notification_uris:
        attributes, parts = take_policy(step, association, changes, outbox.next_id(step))
        if attributes:
            notify.send(step, association, notify.POLICY, attributes, parts)


def takes_n2_pc5(step: HomeStep, association: UeAssociation) -> bool:
    """N24 has no standard way to carry the binary, so the partner must have agreed to ours."""
    partners = step.settings.partners
    return any(p.n2_pc5_multipart and association.serving_plmn in p.plmns for p in partners)
