"""Sections in the V-UDR for all roamers of one home network (TS 29.525 4.2.2.2.1.1)."""

from dataclasses import replace

from shared.policy.decision import Decision, UeFacts
from shared.policy.tailoring import UeProfile
from shared.procedures.udr import nudr_dr, sections
from shared.procedures.ue_policy.state import UeAssociation
from shared.sbi.message import Response
from shared.step.record import Outgoing
from vpcf import guidance
from vpcf.state import VisitedStep


def extend(step: VisitedStep, association: UeAssociation, ue: UeFacts, local: Decision) -> Decision:
    """Add the UDR's sections to what the policy file decides."""
    if not step.settings.has_udr:
        nudr_dr.forget(step)
        return local
    ours, guided = nudr_dr.policy_data(step, _path(association)), guidance.udr_needs(association)
    subscriptions = {**ours.subscriptions, **guided.subscriptions}
    nudr_dr.advance(step, nudr_dr.Needs([*ours.paths, *guided.paths], subscriptions))
    # URSP is the home network's alone (TS 29.525 4.2.2.2.3).
    provisioned = sections.tailor(_contents(step, association), UeProfile.of(ue), ursp=False)
    return replace(local, sections={**local.sections, **provisioned})


def on_answer(step: VisitedStep, request: Outgoing, response: Response | None) -> None:
    nudr_dr.on_answer(step, request, response)
    if request.operation == nudr_dr.READ and (association := step.record.association):
        for fault in _contents(step, association).faults[: nudr_dr.MAX_WARNINGS]:
            step.warn("udr_data_unusable", reason=fault)


def _contents(step: VisitedStep, association: UeAssociation) -> sections.Contents:
    text = step.record.udr.text(_path(association))
    return sections.read(text, step.record.own_plmn(step.settings), sections.room(step.settings))


def _path(association: UeAssociation) -> str:
    plmn = association.home_plmn
    return f"/policy-data/plmns/{plmn.mcc}{plmn.mnc}/ue-policy-set"
