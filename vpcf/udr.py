"""Sections in the V-UDR for all roamers of one home network (TS 29.525 4.2.2.2.1.1)."""

from dataclasses import replace

from shared.policy.decision import Decision, UeFacts
from shared.policy.tailoring import Audience
from shared.runtime.record import Outgoing
from shared.sbi.message import Response
from shared.udr import mirror, sections
from shared.ue_policy.state import UeAssociation
from vpcf.state import VisitedStep


def extend(step: VisitedStep, association: UeAssociation, ue: UeFacts, local: Decision) -> Decision:
    """Add the UDR's sections to what the policy file decides."""
    if not step.settings.has_udr:
        mirror.forget(step)
        return local
    mirror.advance(step, mirror.policy_data(step, _path(association)))
    # URSP is the home network's alone (TS 29.525 4.2.2.2.3).
    provisioned = sections.tailor(_contents(step, association), Audience.of(ue), ursp=False)
    return replace(local, sections={**local.sections, **provisioned})


def on_answer(step: VisitedStep, request: Outgoing, response: Response | None) -> None:
    mirror.on_answer(step, request, response)
    if request.operation == mirror.READ and (association := step.record.association):
        for fault in _contents(step, association).faults[: mirror.MAX_WARNINGS]:
            step.warn("udr_data_unusable", reason=fault)


def _contents(step: VisitedStep, association: UeAssociation) -> sections.Contents:
    text = step.record.udr.text(_path(association))
    return sections.read(text, step.settings.plmn, sections.room(step.settings))


def _path(association: UeAssociation) -> str:
    plmn = association.home_plmn
    return f"/policy-data/plmns/{plmn.mcc}{plmn.mnc}/ue-policy-set"
