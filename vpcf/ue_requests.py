"""Sending the UE's requests for V2X and ProSe policy to home (TS 29.525 4.2.3.1 item 12, R13)."""

from shared.nas.messages import UpdsCause
from shared.procedures.delivery import own_sections, supervision
from shared.procedures.ue_policy.state import UeAssociation
from shared.sbi.common import to_base64
from shared.sbi.ue_policy import PC5_FEATURES, Trigger
from shared.step import outbox
from vpcf import reports
from vpcf.state import MAX_EARLY, UeRequest, VisitedStep

LIFETIME = 120.0  # How long home may take to answer under the request's PTI.


def forward(step: VisitedStep, association: UeAssociation, octets: bytes) -> None:
    home, pti = step.record.home, octets[0]
    if not (home.features if home.uri else association.features) & PC5_FEATURES:
        own_sections.reject_request(step, pti, UpdsCause.SERVICE_OPTION_NOT_SUPPORTED)
    elif home.creating:
        home.early_requests = [*home.early_requests[-MAX_EARLY:], octets]
    elif not home.uri or outbox.is_full(step):
        own_sections.reject_request(step, pti, UpdsCause.SERVICE_OPTION_OUT_OF_ORDER)
    else:
        expect_answer(step, pti)
        reports.update(step, {"triggers": [Trigger.UE_POLICY], "uePolReq": to_base64(octets)})


def expect_answer(step: VisitedStep, pti: int) -> None:
    """A new request frees its PTI, unless a command under it is still open."""
    requests = step.record.roaming.ue_requests
    step.record.home.answered.pop(pti, None)
    digest = requests[pti].digest if pti in requests and supervision.find(step, pti) else ""
    requests[pti] = UeRequest(step.now + LIFETIME, digest)
