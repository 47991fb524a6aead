"""The `vpcf` program: its settings, its two services, and its callbacks for the H-PCF."""

from shared.app.pcf import Program
from shared.io.engine.runtime import Runtime
from shared.sbi import bodies
from shared.sbi.message import Call, HttpRoute, Response
from shared.sbi.ue_policy import PolicyUpdate, TerminationNotification
from vpcf import n24, procedures, provisions
from vpcf.am_policy import AM_POLICY
from vpcf.procedures import UE_POLICY
from vpcf.settings import VpcfSettings


def callbacks(runtime: Runtime[VpcfSettings]) -> list[HttpRoute]:
    """TS 29.525 5.5."""

    async def update_notify(call: Call) -> Response:
        provision = provisions.read(*bodies.read_with_parts(call.request, PolicyUpdate))
        return await runtime.ask_by_id(UE_POLICY, call, procedures.update_notify, provision)

    async def terminate_notify(call: Call) -> Response:
        body = bodies.read(call.request, TerminationNotification)
        return await runtime.ask_by_id(UE_POLICY, call, procedures.terminate_notify, body.cause)

    return [
        HttpRoute("POST", n24.CALLBACK + "/update", update_notify),
        HttpRoute("POST", n24.CALLBACK + "/terminate", terminate_notify),
    ]


# The serving network can only be ours, so a malformed `servingPlmn` fails no create.
VPCF = Program(
    VpcfSettings,
    UE_POLICY,
    AM_POLICY,
    lambda step, supi: step.settings.may_serve(supi),
    callbacks,
    unused_in_create=("servingPlmn",),
)
