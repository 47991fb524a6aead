"""The parts of the service operations (TS 29.525 4.2) that are alike at the V-PCF and the H-PCF.

vpcf/procedures.py and hpcf/procedures.py put them in order.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

from shared.config.settings import Settings
from shared.nas.messages import UE_PTIS, Message, UePolicyProvisioningRequest, UeStateIndication
from shared.plmn import Plmn
from shared.policy.decision import Decision
from shared.procedures.association import lifetime, notify, triggers, unconfirmed
from shared.procedures.association.state import Subscriptions
from shared.procedures.delivery import backoff, namf, own_sections, pc5, supervision
from shared.procedures.delivery.state import Command, Delivery, Failure
from shared.procedures.udr import nudr_dr
from shared.procedures.ue_policy import associations, context, eps_ursp
from shared.procedures.ue_policy.facts import slice_nodes
from shared.procedures.ue_policy.state import UeAssociation, UeRecord, UeStep
from shared.sbi import bodies
from shared.sbi.common import Json
from shared.sbi.message import Response
from shared.sbi.multipart import BodyPart
from shared.sbi.namf import N1N2MsgTxfrFailureNotification
from shared.sbi.problem import ProblemError
from shared.sbi.ue_policy import (
    AMF_TRIGGERS,
    N2_PC5_FEATURES,
    SUPPORTED,
    Feature,
    PolicyAssociationRequest,
    PolicyAssociationUpdateRequest,
    Trigger,
    negotiate,
    subscribable,
)
from shared.step import outbox
from shared.step.record import Outgoing
from shared.step.service import S, Service
from shared.step.step import Step

U = TypeVar("U", bound=UeRecord)


@dataclass(frozen=True, kw_only=True)
class UePolicyControl(Service[U, S]):
    """One PCF's procedures. A `str` is the identifier in the path of the request."""

    create: Callable[[Step[U, S], PolicyAssociationRequest], None]
    update: Callable[[Step[U, S], str, PolicyAssociationUpdateRequest], None]
    n1_message_notify: Callable[[Step[U, S], str, Message], None]
    transfer_failure_notify: Callable[[Step[U, S], str, int, N1N2MsgTxfrFailureNotification], None]
    describe: Callable[[Step[U, S]], Json]  # The subscriber, as the admin API shows it.


class Plan(NamedTuple):
    """What our own policy wants for the UE now, and the instructions that would bring it about."""

    decision: Decision
    changes: list[own_sections.Change]


class Undelivered(NamedTuple):
    """With no command, it is the N1 subscription that failed, and nothing can be delivered."""

    command: Command | None
    failure: Failure


class Report(NamedTuple):
    """What the consumer says of the UE, and the triggers that this meets."""

    values: PolicyAssociationUpdateRequest
    met: set[str]


# Create (TS 29.525 4.2.2)


def supported_features(settings: Settings) -> int:
    """TS 29.525 5.8: EpsUrsp is supported only if the configuration enables it."""
    return SUPPORTED | (Feature.EpsUrsp if settings.eps_ursp.enabled else 0)


def accept_create(step: UeStep, request: PolicyAssociationRequest) -> Message | None:
    """Return the UE's message, if the request has one. Raises ProblemError."""
    current = step.record.association
    if current and current.created > step.now - step.waited:  # It may be of a later create.
        step.refuse_if_late("create")
    # A create sets a deadline for the requests that wait, so it gets more room than others.
    outbox.require_room(step, share=2)
    step.warn_dropped(request.dropped)
    return context.message_in_create(request)


def add_association(
    step: UeStep,
    request: PolicyAssociationRequest,
    message: Message | None,
    *,
    home: Plmn,
    serving: Plmn,
) -> UeAssociation:
    association = UeAssociation(
        id=step.new_id(),
        features=negotiate(request.suppFeat, supported_features(step.settings)),
        notification_uris=context.notification_uris(step, request),
        created=step.now,
        seen=step.now,
        request=request,
        home_plmn=home,
        serving_plmn=serving,
    )
    associations.add(step, association)
    indication = message if isinstance(message, UeStateIndication) else None
    context.on_registration(step, request.pei, indication)
    return association


def created(
    step: UeStep, association: UeAssociation, provided: Json, parts: Sequence[BodyPart] = ()
) -> Response:
    association.announced = True
    association.last_changes = []  # Without the 201, the consumer would not know the resource.
    body = bodies.write({**provided, "suppFeat": f"{association.features:x}"}, parts)
    return bodies.respond(201, body, {"location": association.uri(step.settings)})


def replaced() -> Response:
    return ProblemError(409, None, "Later creates for the SUPI have replaced this one.").response()


def read(step: UeStep, association_id: str) -> None:
    """TS 29.525 5.3.3.3.1."""
    association = associations.require(step, association_id)
    resource = {"request": association.request, **association.told.attributes}
    resource["suppFeat"] = f"{association.features:x}"
    step.reply(bodies.respond(200, bodies.write(resource)))


# Delivery (TS 29.525 4.2.2.2.1.0)


def plan(step: UeStep, association: UeAssociation, decision: Decision) -> Plan:
    changes = [] if association.termination else own_sections.pending(step, decision.sections)
    return Plan(decision, changes)


def provisioning_request(step: UeStep, message: Message) -> UePolicyProvisioningRequest | None:
    """The message, if it is a valid request. Others are ignored (TS 24.501 D.8.3, D.8.4)."""
    if isinstance(message, UePolicyProvisioningRequest) and message.pti in UE_PTIS:
        step.note("provisioning_requested", ue_pti=message.pti)
        backoff.on_reachable(step)
        return message
    step.note("ue_message_ignored", message=message.NAME, ue_pti=message.pti)
    return None


