"""A subscriber's associations. The newest delivers; earlier ones only wait for their DELETE."""

from shared.procedures.association import notify
from shared.procedures.ue_policy.state import UeAssociation, UeStep
from shared.sbi.problem import ProblemError

MAX_SUPERSEDED = 3
DELETE_WAIT = 3600.0  # For a superseded association, once its successor has gone.


def not_found() -> ProblemError:
    return ProblemError(404, "POLICY_ASSOCIATION_NOT_FOUND", "There is no such policy association.")


def find(step: UeStep, association_id: str) -> UeAssociation | None:
    associations = (step.record.association, *step.record.superseded)
    return next((each for each in associations if each and each.id == association_id), None)


def require(step: UeStep, association_id: str) -> UeAssociation:
    association = find(step, association_id)
    if not association:
        raise not_found()
    if not step.admits(association.consumer_plmn or step.settings.plmn):
        raise ProblemError(403, None, "This association is another network's.")
    return association


def called_back(step: UeStep, callback_id: str) -> UeAssociation:
    association = step.record.association
    if not association or callback_id != step.record.delivery.namf.callback_id:
        raise ProblemError(404, "SUBSCRIPTION_NOT_FOUND", "No association has this callback.")
    if not step.admits(step.settings.plmn):
        raise ProblemError(403, None, "Only this network's AMFs can use this callback.")
    return association


def add(step: UeStep, association: UeAssociation) -> None:
    step.record.supi = association.request.supi
    _promote(step, association)
    step.note("association_created")


def resume(step: UeStep, association: UeAssociation) -> None:
    step.record.superseded.remove(association)
    _promote(step, association)
    step.note("association_resumed")


def _promote(step: UeStep, association: UeAssociation) -> None:
    record = step.record
    if earlier := record.association:
        step.note("association_superseded", association=earlier.id)
        notify.withdraw_all(step, earlier)
        earlier.restate, earlier.ends_at = True, None
        record.superseded.append(earlier)
    record.association, record.delivery.association = association, association.id
    _choose_own_plmn(step, association)
    if len(record.superseded) > MAX_SUPERSEDED:
        remove(step, record.superseded[0])


def _choose_own_plmn(step: UeStep, association: UeAssociation) -> None:
    """Of our PLMN IDs, a UE knows us by its HPLMN, and a roamer by the one that serves it."""
    record, ours = step.record, step.settings.plmns
    known_by = (association.home_plmn, association.serving_plmn)
    plmn = next((each for each in known_by if each in ours), ours[0])
    if plmn != record.own_plmn(step.settings):
        record.sections.clear()  # They are other UPSIs.
    record.sections_plmn = plmn if len(ours) > 1 else None


def remove(step: UeStep, association: UeAssociation) -> None:
    record = step.record
    step.note("association_deleted", association=association.id)
    notify.withdraw_all(step, association)
    if association is record.association:
        record.association = None
    else:
        record.superseded.remove(association)


def expire_superseded(step: UeStep) -> None:
    """Superseded associations outlast their successor, which may prove to be a stale duplicate."""
    for association in [] if step.record.association else list(step.record.superseded):
        if association.ends_at is None:
            association.ends_at = step.now + DELETE_WAIT
        if step.reached(association.ends_at):
            remove(step, association)
