"""The service operations (TS 29.525 4.2), as far as they are the same at home and abroad."""

from abc import abstractmethod
from typing import NamedTuple, TypeVar

from shared.api import bodies
from shared.api.common import Json
from shared.api.namf import N1N2MsgTxfrFailureNotification
from shared.api.ue_policy import (
    Feature,
    PolicyAssociationRequest,
    PolicyAssociationUpdateRequest,
    Trigger,
    negotiate,
    subscribable,
)
from shared.association import doubts, dropped, lifetime, notify, triggers
from shared.association.state import Subscriptions
from shared.association.subscriber_policy import subscriber_policy
from shared.delivery import backoff, namf, pc5, ptis, supervision, supplier
from shared.delivery.state import Command, Delivery, Failure
from shared.nas.messages import (
    UE_PTIS,
    DeliveryResult,
    ManageUePolicyCommandReject,
    ManageUePolicyComplete,
    Message,
    UePolicyProvisioningRequest,
    UeStateIndication,
)
from shared.plmn import Plmn
from shared.policy.decision import Decision, UeFacts
from shared.runtime import outbox
from shared.runtime.procedures import Procedures, S
from shared.runtime.record import Held, Outgoing
from shared.runtime.step import Step
from shared.sbi.message import Response
from shared.sbi.multipart import BodyPart
from shared.sbi.problem import ProblemError
from shared.udr import mirror
from shared.ue_policy import context, eps_ursp, features, roster, view
from shared.ue_policy.facts import facts
from shared.ue_policy.state import FORMAT, UeAssociation, UeRecord

R = TypeVar("R", bound=UeRecord)

CREATE, UPDATE, DELETE = "create", "update", "delete"


class Plan(NamedTuple):
    """What our own policy wants for the UE now."""

    decision: Decision
    changes: list[supplier.Change]


