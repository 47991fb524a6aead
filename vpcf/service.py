"""Npcf_UEPolicyControl for inbound roamers: producer for the AMF, consumer of home."""

from shared import storable
from shared.api import bodies
from shared.api.common import WIRELINE_RAT_TYPES, Json
from shared.api.ue_policy import (
    PC5_FEATURES,
    Feature,
    PolicyAssociationRequest,
    PolicyAssociationUpdateRequest,
)
from shared.association import lifetime, triggers
from shared.association.state import Subscriptions
from shared.delivery import namf, supplier
from shared.delivery.state import Command, Failure
from shared.nas.codec import encode
from shared.nas.messages import UE_PTIS, DeliveryResult, UePolicyProvisioningRequest
from shared.policy.decision import Decision, UeFacts
from shared.runtime import outbox
from shared.runtime.record import Held, Outgoing
from shared.sbi.message import Response
from shared.sbi.problem import ProblemError
from shared.udr.mirror import READ, Needs
from shared.ue_policy import context, roster
from shared.ue_policy.producer import CREATE, Plan, UePolicyProducer
from shared.ue_policy.state import UeAssociation
from vpcf import n24, provisions, relay, reports, subscriptions, udr, ue_requests
from vpcf.settings import VpcfSettings
from vpcf.state import MAX_EARLY, Provision, Roaming, VisitedRecord, VisitedStep

UPDATE_NOTIFY, TERMINATE = "update notify", "terminate"


