"""Npcf_UEPolicyControl for this network's subscribers: to a V-PCF, or at home to an AMF."""

from hpcf import n24, provisioning
from hpcf.settings import HpcfSettings
from hpcf.state import HomeRecord, HomeStep
from hpcf.udr import data, outcomes, write_back
from hpcf.udr.derive import Derived, derive, has_bounds, safe_changes
from shared.api.common import Json
from shared.api.ue_policy import (
    PC5_FEATURES,
    PolicyAssociationRequest,
    PolicyAssociationUpdateRequest,
)
from shared.association import lifetime, notify
from shared.delivery import namf, pc5, supplier
from shared.delivery.state import Failure
from shared.nas.codec import decode
from shared.nas.messages import UePolicyProvisioningRequest, UeStateIndication
from shared.policy.decision import Decision, UeFacts
from shared.runtime.record import Held, Outgoing
from shared.runtime.step import AnyStep
from shared.sbi.message import Response
from shared.sbi.multipart import BodyPart
from shared.sbi.problem import ProblemError
from shared.udr import mirror
from shared.ue_policy import consumer, context, roster
from shared.ue_policy.producer import CREATE, Plan, UePolicyProducer
from shared.ue_policy.state import UeAssociation

OVERTAKING = 1.0  # For so long, a 404 may only mean that our notification came before our 201.


