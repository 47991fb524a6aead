"""Sections in the V-UDR for all roamers of one home network (TS 29.525 4.2.2.2.1.1)."""

from dataclasses import replace

from shared.policy.decision import Decision, UeFacts
from shared.udr import mirror, sections
from shared.ue_policy.state import UeAssociation
from vpcf.state import VisitedStep


def needs(step: VisitedStep, association: UeAssociation) -> mirror.Needs:
    return mirror.policy_data(step, _path(association))


def extend(step: VisitedStep, association: UeAssociation, ue: UeFacts, local: Decision) -> Decision:
    provisioned = sections.provisioned(step, _path(association), ue)
    return replace(local, sections={**local.sections, **provisioned})


def on_read(step: VisitedStep, association: UeAssociation) -> None:
    for fault in sections.faults(step, _path(association)):
        step.warn("udr_data_unusable", reason=fault)


def _path(association: UeAssociation) -> str:
    plmn = association.home_plmn
    return f"/policy-data/plmns/{plmn.mcc}{plmn.mnc}/ue-policy-set"
