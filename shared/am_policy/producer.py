"""The service operations (TS 29.507 4.2). Each association of a subscriber stands on its own."""

from abc import abstractmethod

from shared.am_policy import context, facts, features, provisioning, subscription
from shared.am_policy.state import FORMAT, AmAssociation, AmRecord
from shared.api import bodies
from shared.api.am_policy import (
    Feature,
    PolicyAssociationRequest,
    PolicyAssociationUpdateRequest,
    Trigger,
)
from shared.association import doubts, dropped, lifetime, notify
from shared.plmn import Plmn
from shared.runtime.procedures import Procedures, S
from shared.runtime.record import Held, Outgoing
from shared.runtime.step import Step
from shared.sbi.message import Response
from shared.sbi.problem import ProblemError
from shared.udr import mirror

MAX_ASSOCIATIONS = 8  # Of one subscriber. One more displaces the longest unused.

CREATE = "create"


def not_found() -> ProblemError:
    return ProblemError(404, "POLICY_ASSOCIATION_NOT_FOUND", "There is no such policy association.")


class AmPolicyProducer(Procedures[AmRecord, S]):
    kind = "am"
    format = FORMAT
    record_type = AmRecord

    @abstractmethod
    def home_of(self, step: Step[AmRecord, S], supi: str) -> Plmn | None:
        """None if this PCF does not serve the subscriber."""

    # The AMF's requests.

    def create(self, step: Step[AmRecord, S], request: PolicyAssociationRequest) -> None:
        """Npcf_AMPolicyControl_Create (4.2.2)."""
        _require_our_amf(step)
        home = self.home_of(step, request.supi)
        if not home:
            raise ProblemError(400, "USER_UNKNOWN", "This PCF does not serve the subscriber.")
        if step.settings.VISITED and facts.is_wireline(request):
            detail = "There is no roaming over wireline access (TS 29.507 B.2.1.2)."
            raise ProblemError(400, "ERROR_REQUEST_PARAMETERS", detail)
        record, association_id = step.record, step.new_id()
        if len(record.associations) >= MAX_ASSOCIATIONS:
            displaced = min(record.associations, key=lambda each: each.seen)
            step.warn("am_association_displaced", association=displaced.id)
            self.end(step, displaced)
        association = AmAssociation(
            id=association_id,
            features=features.agree(step.settings, request.suppFeat),
            notification_uris=context.notification_uris(step, association_id, request),
            created=step.now,
            seen=step.now,
            request=request,
            home_plmn=home,
        )
        record.supi = request.supi
        record.associations.append(association)
        step.note("am_association_created")
        dropped.log(step, request.dropped)
        if mirror.lacks_user(step):  # The subscriber may have been provisioned since.
            mirror.close(step)
        subscription.advance(step)
        if mirror.is_settled(step):
            step.reply(_created(step, association))
        else:
            step.hold(CREATE, association.id, step.settings.sbi.answer_wait, None)

    def answer_held(self, step: Step[AmRecord, S], held: Held) -> Response:
        association = _find(step, held.association)
        if association and mirror.lacks_user(step):
            self.end(step, association)
            return ProblemError(400, "USER_UNKNOWN", "The UDR has no such subscriber.").response()
        return _created(step, association) if association else not_found().response()

    def read(self, step: Step[AmRecord, S], association_id: str) -> None:
        association = _require(step, association_id)
        root = {"request": association.request, **association.resource}
        root.pop("snssaiReplInfos", None)  # A PolicyAssociation has no such attribute.
        step.reply(bodies.respond(200, bodies.write(root)))

    def update(
        self, step: Step[AmRecord, S], association_id: str, update: PolicyAssociationUpdateRequest
    ) -> None:
        """Npcf_AMPolicyControl_Update (4.2.3)."""
        association = _require(step, association_id)
        context.require_complete(update)
        if not context.moves(association, update):
            _require_no_transaction(step, association)
        lifetime.touch(step, association)
        context.apply(step, association, update)
        renegotiated = _renegotiate(step, association, update)
        root = {
            "resourceUri": association.uri(step.settings),
            **provisioning.for_update(step, association, update, renegotiated=renegotiated),
        }
        if update.suppFeat is not None:
            root["suppFeat"] = f"{association.features:x}"
        step.reply(bodies.respond(200, bodies.write(root)))

    def delete(self, step: Step[AmRecord, S], association_id: str) -> None:
        """Npcf_AMPolicyControl_Delete (4.2.5)."""
        self.end(step, _require(step, association_id))
        step.reply(Response(204))

    def end(self, step: Step[AmRecord, S], association: AmAssociation) -> None:
        step.note("am_association_deleted", association=association.id)
        notify.withdraw_all(step, association)
        step.record.associations.remove(association)

    # Answers to our requests, and timers.

    def on_answer(
        self, step: Step[AmRecord, S], request: Outgoing, response: Response | None
    ) -> None:
        if request.operation in mirror.OPERATIONS:
            mirror.on_answer(step, request, response)
            for held in step.record.held if mirror.is_settled(step) else ():
                held.deadline = step.now
        elif association := _find(step, request.association):
            self._on_notified(step, association, request, response)

    def _on_notified(
        self,
        step: Step[AmRecord, S],
        association: AmAssociation,
        request: Outgoing,
        response: Response | None,
    ) -> None:
        notify.on_answer(step, association, request, response)
        lifetime.on_answer(step, association, request, response)
        doubts.on_answer(association, request, response)
        if response and response.status == 200 and association.features & Feature.ImmediateReport:
            context.apply_immediate_report(step, association, response)

    def advance(self, step: Step[AmRecord, S]) -> None:
        for association in [each for each in step.record.associations if each.announced]:
            if not self.home_of(step, step.record.supi) or mirror.lacks_user(step):
                lifetime.terminate(step, association, "UE_SUBSCRIPTION")
            if lifetime.is_over(step, association):
                step.note("am_association_expired", association=association.id)
                self.end(step, association)
            elif not association.termination:
                provisioning.notify_of_changes(step, association)
        subscription.advance(step)

    def keep_for(self, step: Step[AmRecord, S]) -> float | None:
        if step.record.policy:
            return None
        return step.settings.delivery.remember if step.record.udr.resources else 0.0


