"""The V-PCF's resources: those of any PCF, and our callbacks for the H-PCF (TS 29.525 5.5)."""

from shared.am_policy.producer import AmPolicyProducer
from shared.am_policy.state import AmRecord
from shared.api import bodies
from shared.api.ue_policy import PolicyUpdate, TerminationNotification
from shared.plmn import Plmn
from shared.runtime.engine import Runtime
from shared.runtime.step import Step
from shared.sbi.message import Call, Response, Route
from shared.service.pcf import Program
from shared.ue_policy import routes as ue_policy
from vpcf import n24, provisions
from vpcf.service import VisitedPcf
from vpcf.settings import VpcfSettings


class VisitedAmPolicy(AmPolicyProducer[VpcfSettings]):
    """A roamer's AM policy is decided here alone: there is no N24 for it."""

    def home_of(self, step: Step[AmRecord, VpcfSettings], supi: str) -> Plmn | None:
        partner = step.settings.partner_of(supi)
        return partner.plmn if partner else None


pcf = VisitedPcf()


def routes(runtime: Runtime[VpcfSettings]) -> list[Route]:
    async def update_notify(call: Call) -> Response:
        provision = provisions.read(*bodies.read_with_parts(call.request, PolicyUpdate))
        return await runtime.ask_by_id(pcf, call, pcf.update_notify, provision)

    async def terminate_notify(call: Call) -> Response:
        body = bodies.read(call.request, TerminationNotification)
        return await runtime.ask_by_id(pcf, call, pcf.terminate_notify, body.cause)

    return [
        *ue_policy.routes(runtime, pcf),
        Route("POST", n24.CALLBACK + "/update", update_notify),
        Route("POST", n24.CALLBACK + "/terminate", terminate_notify),
    ]


VPCF = Program(VpcfSettings, pcf, VisitedAmPolicy(), routes)