def on_namf_answer(
    step: UeStep, request: Outgoing, response: Response | None
) -> Undelivered | None:
    if request.operation == namf.SUBSCRIBE:
        if failure := namf.on_subscribed(step, request, response):
            _fail_subscription(step, failure)
            return Undelivered(None, failure)
    elif request.operation == namf.TRANSFER and (
        failure := namf.on_transferred(step, request, response)
    ):
        return _fail_transfer(step, request.id, failure)
    return None


def on_failure_notification(
    step: UeStep, transfer: int, body: N1N2MsgTxfrFailureNotification
) -> Undelivered | None:
    undelivered = _fail_transfer(step, transfer, Failure(body.cause, body.retryAfter))
    if not undelivered:
        step.note("failure_notification_ignored", cause=body.cause)
    elif body.cause == namf.UE_NOT_RESPONDING:
        step.record.delivery.namf.paging_failed = True
    return undelivered


def fail(step: UeStep, commands: list[Command], failure: Failure) -> None:
    """The commands have not reached the UE, so we no longer know whether it is connected."""
    if step.record.association:
        step.record.association.connect_state = None
    for command in commands:
        supervision.fail(step, command, failure)


def _fail_transfer(step: UeStep, transfer: int, failure: Failure) -> Undelivered | None:
    pc5.on_outcome(step, transfer, failure)
    command = supervision.find_by_transfer(step, transfer)
    if not command:
        return None
    fail(step, [command], failure)
    return Undelivered(command, failure)


def _fail_subscription(step: UeStep, failure: Failure) -> None:
    delivery = step.record.delivery
    fail(step, list(delivery.commands), failure)
    step.warn("subscription_failed", cause=failure.cause)
    step.record.last_failure = (step.now, failure.cause)
    delivery.provisioning_rejects.clear()
    backoff.pause(step, delivery.backoff, failure)
    if pc5.unsent(step):
        backoff.pause(step, delivery.n2_backoff, failure)


# Update (TS 29.525 4.2.3)


def apply_update(
    step: UeStep, association: UeAssociation, update: PolicyAssociationUpdateRequest
) -> Report:
    lifetime.touch(step, association)
    unconfirmed.on_update(step, association, update)
    eps_ursp.on_update(step, association, update)
    is_asked = Trigger.FEAT_RENEG in (update.triggers or ())
    if (
        is_asked
        and update.suppFeat is not None
        and association.features & Feature.FeatureRenegotiation
    ):
        _renegotiate(step, association, update.suppFeat)
    return _apply(step, association, update)


def _renegotiate(step: UeStep, association: UeAssociation, supp_feat: str) -> None:
    """A new AMF has other features (TS 29.525 4.2.3.4)."""
    association.features = negotiate(supp_feat, supported_features(step.settings))
    association.renegotiated = True
    # It was written for the old features, and our answer replaces it.
    outbox.withdraw(step, notify.pending(step, association, notify.TRIGGERS))
    if association is step.record.association:
        n2 = step.record.delivery.n2
        for name in [name for name in n2 if not association.features & N2_PC5_FEATURES[name]]:
            del n2[name]


def own_triggers(step: UeStep, association: UeAssociation, decision: Decision) -> Subscriptions:
    """The policy control request triggers that this PCF needs for itself (TS 29.525 4.2.3.2)."""
    wanted = set(decision.triggers)
    if backoff.awaits_connection(step):
        wanted.add(Trigger.CON_STATE_CH)
    if association.request.confSnssais and slice_nodes(association):
        wanted.add(Trigger.CONF_NSSAI_CH)
    if association.over_n24:
        wanted -= AMF_TRIGGERS
    return triggers.subscriptions(wanted & subscribable(association.features), decision.pras)


def updated(
    step: UeStep, association_id: str, provided: Json, parts: Sequence[BodyPart] = ()
) -> Response:
    root = {"resourceUri": UeAssociation.uri_of(association_id, step.settings), **provided}
    association = associations.find(step, association_id)
    if association and association.renegotiated:
        association.renegotiated = False
        root |= association.told.attributes | {"suppFeat": f"{association.features:x}"}
        if association.told.pras:  # With the nulls that remove areas.
            root["pras"] = (provided.get("pras") or {}) | association.told.pras
    return bodies.respond(200, bodies.write(root, parts))


def _apply(
    step: UeStep, association: UeAssociation, values: PolicyAssociationUpdateRequest
) -> Report:
    met = context.observed(association, values)
    context.apply(step, association, values)
    return Report(values, met)


# UpdateNotify (TS 29.525 4.2.4)


def on_notification_answer(
    step: UeStep, association: UeAssociation, request: Outgoing, response: Response | None
) -> Report | None:
    """Return the immediate report, if the answer has one."""
    address = association.notification_uris[:1]
    notify.on_answer(step, association, request, response)
    unconfirmed.on_answer(association, request, response)
    if address != association.notification_uris[:1]:
        context.on_alternate_address(step, association)
    lifetime.on_answer(step, association, request, response)
    if response and response.status == 200 and association.features & Feature.ImmediateReport:
        return _apply(step, association, context.read_immediate_report(step, response))
    return None


# Delete (TS 29.525 4.2.5)


def has_expired(step: UeStep, association: UeAssociation) -> bool:
    if is_over := lifetime.is_over(step, association):
        step.note("association_expired")
    return is_over


def stop_delivering(step: UeStep) -> None:
    """The association that delivers has ended, or another supersedes it."""
    namf.detach(step)
    nudr_dr.close(step)
    for command in list(step.record.delivery.commands):
        supervision.abandon(step, command)
    step.record.delivery = Delivery()