def _created(step: Step[AmRecord, S], association: AmAssociation) -> Response:
    """The second half of Create."""
    body = bodies.write(provisioning.for_create(step, association))
    association.announced, association.seen = True, step.now
    return bodies.respond(201, body, {"location": association.uri(step.settings)})


def _find(step: Step[AmRecord, S], association_id: str) -> AmAssociation | None:
    return next((each for each in step.record.associations if each.id == association_id), None)


def _require(step: Step[AmRecord, S], association_id: str) -> AmAssociation:
    _require_our_amf(step)
    association = _find(step, association_id)
    if not association:
        raise not_found()
    return association


def _require_our_amf(step: Step[AmRecord, S]) -> None:
    if not step.admits(step.settings.plmn):
        raise ProblemError(403, None, "AM policy is only for this network's AMFs.")


def _require_no_transaction(step: Step[AmRecord, S], association: AmAssociation) -> None:
    """5.7.3. A notification that has failed before must not keep the AMF out."""
    notification = notify.pending(step, association, notify.TRIGGERS)
    crosses = notification and notification.flight and not notification.failures
    if crosses and association.features & Feature.PendingTransaction:
        raise ProblemError(400, "PENDING_TRANSACTION", "A policy update is on its way to you.")


def _renegotiate(
    step: Step[AmRecord, S], association: AmAssociation, update: PolicyAssociationUpdateRequest
) -> bool:
    """4.2.3.4. It is the new AMF that needs the feature; the old one need not have had it."""
    if update.suppFeat is None or Trigger.FEAT_RENEG not in (update.triggers or ()):
        return False
    agreed = features.agree(step.settings, update.suppFeat)
    if not (agreed | association.features) & Feature.FeatureRenegotiation:
        return False
    association.features = agreed
    context.on_renegotiation(association, update.suppFeat)
    return True
