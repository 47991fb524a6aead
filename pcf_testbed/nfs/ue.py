"""A UE's side of the UE policy delivery service (TS 24.501 annex D). It has no clock or I/O."""

import math
from collections.abc import Callable, Sequence
from uuid import UUID

from pcf_testbed.nfs.nf import Inbox
from shared.nas import codec, vps
from shared.nas.messages import (
    MAX_RESULTS,
    OS_ID_IEI,
    PCF_PTIS,
    UE_PTIS,
    Classmark,
    Instruction,
    ManageUePolicyCommand,
    ManageUePolicyCommandReject,
    ManageUePolicyComplete,
    Part,
    PartType,
    Result,
    Subresult,
    UePolicyProvisioningReject,
    UePolicyProvisioningRequest,
    UeStateIndication,
    UpsiSublist,
)
from shared.nas.octets import DecodeError, block
from shared.plmn import Plmn

HOME = Plmn("001", "01")
VISITED = Plmn("999", "70")

Upsi = tuple[Plmn, int]

_COMPREHENSION_REQUIRED = {*range(0x10), 0x7E, 0x7F}  # TS 24.007 11.2.5


class Ue:
    """`memory` is how many seconds it repeats its answer to a PTI (TS 24.501 D.2.1.6 e)."""

    def __init__(
        self,
        supi: str = "imsi-001010000000001",
        home: Plmn = HOME,
        *,
        andsp: bool = True,
        eps_ursp: bool = False,
        vps_ursp: bool = False,
        os_ids: Sequence[UUID] = (),
        memory: float = 40.0,
    ) -> None:
        self.supi = supi
        self.home = home
        self.serving = home
        self.andsp = andsp
        self.eps_ursp = eps_ursp
        self.vps_ursp = vps_ursp
        self.os_ids = os_ids
        self.memory = memory
        self.sections: dict[Upsi, tuple[Part, ...]] = {}
        self.vps_tuples: dict[int, vps.VpsTuple] = {}  # By tuple ID.
        self.received: Inbox[bytes] = Inbox("messages for the UE")  # The ignored ones too.
        self.commands: Inbox[ManageUePolicyCommand] = Inbox("commands")
        self.provisioning_rejects: Inbox[UePolicyProvisioningReject] = Inbox("rejects")
        self.held: list[bytes] = []
        self.uplink: Callable[[bytes], None] = lambda octets: None  # The serving AMF sets it.
        self._answered: dict[int, tuple[float, bytes]] = {}
        self._rejections: dict[Upsi | Plmn, float] = {}
        self._silences: float = 0
        self._stores_in_silence = False
        self._holding = False
        self._procedures = 0

    def upscs(self, plmn: Plmn) -> list[int]:
        return sorted(upsc for owner, upsc in self.sections if owner == plmn)

    def networks_of(self, upsc: int) -> list[vps.Networks]:
        """Where a section of home's applies. With none, it applies everywhere (TS 24.501 D.3)."""
        return [each.networks for each in self.vps_tuples.values() if upsc in each.upscs]

    def reject(self, plmn: Plmn, *upscs: int, times: int | None = None) -> None:
        """Fail the instructions for these UPSIs: always, or so many times each."""
        for upsc in upscs:
            self._rejections[plmn, upsc] = math.inf if times is None else times

    def reject_all(self, plmn: Plmn, *, times: int | None = None) -> None:
        """Fail that network's instructions, whatever their UPSCs: always, or so many in all."""
        self._rejections[plmn] = math.inf if times is None else times

    def stay_silent(self, times: int | None = None, *, stores: bool = False) -> None:
        """Miss commands. With `stores`, only its answer is lost (TS 24.501 D.2.1.6 c)."""
        self._silences = math.inf if times is None else times
        self._stores_in_silence = stores

    def hold_answers(self) -> None:
        """Obey commands, and keep the answers in `held`."""
        self._holding = True

    def release(self, *places: int) -> None:
        """Send the answers at these places of `held`, in this order; by default all."""
        chosen = [range(len(self.held))[place] for place in places] or range(len(self.held))
        answers = [self.held[place] for place in chosen]
        self.held = [each for place, each in enumerate(self.held) if place not in chosen]
        for answer in answers:
            self.uplink(answer)

    def behave(self) -> None:
        """End every misbehaviour, and send what is held."""
        self._rejections.clear()
        self._silences = 0
        self._holding = False
        self.release()

    def state_indication(self) -> UeStateIndication:
        """It lists the sections of the HPLMN and the selected PLMN alone (TS 24.501 D.2.2.2)."""
        sublists = tuple(
            UpsiSublist(plmn, tuple(upscs))
            for plmn in dict.fromkeys((self.home, self.serving))
            if (upscs := self.upscs(plmn))
        )
        classmark = Classmark.ANDSP * self.andsp | Classmark.EPS_URSP * self.eps_ursp
        classmark |= Classmark.VPS_URSP * self.vps_ursp
        os_ids = b"".join(os_id.bytes for os_id in self.os_ids)
        ies = (bytes([OS_ID_IEI]) + block(os_ids, 1, "UE OS Id"),) if os_ids else ()
        return UeStateIndication(self._new_pti(), sublists, bytes([classmark]), ies)

    def provisioning_request(
        self, requested: bytes = b"\x01", pti: int | None = None
    ) -> UePolicyProvisioningRequest:
        """By default for V2X over PC5 (TS 24.587 8.3.2)."""
        pti = self._new_pti() if pti is None else pti
        self._answered.pop(pti, None)  # The PTI now belongs to this procedure.
        return UePolicyProvisioningRequest(pti, requested)

    def receive(self, octets: bytes, now: float) -> None:
        """Take a message from the network. Any answer goes to `uplink`."""
        self.received.add(octets)
        try:
            message = codec.decode(octets)
        except DecodeError:  # TS 24.501 D.8.2, D.8.4, D.8.5
            return
        if message.pti not in PCF_PTIS and message.pti not in UE_PTIS:  # D.8.3
            return
        if any(ie[0] in _COMPREHENSION_REQUIRED for ie in message.optional_ies):  # D.8.5
            return
        if isinstance(message, UePolicyProvisioningReject):
            self.provisioning_rejects.add(message)
        elif isinstance(message, ManageUePolicyCommand):
            self.commands.add(message)
            self._on_command(message, now)

    def _on_command(self, command: ManageUePolicyCommand, now: float) -> None:
        if self._silences:
            self._silences -= 1
            if self._stores_in_silence:
                self._answer(command, now)
        elif self._holding:
            self.held.append(self._answer(command, now))
        else:
            self.uplink(self._answer(command, now))

    def _answer(self, command: ManageUePolicyCommand, now: float) -> bytes:
        answered_at, answer = self._answered.get(command.pti, (-math.inf, b""))
        if now - answered_at < self.memory:
            return answer
        self._store_vps_configuration(command)
        subresults = []
        for sublist in command.sublists:
            failed = [
                Result(instruction.upsc, order)
                for order, instruction in enumerate(sublist.instructions, 1)
                if not self._execute(sublist.plmn, instruction)
            ]
            for start in range(0, len(failed), MAX_RESULTS):
                results = tuple(failed[start : start + MAX_RESULTS])
                subresults.append(Subresult(sublist.plmn, results))
        answer = codec.encode(
            ManageUePolicyCommandReject(command.pti, tuple(subresults))
            if subresults
            else ManageUePolicyComplete(command.pti)
        )
        self._answered[command.pti] = now, answer
        return answer

    def _store_vps_configuration(self, command: ManageUePolicyCommand) -> None:
        ie = vps.find(command.optional_ies)
        if not (self.vps_ursp and ie and (configuration := vps.read(ie))):
            return
        tuples = {} if configuration.is_full_list else self.vps_tuples
        tuples |= {each.id: each for each in configuration.tuples}
        self.vps_tuples = {each.id: each for each in tuples.values() if each.upscs}

    def _execute(self, plmn: Plmn, instruction: Instruction) -> bool:
        upsi = plmn, instruction.upsc
        for rejected in (upsi, plmn):
            if self._rejections.get(rejected):
                self._rejections[rejected] -= 1
                return False
        types = {part.type & 0x0F for part in instruction.parts}
        if PartType.URSP in types and plmn != self.home:  # D.2.1.6 a
            return False
        if PartType.ANDSP in types and plmn not in (self.home, self.serving):  # D.2.1.6 b
            return False
        if instruction.parts:
            self.sections[upsi] = instruction.parts
        else:
            self.sections.pop(upsi, None)
        return True

    def _new_pti(self) -> int:
        self._procedures += 1
        return UE_PTIS[(self._procedures - 1) % len(UE_PTIS)]