class UePolicyProducer(Procedures[R, S]):
    kind = "ue"
    format = FORMAT

    # What each PCF adds.

    @abstractmethod
    def create(self, step: Step[R, S], request: PolicyAssociationRequest) -> None:
        """Npcf_UEPolicyControl_Create (4.2.2)."""

    @abstractmethod
    def deliver(self, step: Step[R, S], association: UeAssociation, plan: Plan) -> None:
        """Send what waits."""

    @abstractmethod
    def on_provisioning_request(
        self, step: Step[R, S], association: UeAssociation, request: UePolicyProvisioningRequest
    ) -> None: ...

    @abstractmethod
    def on_report(
        self, step: Step[R, S], update: PolicyAssociationUpdateRequest, met: set[str]
    ) -> int | None:
        """The consumer has reported on the UE. Return a request that our answer should wait for."""

    @abstractmethod
    def udr_needs(self, step: Step[R, S], association: UeAssociation) -> mirror.Needs: ...

    @abstractmethod
    def extend(
        self, step: Step[R, S], association: UeAssociation, ue: UeFacts, local: Decision
    ) -> Decision:
        """Add what the UDR says to what the policy file decides."""

    def on_result(self, step: Step[R, S], command: Command, result: DeliveryResult) -> None:
        supplier.on_result(step, command, result)

    def on_failure(self, step: Step[R, S], command: Command | None, failure: Failure) -> None:
        """With no command, it is the N1 subscription that failed, and nothing can be delivered."""
        delivery = step.record.delivery
        if step.record.association:
            step.record.association.connect_state = None
        for failed in [command] if command else list(delivery.commands):
            supervision.fail(step, failed, failure)
        if not command:
            step.warn("subscription_failed", cause=failure.cause)
            step.record.last_failure = (step.now, failure.cause)
            delivery.provisioning_rejects.clear()
            backoff.pause(step, delivery.backoff, failure)
            if pc5.unsent(step):
                backoff.pause(step, delivery.n2_backoff, failure)

    def subscriptions(
        self, step: Step[R, S], association: UeAssociation, plan: Plan
    ) -> Subscriptions:
        wanted = set(plan.decision.triggers)
        if backoff.awaits_connection(step):
            wanted.add(Trigger.CON_STATE_CH)
        allowed = subscribable(association.features)
        return triggers.subscriptions(wanted & allowed, plan.decision.pras)

    def provide(
        self, step: Step[R, S], association: UeAssociation, plan: Plan
    ) -> tuple[Json, list[BodyPart]]:
        """What a 201 or a 200 says beside `suppFeat` or `resourceUri`."""
        return triggers.tell(step, association, self.subscriptions(step, association, plan)), []

    def stop_delivering(self, step: Step[R, S]) -> int | None:
        """The association ends or is superseded. Return a request that a 204 should wait for."""
        namf.detach(step)
        mirror.close(step)
        for command in list(step.record.delivery.commands):
            supervision.close(step, command)
        step.record.delivery = Delivery()
        return None

    def end(self, step: Step[R, S], association: UeAssociation) -> int | None:
        awaited = self.stop_delivering(step) if association is step.record.association else None
        roster.remove(step, association)
        return awaited

    # The consumer's requests.

    def admit(
        self, step: Step[R, S], request: PolicyAssociationRequest, home: Plmn, serving: Plmn
    ) -> tuple[UeAssociation, Message | None]:
        """The first half of Create. Also return the UE's message, if the request has one."""
        outbox.require_room(step, share=2)  # It sets a term to what waits, so it gets more room.
        message = context.message_in_create(request)
        dropped.log(step, request.dropped)
        if step.record.association:
            self.stop_delivering(step)
        association = UeAssociation(
            id=step.new_id(),
            features=negotiate(request.suppFeat, features.supported(step.settings)),
            notification_uris=context.notification_uris(step, request),
            created=step.now,
            seen=step.now,
            request=request,
            home_plmn=home,
            serving_plmn=serving,
        )
        roster.add(step, association)
        indication = message if isinstance(message, UeStateIndication) else None
        context.on_registration(step, request.pei, indication)
        return association, message

    def created(self, step: Step[R, S], association: UeAssociation) -> Response:
        """The second half of Create."""
        provided, parts = self._provide_if_current(step, association)
        association.announced = True
        association.last_changes = []  # Without the 201, the consumer would not know the resource.
        body = bodies.write({**provided, "suppFeat": f"{association.features:x}"}, parts)
        return bodies.respond(201, body, {"location": association.uri(step.settings)})

    def read(self, step: Step[R, S], association_id: str) -> None:
        resource = view.resource(roster.require(step, association_id))
        step.reply(bodies.respond(200, bodies.write(resource)))

    def update(
        self, step: Step[R, S], association_id: str, update: PolicyAssociationUpdateRequest
    ) -> None:
        """Npcf_UEPolicyControl_Update (4.2.3)."""
        association = roster.require(step, association_id)
        messages = context.messages_in_update(update)
        lifetime.touch(step, association)
        doubts.on_update(step, association, update)
        eps_ursp.on_update(step, association, update)
        met = context.observed(association, update)
        context.apply(step, association, update)
        awaited = None
        if association is step.record.association:
            for message in messages:
                self.on_ue_message(step, association, message)
            awaited = self.on_report(step, update, met)
            if association.restate and update.notificationUri:  # So the new AMF reports at once.
                wanted = self.subscriptions(step, association, self.plan(step, association))
                triggers.provision(step, association, wanted, again=True)
        if awaited:
            step.hold(UPDATE, association.id, step.settings.sbi.answer_wait, awaited)
        else:
            step.reply(self._updated(step, association.id))

    def delete(self, step: Step[R, S], association_id: str) -> None:
        """Npcf_UEPolicyControl_Delete (4.2.5)."""
        association = roster.require(step, association_id)
        if eps_ursp.applies(step, association):
            eps_ursp.hold_deletion(step, association)
        elif awaited := self.end(step, association):
            step.hold(DELETE, association.id, step.settings.sbi.answer_wait, awaited)
        else:
            step.reply(Response(204))

    def answer_held(self, step: Step[R, S], held: Held) -> Response:
        association = roster.find(step, held.association)
        if held.operation == CREATE:
            replaced = ProblemError(409, None, "Later creates for the SUPI have replaced this one.")
            return self.created(step, association) if association else replaced.response()
        if held.operation == UPDATE:
            return self._updated(step, held.association)
        if association and eps_ursp.ends_association(held):
            self.end(step, association)
        return Response(204)

    # The AMF's callbacks.

    def n1_message_notify(self, step: Step[R, S], callback_id: str, message: Message) -> None:
        """TS 29.518 5.2.2.3.5."""
        association = roster.called_back(step, callback_id)
        lifetime.touch(step, association)
        self.on_ue_message(step, association, message)
        step.reply(Response(204))

    def transfer_failure_notify(
        self,
        step: Step[R, S],
        callback_id: str,
        transfer: int,
        body: N1N2MsgTxfrFailureNotification,
    ) -> None:
        """TS 29.518 5.2.2.3.2."""
        roster.called_back(step, callback_id)
        if not self._on_transfer_failure(step, transfer, Failure(body.cause, body.retryAfter)):
            step.note("failure_notification_ignored", cause=body.cause)
        step.reply(Response(204))

    def on_ue_message(self, step: Step[R, S], association: UeAssociation, message: Message) -> None:
        match message:
            case ManageUePolicyComplete() | ManageUePolicyCommandReject():
                command = supervision.find(step, message.pti)
                if not command:  # R11, TS 24.501 D.8.3
                    step.note("result_ignored", **{step.record.PTI_NAME: message.pti})
                    ptis.rest(step, message.pti, step.now)
                    return
                outcome = "complete" if isinstance(message, ManageUePolicyComplete) else "rejected"
                step.note(f"command_{outcome}", **supervision.log_fields(step, command))
                supervision.close(step, command, answered=True)
                self.on_result(step, command, message)
            case UePolicyProvisioningRequest() if message.pti in UE_PTIS:
                step.note("provisioning_requested", ue_pti=message.pti)
                self.on_provisioning_request(step, association, message)
            case _:  # TS 24.501 D.8.3, D.8.4
                step.note("ue_message_ignored", message=message.NAME, ue_pti=message.pti)
                return
        backoff.on_reachable(step)

    # Answers to our requests, and timers.

    def on_answer(self, step: Step[R, S], request: Outgoing, response: Response | None) -> None:
        association = roster.find(step, request.association)
        if request.operation == namf.SUBSCRIBE:
            if failure := namf.on_subscribed(step, request, response):
                self.on_failure(step, None, failure)
        elif request.operation == namf.TRANSFER:
            if failure := namf.on_transferred(step, request, response):
                self._on_transfer_failure(step, request.id, failure)
        elif request.operation in mirror.OPERATIONS:
            mirror.on_answer(step, request, response)
        elif association and request.operation in notify.OPERATIONS:
            self.on_notified(step, association, request, response)

    def on_notified(
        self,
        step: Step[R, S],
        association: UeAssociation,
        request: Outgoing,
        response: Response | None,
    ) -> None:
        address = association.notification_uris[:1]
        notify.on_answer(step, association, request, response)
        doubts.on_answer(association, request, response)
        if address != association.notification_uris[:1]:
            context.on_alternate_address(step, association)
        lifetime.on_answer(step, association, request, response)
        if response and response.status == 200 and association.features & Feature.ImmediateReport:
            values = context.read_immediate_report(step, response)
            met = context.observed(association, values)
            context.apply(step, association, values)
            if association is step.record.association:
                self.on_immediate_report(step, request, values, met)

    def on_immediate_report(
        self,
        step: Step[R, S],
        request: Outgoing,
        values: PolicyAssociationUpdateRequest,
        met: set[str],
    ) -> None:
        self.on_report(step, values, met)

    def advance(self, step: Step[R, S]) -> None:
        while (association := step.record.association) and lifetime.is_over(step, association):
            step.note("association_expired")
            self.end(step, association)
        roster.expire_superseded(step)
        if association:
            for command in supervision.expire(step):
                self.on_unanswered(step, command)
            plan = self.plan(step, association)
            self.deliver(step, association, plan)
            triggers.provision(step, association, self.subscriptions(step, association, plan))

    def on_unanswered(self, step: Step[R, S], command: Command) -> None:
        """T3501 or the window has closed the command."""

    def decide(self, step: Step[R, S], association: UeAssociation) -> Decision:
        ue = facts(step, association)
        local = step.policy.decide(ue, subscriber_policy(step))
        if not step.settings.has_udr:
            mirror.forget(step)
            return local
        mirror.advance(step, self.udr_needs(step, association))
        return self.extend(step, association, ue, local)

    def plan(self, step: Step[R, S], association: UeAssociation) -> Plan:
        decision = self.decide(step, association)
        changes = [] if association.termination else supplier.pending(step, decision.sections)
        return Plan(decision, changes)

    def describe(self, step: Step[R, S]) -> Json:
        """The subscriber, as the admin API shows it."""
        association = step.record.association
        return view.describe(step, self.plan(step, association).decision if association else None)

    def keep_for(self, step: Step[R, S]) -> float | None:
        if step.record.policy:
            return None
        if step.record.sections:
            return step.settings.delivery.remember
        return step.settings.delivery.window if step.record.resting_ptis else 0.0

    def _on_transfer_failure(self, step: Step[R, S], transfer: int, failure: Failure) -> bool:
        pc5.on_outcome(step, transfer, failure)
        command = supervision.find_by_transfer(step, transfer)
        if command:
            self.on_failure(step, command, failure)
        return command is not None

    def _provide_if_current(
        self, step: Step[R, S], association: UeAssociation | None
    ) -> tuple[Json, list[BodyPart]]:
        if not association or association is not step.record.association:
            return {}, []
        return self.provide(step, association, self.plan(step, association))

    def _updated(self, step: Step[R, S], association_id: str) -> Response:
        """The update was accepted, even if the association has ended while we held it."""
        provided, parts = self._provide_if_current(step, roster.find(step, association_id))
        root = {"resourceUri": UeAssociation.uri_of(association_id, step.settings), **provided}
        return bodies.respond(200, bodies.write(root, parts))