class VisitedPcf(UePolicyProducer[VisitedRecord, VpcfSettings]):
    record_type = VisitedRecord

    # The AMF's side.

    def create(self, step: VisitedStep, request: PolicyAssociationRequest) -> None:
        """Ask home first, but only for so long (R15)."""
        if not step.admits(step.settings.plmn):
            raise ProblemError(403, None, "Only this network's AMFs can create an association.")
        partner = step.settings.partner_of(request.supi)
        if not partner:
            raise ProblemError(400, "USER_UNKNOWN", "The SUPI is of no roaming partner.")
        if request.ratType in WIRELINE_RAT_TYPES:
            detail = "There is no roaming over wireline access (TS 29.525 B.2.1.2)."
            raise ProblemError(400, "ERROR_REQUEST_PARAMETERS", detail)
        association, message = self.admit(step, request, partner.plmn, step.settings.plmn)
        context.attach_amf(step, association)
        if isinstance(message, UePolicyProvisioningRequest):
            if association.features & PC5_FEATURES and message.pti in UE_PTIS:
                ue_requests.expect_answer(step, message.pti)  # It goes home in the create.
            else:
                self.on_ue_message(step, association, message)
        n24.advance(step, association)
        step.hold(CREATE, association.id, step.settings.sbi.answer_wait, step.record.home.creating)

    def on_report(
        self, step: VisitedStep, update: PolicyAssociationUpdateRequest, met: set[str]
    ) -> int | None:
        awaited = n24.forward(step, update, met)
        if awaited:
            outbox.require_room(step)
        return awaited

    def on_immediate_report(
        self,
        step: VisitedStep,
        request: Outgoing,
        values: PolicyAssociationUpdateRequest,
        met: set[str],
    ) -> None:
        """What our answer to home's notification is about to carry needs no update."""
        for held in step.record.held:
            if held.awaits == request.id and step.now < held.deadline:
                met = met.difference(held.context.get("report", ()))
        n24.forward(step, values, met)

    def on_provisioning_request(
        self, step: VisitedStep, association: UeAssociation, request: UePolicyProvisioningRequest
    ) -> None:
        ue_requests.forward(step, association, encode(request))

    def subscriptions(
        self, step: VisitedStep, association: UeAssociation, plan: Plan
    ) -> Subscriptions:
        return subscriptions.union(step.record.home, super().subscriptions(step, association, plan))

    def udr_needs(self, step: VisitedStep, association: UeAssociation) -> Needs:
        return udr.needs(step, association)

    def extend(
        self, step: VisitedStep, association: UeAssociation, ue: UeFacts, local: Decision
    ) -> Decision:
        return udr.extend(step, association, ue, local)

    # Home's side.

    def update_notify(self, step: VisitedStep, callback_id: str, provision: Provision) -> None:
        """Npcf_UEPolicyControl_UpdateNotify (4.2.4.2)."""
        association, home = _notified(step, callback_id), step.record.home
        if step.waited > step.settings.sbi.timeout:  # Home may since have sent what replaces it.
            raise ProblemError(504, "TIMED_OUT_REQUEST", "The notification waited too long here.")
        if home.creating:
            _keep_until_created(step, provision)
            step.reply(Response(204))
            return
        if provision.ue_policy is None:  # A command's result always finds room.
            outbox.require_room(step)
        new = provisions.apply(step, association, provision)
        if not home.features & Feature.ImmediateReport:
            provisions.report_known(step, association, new)
            new = set()
        awaited = None
        if provision.triggers is not None or provision.pras is not None:
            wanted = self.subscriptions(step, association, self.plan(step, association))
            awaited = triggers.provision(step, association, wanted)
        wait = step.settings.sbi.answer_wait if awaited else 0.0
        step.hold(UPDATE_NOTIFY, association.id, wait, awaited, report=sorted(new))

    def terminate_notify(self, step: VisitedStep, callback_id: str, cause: str) -> None:
        """Pass home's request on. The AMF's DELETE then brings ours (4.2.4.3)."""
        association = _notified(step, callback_id)
        if step.record.home.creating:
            step.record.home.early_termination = cause
        elif awaited := lifetime.terminate(step, association, cause):
            step.hold(TERMINATE, association.id, step.settings.sbi.answer_wait, awaited)
            return
        step.reply(Response(204))

    def on_answer(self, step: VisitedStep, request: Outgoing, response: Response | None) -> None:
        if request.operation == n24.CREATE:
            if n24.on_create_answer(step, request, response) == "USER_UNKNOWN":
                self._on_user_unknown(step, roster.require(step, request.association))
        elif request.operation == reports.UPDATE:
            n24.on_update_answer(step, request, response)
        else:
            super().on_answer(step, request, response)
            if request.operation == READ and step.record.association:
                udr.on_read(step, step.record.association)

    def answer_held(self, step: VisitedStep, held: Held) -> Response:
        association = roster.find(step, held.association)
        if held.operation == CREATE and held.context.get("user_unknown"):
            return ProblemError(
                400, "USER_UNKNOWN", "The home network has no such user."
            ).response()
        if held.operation == UPDATE_NOTIFY and association and (new := held.context["report"]):
            values = subscriptions.current_values(step.record.home, association, new)
            return bodies.respond(200, bodies.write(values))
        return super().answer_held(step, held)

    # The relay.

    def deliver(self, step: VisitedStep, association: UeAssociation, plan: Plan) -> None:
        relay.tidy(step)
        n24.advance(step, association)
        if not association.announced:
            return
        partner = step.settings.partner(association.home_plmn)
        riders = plan.changes if partner and partner.combine else []
        namf.advance(
            step,
            lambda: relay.next_command(step, riders) or supplier.next_command(step, plan.changes),
            waiting=relay.has_unsent(step) or supplier.is_ready(step, plan.changes),
            listen=bool(association.features & PC5_FEATURES),
        )

    def on_result(self, step: VisitedStep, command: Command, result: DeliveryResult) -> None:
        super().on_result(step, command, result)
        if association := step.record.association:
            relay.on_result(step, command, result, association.home_plmn)

    def on_failure(self, step: VisitedStep, command: Command | None, failure: Failure) -> None:
        super().on_failure(step, command, failure)
        relay.on_failure(step, command, failure)

    def on_unanswered(self, step: VisitedStep, command: Command) -> None:
        relay.abandon(step, command.h_pti)

    def stop_delivering(self, step: VisitedStep) -> int | None:
        awaited = n24.close(step)
        super().stop_delivering(step)
        step.record.roaming = Roaming()
        return awaited

    def describe(self, step: VisitedStep) -> Json:
        home = step.record.home
        commands = [
            {"h_pti": each.h_pti, "v_ptis": [fragment.v_pti for fragment in each.fragments]}
            for each in home.commands
        ]
        return super().describe(step) | {
            "home": {
                "uri": home.uri or None,
                "suppFeat": f"{home.features:x}",
                "triggers": home.wants.triggers,
                "commands": commands,
            }
        }

    def _on_user_unknown(self, step: VisitedStep, association: UeAssociation) -> None:
        if association.announced:
            lifetime.terminate(step, association, "UE_SUBSCRIPTION")
            return
        for held in step.record.held:
            if held.association == association.id:
                held.context["user_unknown"] = True
        self.end(step, association)


def _notified(step: VisitedStep, callback_id: str) -> UeAssociation:
    association = step.record.association
    if not association or callback_id != step.record.home.callback_id:
        # A 404 would end the association at home before our last reports get there (R16).
        if reports.are_pending(step, callback_id):
            raise ProblemError(503, None, "The association is being deleted.")
        raise roster.not_found()
    if not step.admits(association.home_plmn):
        raise ProblemError(403, None, "Only the UE's home network can notify this association.")
    return association


def _keep_until_created(step: VisitedStep, provision: Provision) -> None:
    """It has overtaken home's 201, whose policy must come first (R14)."""
    early = step.record.home.early_provisions
    if provision.ue_policy is not None:
        provisions.message_for_ue(provision.ue_policy)
    early.append(provision)
    if len(early) > MAX_EARLY:
        raise ProblemError(429, "NF_CONGESTION_RISK", "Too many notifications precede the 201.")
    relay.require_room(step, len(storable.encode(early)))
