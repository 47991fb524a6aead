"""A scripted V-PCF, to face an H-PCF. It sends only what it is told to."""

from contextlib import suppress
from typing import Any

from pcf_testbed.nfs.nf import ALL_FEATURES, N2_POLICIES, Inbox, plmn_id, present
from pcf_testbed.nfs.policy_consumer import Consumer, ConsumerAssociation
from pcf_testbed.nfs.ue import VISITED
from pcf_testbed.wire.exchange import decode_or_none
from pcf_testbed.wire.json_body import Json, JsonBody
from shared.nas.messages import (
    ManageUePolicyCommand,
    ManageUePolicyCommandReject,
    ManageUePolicyComplete,
    Message,
    Result,
    Subresult,
    UePolicyProvisioningReject,
)
from shared.plmn import Plmn
from shared.sbi.message import Response, Transport
from shared.sbi.problem import ProblemError


class VisitedAssociation(ConsumerAssociation):
    def __init__(self, consumer: Consumer, supi: str) -> None:
        super().__init__(consumer, supi)
        self.received: Inbox[bytes] = Inbox("uePolicy attributes")
        self.commands: Inbox[ManageUePolicyCommand] = Inbox("commands")
        self.provisioning_rejects: Inbox[UePolicyProvisioningReject] = Inbox("rejects")
        self.n2_policies: Inbox[tuple[str, bytes]] = Inbox("N2 PC5 policies")  # By attribute.
        self.immediate_report: Json = {}  # If set, notifications are answered 200 with it.

    async def send_result(self, result: Message | bytes) -> Response:
        return await self.update(triggers=["UE_POLICY"], uePolDelResult=result)

    async def complete(self, command: ManageUePolicyCommand) -> Response:
        return await self.send_result(ManageUePolicyComplete(command.pti))

    async def reject(self, command: ManageUePolicyCommand, *upscs: int) -> Response:
        """Fail these instructions of the command; by default all."""
        subresults = []
        for sublist in command.sublists:
            results = tuple(
                Result(instruction.upsc, order)
                for order, instruction in enumerate(sublist.instructions, 1)
                if instruction.upsc in upscs or not upscs
            )
            if results:
                subresults.append(Subresult(sublist.plmn, results))
        if not subresults:
            raise ValueError(f"the command has none of the UPSCs {upscs}")
        return await self.send_result(ManageUePolicyCommandReject(command.pti, tuple(subresults)))

    async def report_failure(
        self, *ptis: int, cause: str = "UE_NOT_REACHABLE", retry_after: int | None = None
    ) -> Response:
        notice = present({"cause": cause, "ptis": ptis, "retryAfter": retry_after})
        return await self.update(triggers=["UE_POLICY"], uePolTransFailNotif=notice)

    async def request_policies(self, request: Message | bytes) -> Response:
        return await self.update(triggers=["UE_POLICY"], uePolReq=request)

    def on_notification(self, policy: JsonBody) -> Json:
        if "uePolicy" in policy.json:
            policy.message("uePolicy")  # A malformed one is refused.
        super().on_notification(policy)
        return self.immediate_report

    def _take(self, policy: JsonBody) -> None:
        super()._take(policy)
        for name in N2_POLICIES:
            with suppress(ProblemError):
                self.n2_policies.add((name, policy.part(name, "ngapData")))
        with suppress(ProblemError):
            self.received.add(policy.octets("uePolicy"))
            match decode_or_none(self.received[-1]):
                case ManageUePolicyCommand() as command:
                    self.commands.add(command)
                case UePolicyProvisioningReject() as reject:
                    self.provisioning_rejects.add(reject)


class VisitedPcf(Consumer):
    def __init__(self, transport: Transport, origin: str, pcf: str, plmn: Plmn = VISITED) -> None:
        super().__init__(transport, origin, pcf)
        self.plmn = plmn

    async def create(
        self, supi: str = "imsi-001010000000001", **attributes: Any
    ) -> VisitedAssociation:
        """`attributes` go into the PolicyAssociationRequest; None takes a default one out."""
        association = VisitedAssociation(self, supi)
        defaults = {"suppFeat": ALL_FEATURES, "servingPlmn": plmn_id(self.plmn)}
        await association.create(defaults | attributes)
        return association
