"""Telling the AMF whether a UE at the wrong N3IWF or TNGF now knows better (TS 29.525 4.2.4.2)."""

from shared.policy.decision import Decision
from shared.policy.slice_andsp import nodes_in
from shared.procedures.association import notify
from shared.procedures.ue_policy.state import UeAssociation, UeStep
from shared.sbi.common import Json
from shared.sbi.ue_policy import Feature

_TEMPORARY_REFUSALS = 3  # So many are waited out: the UE's registration is still going on.


def on_report(association: UeAssociation, node: str | None) -> None:
    """`node` is the `n3gNodeReSel` of a create or an update."""
    if node and association.features & Feature.SliceAwareANDSP and not association.over_n24:
        association.reselection = node


def tell(step: UeStep, association: UeAssociation, decision: Decision) -> Json:
    """`andspDelInd`, once the outcome is known. The caller must send it."""
    status = _status(step, association.reselection, decision) if association.reselection else None
    if not status:
        return {}
    association.reselection = None
    return {"andspDelInd": status}


def notify_if_due(step: UeStep, association: UeAssociation, decision: Decision) -> None:
    may_notify = association.announced and not association.termination
    if not (association.reselection and may_notify):
        return
    is_free = not notify.pending(step, association, notify.ANDSP)
    if is_free and (outcome := tell(step, association, decision)):
        notify.send(step, association, notify.ANDSP, outcome)


def _status(step: UeStep, node: str, decision: Decision) -> str | None:
    record, backoff = step.record, step.record.delivery.backoff
    wanted = {
        upsc: section.digest
        for upsc, section in decision.sections.items()
        if node in nodes_in(section.instruction)
    }
    if not wanted:
        return "NOT_CONFIGURED"
    missing = {upsc for upsc, digest in wanted.items() if record.sections.get(upsc) != digest}
    if not missing:
        return "CONFIGURED"
    may_pass = backoff.by_amf and backoff.failures <= _TEMPORARY_REFUSALS
    is_rejected = not missing.isdisjoint(record.delivery.rejections)
    return "NOT_CONFIGURED" if is_rejected or (step.now < backoff.until and not may_pass) else None
