"""Sections in the V-UDR for all roamers of one home network (TS 29.525 4.2.2.2.1.1)."""

from dataclasses import replace

from shared.policy.decision import Decision, UeFacts
from shared.policy.tailoring import Audience
from shared.udr import mirror, sections
from shared.ue_policy.state import UeAssociation
from vpcf.state import VisitedStep


def needs(step: VisitedStep, association: UeAssociation) -> mirror.Needs:
    return mirror.policy_data(step, _path(association))


def extend(step: VisitedStep, association: UeAssociation, ue: UeFacts, local: Decision) -> Decision:
    # URSP is the home network's alone (4.2.2.2.3).
    provisioned = sections.tailor(_contents(step, association), Audience.of(ue), ursp=False)
    return replace(local, sections={**local.sections, **provisioned})


def on_read(step: VisitedStep, association: UeAssociation) -> None:
    for fault in _contents(step, association).faults[: mirror.MAX_WARNINGS]:
        step.warn("udr_data_unusable", reason=fault)


def _contents(step: VisitedStep, association: UeAssociation) -> sections.Contents:
    text = step.record.udr.text(_path(association))
    return sections.read(text, step.settings.plmn, sections.room(step.settings))


def _path(association: UeAssociation) -> str:
    plmn = association.home_plmn
    return f"/policy-data/plmns/{plmn.mcc}{plmn.mnc}/ue-policy-set"
