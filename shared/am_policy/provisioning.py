"""Giving policy in a 201, a 200 or a notification, so that the AMF ends up with the latest.

An answer may be lost, and a notification may cross an update. What the AMF might then hold wrongly
is doubted, and said again.
"""

from shared.am_policy import changes, features, subscription
from shared.am_policy.decision import Decision, decide, select_dnn
from shared.am_policy.state import AmAssociation, AmStep
from shared.api.am_policy import PolicyAssociationUpdateRequest
from shared.api.common import Json
from shared.association import doubts, notify
from shared.association.state import Path
from shared.runtime import outbox

HEAD_START = 0.25  # For an answer of ours, so that the next notification does not overtake it.

_SUBSCRIBED = ("servAreaRes", "wlServAreaRes", "rfsp", "ueAmbr", "ueSliceMbrs")


def for_create(step: AmStep, association: AmAssociation) -> Json:
    """4.2.2.1."""
    decision = decide(step, association)
    association.told, association.provided = decision.subscriptions, decision.policy
    _watch_the_clock(step, decision)
    if association.provided.pop("snssaiReplInfos", None):  # Only a PolicyUpdate can carry it.
        step.wake_at(step.now + HEAD_START)
    chf = decision.ruling.values.chf
    if "chfInfo" not in features.barred(association.features):
        association.chf_info = subscription.data(step).chf_info or (chf.wire() if chf else None)
    return association.resource


def for_update(
    step: AmStep,
    association: AmAssociation,
    update: PolicyAssociationUpdateRequest,
    *,
    renegotiated: bool,
) -> Json:
    """4.2.3.1 and 4.2.3.4."""
    decision = decide(step, association, asks_for_target=bool(update.targetSnssais))
    barred = features.barred(association.features)
    notification = notify.pending(step, association, notify.TRIGGERS)
    if notification and not notification.flight:  # The answer can say it sooner.
        outbox.withdraw(step, notification)
    doubts.on_update(step, association, update)
    doubts.add(association, _asked_for(update, decision))
    if renegotiated:
        doubts.add(association, changes.paths_of(association.policy))
        doubts.add(association, changes.paths_of(decision.policy))
        association.provided = decision.policy
    doubted = [path for path in doubts.take(step, association) if path[0] not in barred]
    attributes, association.last_changes = changes.tell(association, decision, doubted)
    crossing = {path[0] for path in association.notified}
    doubts.add(association, (path for path in association.last_changes if path[0] in crossing))
    if update.smfSelInfo and "smfSelInfo" not in barred:
        conditions = attributes.get("smfSelInfo", {})
        if conditions is None:  # One attribute cannot both hold the DNN and be null.
            conditions = {"unsuppDnn": False, "candidates": None}
        attributes["smfSelInfo"] = conditions | select_dnn(decision.ruling, update.smfSelInfo)
    return association.restated(step.settings) | attributes


def notify_of_changes(step: AmStep, association: AmAssociation) -> None:
    """4.2.4.2."""
    locations = (response.headers.get("location", "") for _, response in step.effects.responses)
    if any(location.endswith(association.id) for location in locations):
        return  # This very step has decided, for the 201.
    decision = decide(step, association)
    _watch_the_clock(step, decision)
    if changes.is_held(association, decision) and not doubts.need_notifying(association):
        return
    if notify.pending(step, association, notify.TRIGGERS):
        return
    if step.reached(association.seen + HEAD_START):
        attributes, paths = changes.tell(association, decision, doubts.take(step, association))
        if attributes:
            association.notified = paths
            notify.send(step, association, notify.TRIGGERS, attributes)


def _watch_the_clock(step: AmStep, decision: Decision) -> None:
    for period in decision.ruling.periods:
        step.wake_at(period.next_change(step.now))


def _asked_for(update: PolicyAssociationUpdateRequest, decision: Decision) -> list[Path]:
    """What the answer has to hold, even if it has not changed."""
    paths: list[Path] = [(name,) for name in _SUBSCRIBED if getattr(update, name)]
    if update.targetSnssais:
        paths.append(("targetRfsp",))
    replaced = decision.policy.get("snssaiReplInfos", ())
    keys = (each.key for each in update.unavailSnssais or ())
    return paths + [("snssaiReplInfos", key) for key in keys if key in replaced]