class HomePcf(UePolicyProducer[HomeRecord, HpcfSettings]):
    record_type = HomeRecord

    def create(self, step: HomeStep, request: PolicyAssociationRequest) -> None:
        if not is_subscriber(step, request.supi):
            raise ProblemError(400, "USER_UNKNOWN", "This network has no such subscriber.")
        home = serving = step.settings.plmn
        if not consumer.is_amf(request, step.caller, step.settings):
            serving = consumer.visited_network(request, step.caller, step.settings)
        is_stranger = not step.record.sections
        association, message = self.admit(step, request, home, serving)
        if serving == home:
            context.attach_amf(step, association)
        else:
            association.consumer_plmn = serving
        if step.settings.has_udr:
            # A V-PCF will wait for us only as long as we would wait for it.
            wait = step.settings.sbi.answer_wait / 2
            listed = isinstance(message, UeStateIndication)
            step.hold(CREATE, association.id, wait, None, stranger=is_stranger, listed=listed)
        else:
            step.reply(self.created(step, association))

    def created(self, step: HomeStep, association: UeAssociation) -> Response:
        octets = association.request.uePolReq
        message = decode(octets) if octets and association is step.record.association else None
        if isinstance(message, UePolicyProvisioningRequest):
            self.on_ue_message(step, association, message)
        return super().created(step, association)

    def update(
        self, step: HomeStep, association_id: str, update: PolicyAssociationUpdateRequest
    ) -> None:
        """A proxy's copy of a create gets an association that the V-PCF never hears of."""
        used, current = roster.require(step, association_id), step.record.association
        is_twin = current and used.over_n24 and used.notification_uris == current.notification_uris
        if current and used is not current and is_twin:
            self.stop_delivering(step)
            roster.resume(step, used)
        super().update(step, association_id, update)

    def udr_needs(self, step: HomeStep, association: UeAssociation) -> mirror.Needs:
        return data.needs(step, association)

    def extend(
        self, step: HomeStep, association: UeAssociation, ue: UeFacts, local: Decision
    ) -> Decision:
        return derive(step, association, ue, local)

    def on_answer(self, step: HomeStep, request: Outgoing, response: Response | None) -> None:
        super().on_answer(step, request, response)
        association = step.record.association
        if association and request.operation in (mirror.READ, mirror.SUBSCRIBE):
            mirror.advance(step, data.needs(step, association))  # One answer may call for more.
            for held in step.record.held:
                if held.operation == CREATE and mirror.is_settled(step):
                    held.deadline = step.now

    def answer_held(self, step: HomeStep, held: Held) -> Response:
        is_current = held.operation == CREATE and held.association == step.record.association_id
        if is_current and step.record.association and mirror.lacks_user(step):
            self.end(step, step.record.association)
            return ProblemError(400, "USER_UNKNOWN", "The UDR has no such subscriber.").response()
        if is_current and held.context["stranger"] and step.record.udr.is_complete:
            write_back.adopt_notes(step, listed=held.context["listed"])
        return super().answer_held(step, held)

    def plan(self, step: HomeStep, association: UeAssociation) -> Plan:
        is_unknown = association.announced and mirror.lacks_user(step)
        if is_unknown or not is_subscriber(step, step.record.supi):
            lifetime.terminate(step, association, "UE_SUBSCRIPTION")
        plan = super().plan(step, association)
        if step.settings.has_udr:
            plan = plan._replace(changes=safe_changes(step, plan.changes))
        if not association.over_n24 or n24.takes_n2_pc5(step, association):
            pc5.want(step, plan.decision.n2_pc5)
        else:
            step.record.delivery.n2.clear()
        return plan

    def provide(
        self, step: HomeStep, association: UeAssociation, plan: Plan
    ) -> tuple[Json, list[BodyPart]]:
        subscriptions, parts = super().provide(step, association, plan)
        if not association.over_n24:
            return subscriptions, parts
        policy, parts = n24.take_policy(step, association, plan.changes, None)
        return policy | subscriptions, parts

    def deliver(self, step: HomeStep, association: UeAssociation, plan: Plan) -> None:
        if not association.announced:
            return
        if isinstance(plan.decision, Derived) and has_bounds(step) and not mirror.lacks_user(step):
            write_back.note_policy_set(step, plan.decision.derivation)
            write_back.note_transfers(step, plan.decision.derivation)
            outcomes.report(step, plan.decision.derivation)
        if association.over_n24:
            n24.advance(step, association, plan.changes)
        else:
            namf.advance(
                step,
                lambda: supplier.next_command(step, plan.changes),
                waiting=supplier.is_ready(step, plan.changes),
                listen=bool(association.features & PC5_FEATURES),
            )

    def on_provisioning_request(
        self, step: HomeStep, association: UeAssociation, request: UePolicyProvisioningRequest
    ) -> None:
        provisioning.answer(step, association, request, lambda: self.decide(step, association))

    def on_report(
        self, step: HomeStep, update: PolicyAssociationUpdateRequest, met: set[str]
    ) -> None:
        if notice := update.uePolTransFailNotif:
            for command in [c for c in step.record.delivery.commands if c.pti in notice.ptis]:
                self.on_failure(step, command, Failure(notice.cause, notice.retryAfter))

    def on_notified(
        self,
        step: HomeStep,
        association: UeAssociation,
        request: Outgoing,
        response: Response | None,
    ) -> None:
        super().on_notified(step, association, request, response)
        if request.operation == notify.POLICY:
            failure = None if response and response.ok else Failure("UNSPECIFIED")
            pc5.on_outcome(step, request.id, failure)
        is_disowned = association.over_n24 and response is not None and response.status == 404
        if is_disowned and step.now > association.created + OVERTAKING:
            self.end(step, association)

    def end(self, step: HomeStep, association: UeAssociation) -> None:
        super().end(step, association)
        # A create that the V-PCF had given up may have come last, and displaced the real one.
        superseded = step.record.superseded
        if not step.record.association and superseded and superseded[-1].over_n24:
            roster.resume(step, superseded[-1])


def is_subscriber(step: AnyStep, supi: str) -> bool:
    """An SNPN's NAIs and wireline identifiers show no PLMN, so they count only if listed."""
    if supi.startswith("imsi-") or not step.policy.lists_subscribers:
        return step.settings.plmn.issued(supi) and step.policy.knows(supi)
    return step.policy.knows(supi)
