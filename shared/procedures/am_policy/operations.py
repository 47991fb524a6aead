"""The service operations of Npcf_AMPolicyControl (TS 29.507 4.2), as both PCFs perform them.

Each association of a subscriber stands on its own. An answer may be lost, and a notification may
cross an update. What the AMF might then hold wrongly counts as unconfirmed, and is sent again.
"""

from collections.abc import Callable
from dataclasses import dataclass

from shared.plmn import Plmn
from shared.procedures.am_policy import changes, context, facts, features
from shared.procedures.am_policy.decision import AmDecision, decide, select_dnn
from shared.procedures.am_policy.state import AmAssociation, AmRecord, AmStep, HeldCreate
from shared.procedures.association import lifetime, notify, unconfirmed
from shared.procedures.association.state import Path
from shared.sbi import bodies
from shared.sbi.am_policy import (
    Feature,
    PolicyAssociationRequest,
    PolicyAssociationUpdateRequest,
    Trigger,
)
from shared.sbi.common import Json
from shared.sbi.message import Response
from shared.sbi.problem import ProblemError
from shared.step import outbox
from shared.step.record import Outgoing
from shared.step.service import S, Service
from shared.step.step import Step

MAX_ASSOCIATIONS = 8  # Of one subscriber. One more displaces the longest unused.
NOTIFY_DELAY = 0.25  # Seconds after an answer of ours, so that no notification overtakes it.

_SUBSCRIBED = ("servAreaRes", "wlServAreaRes", "rfsp", "ueAmbr", "ueSliceMbrs")


@dataclass(frozen=True, kw_only=True)
class AmPolicyControl(Service[AmRecord, S]):
    """The procedures in which the two PCFs differ."""

    create: Callable[[Step[AmRecord, S], PolicyAssociationRequest], None]


# Create (TS 29.507 4.2.2)


def require_our_amf(step: AmStep) -> None:
    if not step.admits(step.settings.plmn):
        raise ProblemError(403, None, "AM policy is only for this network's AMFs.")


def not_served() -> ProblemError:
    return ProblemError(400, "USER_UNKNOWN", "This PCF does not serve the subscriber.")


def add_association(step: AmStep, request: PolicyAssociationRequest, home: Plmn) -> AmAssociation:
    record, association_id = step.record, step.new_id()
    if len(record.associations) >= MAX_ASSOCIATIONS:
        displaced = min(record.associations, key=lambda each: each.seen)
        step.warn("am_association_displaced", association=displaced.id)
        end(step, displaced)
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
    step.warn_dropped(request.dropped)
    return association


def created(step: AmStep, association: AmAssociation) -> Response:
    decision = decide(step, association)
    step.decided = association.id
    association.told, association.provided = decision.subscriptions, decision.policy
    association.announced, association.seen = True, step.now
    _wake_for_time_conditions(step, decision)
    if association.provided.pop("snssaiReplInfos", None):  # Only a PolicyUpdate can carry it.
        step.wake_at(step.now + NOTIFY_DELAY)
    chf = decision.matched.values.chf
    if "chfInfo" not in features.barred(association.features):
        association.chf_info = facts.subscription_data(step).chf_info or (
            chf.wire() if chf else None
        )
    location = {"location": association.uri(step.settings)}
    return bodies.respond(201, bodies.write(association.resource), location)


def answer_create(step: AmStep, held: HeldCreate) -> Response:
    association = find(step, held.association)
    return created(step, association) if association else not_found().response()


def read(step: AmStep, association_id: str) -> None:
    """TS 29.507 5.3.3.3.1."""
    association = _require(step, association_id)
    root = {"request": association.request, **association.resource}
    root.pop("snssaiReplInfos", None)  # A PolicyAssociation has no such attribute.
    step.reply(bodies.respond(200, bodies.write(root)))


# Update (TS 29.507 4.2.3)


def update(step: AmStep, association_id: str, body: PolicyAssociationUpdateRequest) -> None:
    """TS 29.507 4.2.3.1."""
    association = _require(step, association_id)
    context.require_complete(body)
    if not context.moves(association, body):
        _require_no_transaction(step, association)
    lifetime.touch(step, association)
    context.apply(step, association, body)
    renegotiated = _renegotiate(step, association, body)
    root = {
        "resourceUri": association.uri(step.settings),
        **_updated_policy(step, association, body, renegotiated=renegotiated),
    }
    if body.suppFeat is not None:
        root["suppFeat"] = f"{association.features:x}"
    step.reply(bodies.respond(200, bodies.write(root)))


def _require_no_transaction(step: AmStep, association: AmAssociation) -> None:
    """TS 29.507 5.7.3. A notification that has failed before must not keep the AMF out."""
    notification = notify.pending(step, association, notify.TRIGGERS)
    crosses = notification and notification.attempt and not notification.failures
    if crosses and association.features & Feature.PendingTransaction:
        raise ProblemError(400, "PENDING_TRANSACTION", "A policy update is on its way to you.")


def _renegotiate(
    step: AmStep, association: AmAssociation, body: PolicyAssociationUpdateRequest
) -> bool:
    """TS 29.507 4.2.3.4. The new AMF needs the feature; the old one need not have had it."""
    if body.suppFeat is None or Trigger.FEAT_RENEG not in (body.triggers or ()):
        return False
    agreed = features.agree(step.settings, body.suppFeat)
    if not (agreed | association.features) & Feature.FeatureRenegotiation:
        return False
    association.features = agreed
    context.on_renegotiation(association, body.suppFeat)
    return True


def _updated_policy(
    step: AmStep,
    association: AmAssociation,
    body: PolicyAssociationUpdateRequest,
    *,
    renegotiated: bool,
) -> Json:
    """What has changed, what is unconfirmed, and what the AMF has asked for."""
    decision = decide(step, association, asks_for_target=bool(body.targetSnssais))
    barred = features.barred(association.features)
    if "snssaiReplInfos" not in barred:
        _require_alternative(body, decision)
    notification = notify.pending(step, association, notify.TRIGGERS)
    if notification and not notification.attempt:  # The answer can say it sooner.
        outbox.withdraw(step, notification)
    has_news = association.notified or association.unconfirmed
    is_repeat = unconfirmed.on_update(step, association, body)
    # A repeat may be a copy, whose answer nobody reads. So its news is notified too.
    may_go_unread = is_repeat and (has_news or not changes.is_held(association, decision))
    unconfirmed.add(association, _asked_for(body, decision))
    if renegotiated:
        unconfirmed.add(association, changes.paths_of(association.policy))
        unconfirmed.add(association, changes.paths_of(decision.policy))
        association.provided = decision.policy
    paths = [path for path in unconfirmed.take(step, association) if path[0] not in barred]
    told = changes.tell(association, decision, paths)
    attributes, association.last_changes = told
    crossing = {path[0] for path in association.notified}
    removals = changes.removals(association, decision, told)  # This answer might be lost.
    for path in association.last_changes:
        if may_go_unread or path[0] in crossing or path in removals:
            unconfirmed.add(association, [path])
    if body.smfSelInfo and "smfSelInfo" not in barred:
        conditions = attributes.get("smfSelInfo", {})
        if conditions is None:  # One attribute cannot both hold the DNN and be null.
            conditions = {"unsuppDnn": False, "candidates": None}
        attributes["smfSelInfo"] = conditions | select_dnn(decision.matched, body.smfSelInfo)
    return association.restated(step.settings) | attributes


def _asked_for(body: PolicyAssociationUpdateRequest, decision: AmDecision) -> list[Path]:
    """What the answer has to hold, even if it has not changed."""
    paths: list[Path] = [(name,) for name in _SUBSCRIBED if getattr(body, name)]
    if body.targetSnssais:
        paths.append(("targetRfsp",))
    return paths + [("snssaiReplInfos", key) for key in _with_alternatives(body, decision)]


def _with_alternatives(body: PolicyAssociationUpdateRequest, decision: AmDecision) -> list[str]:
    replaced = decision.policy.get("snssaiReplInfos", {})
    keys = (each.key for each in body.unavailSnssais or ())
    return [key for key in keys if "altSnssai" in replaced.get(key, ())]


def _require_alternative(body: PolicyAssociationUpdateRequest, decision: AmDecision) -> None:
    """TS 29.507 4.2.3.1. If the update reports anything else, refusing it would lose that."""
    said = {*body.model_fields_set, *(body.triggers or ())}
    asks_only_that = said <= {"triggers", "unavailSnssais", Trigger.SLICE_REPLACE_MGMT}
    if body.unavailSnssais and asks_only_that and not _with_alternatives(body, decision):
        raise ProblemError(400, "ERROR_REQUEST_PARAMETERS", "No rule has an alternative slice.")


# UpdateNotify (TS 29.507 4.2.4)


def update_notify(step: AmStep, *, is_served: bool) -> None:
    """Run each association's timers, and send the notification that it calls for, if any."""
    for association in [each for each in step.record.associations if each.announced]:
        if not is_served:
            lifetime.terminate(step, association, "UE_SUBSCRIPTION")  # TS 29.507 4.2.4.3
        if lifetime.is_over(step, association):
            step.note("am_association_expired", association=association.id)
            end(step, association)
        elif not association.termination and association.id != step.decided:
            _notify_of_changes(step, association)


def _notify_of_changes(step: AmStep, association: AmAssociation) -> None:
    """TS 29.507 4.2.4.2."""
    decision = decide(step, association)
    _wake_for_time_conditions(step, decision)
    if changes.is_held(association, decision) and not unconfirmed.need_notifying(association):
        return
    if notify.pending(step, association, notify.TRIGGERS):
        return
    if step.reached(association.seen + NOTIFY_DELAY):
        attributes, paths = changes.tell(association, decision, unconfirmed.take(step, association))
        if attributes:
            association.notified = paths
            notify.send(step, association, notify.TRIGGERS, attributes)


def _wake_for_time_conditions(step: AmStep, decision: AmDecision) -> None:
    for period in decision.matched.periods:
        step.wake_at(period.next_change(step.now))


def on_notification_answer(step: AmStep, request: Outgoing, response: Response | None) -> None:
    association = find(step, request.association)
    if not association:
        return
    notify.on_answer(step, association, request, response)
    lifetime.on_answer(step, association, request, response)
    unconfirmed.on_answer(association, request, response)
    if response and response.status == 200 and association.features & Feature.ImmediateReport:
        context.apply_immediate_report(step, association, response)


# Delete (TS 29.507 4.2.5)


def delete(step: AmStep, association_id: str) -> None:
    end(step, _require(step, association_id))
    step.reply(Response(204))


def end(step: AmStep, association: AmAssociation) -> None:
    step.note("am_association_deleted", association=association.id)
    notify.withdraw_all(step, association)
    step.record.associations.remove(association)


def find(step: AmStep, association_id: str) -> AmAssociation | None:
    return next((each for each in step.record.associations if each.id == association_id), None)


def not_found() -> ProblemError:
    return ProblemError(404, "POLICY_ASSOCIATION_NOT_FOUND", "There is no such policy association.")


def _require(step: AmStep, association_id: str) -> AmAssociation:
    require_our_amf(step)
    association = find(step, association_id)
    if not association:
        raise not_found()
    return association
