"""The six messages of TS 24.501 annex D, down to the policy part.

Spare bits and optional IEs are kept as they came, so a decoded message encodes to the same octets.
"""

from dataclasses import dataclass
from enum import IntEnum, IntFlag
from typing import ClassVar
from uuid import UUID

from shared.plmn import Plmn

MAX_MESSAGE = 65535
COMMAND_HEADER = 4  # PTI, message type, length of the list
SUBLIST_HEADER = 5  # length, PLMN ID
MAX_RESULTS = 255  # A subresult counts them in one octet (TS 24.501 D.6.3).

UE_PTIS = range(0x01, 0x78)  # TS 24.501 D.1.2
PCF_PTIS = range(0x80, 0xFF)

OS_ID_IEI = 0x41
PROTOCOL_ERROR = 111  # The one cause of a failed instruction (TS 24.501 D.6.3).


def room_in_command(size_limit: int) -> int:
    """The octets left for instructions, in a command with one sublist."""
    return min(size_limit, MAX_MESSAGE) - COMMAND_HEADER - SUBLIST_HEADER


class PartType(IntEnum):
    URSP = 1
    ANDSP = 2
    V2XP = 3
    PROSEP = 4
    A2XP = 5
    RSLPP = 6


class Classmark(IntFlag):
    """The first octet of the UE policy classmark (TS 24.501 D.6.5)."""

    ANDSP = 0x01
    EPS_URSP = 0x02
    VPS_URSP = 0x04
    RULE_ENFORCEMENT_REPORT = 0x08


class UpdsCause(IntEnum):
    """TS 24.587 8.3.1, as far as we send it."""

    REQUEST_REJECTED = 31
    SERVICE_OPTION_NOT_SUPPORTED = 32
    SERVICE_OPTION_OUT_OF_ORDER = 34


@dataclass(frozen=True, slots=True)
class Part:
    type: int  # The whole octet; bits 4 to 1 are a PartType.
    contents: bytes


@dataclass(frozen=True, slots=True)
class Instruction:
    """Stores or replaces a section. With no parts, deletes it (TS 24.501 D.2.1.2)."""

    upsc: int
    parts: tuple[Part, ...] = ()

    @property
    def size(self) -> int:
        return 4 + sum(3 + len(part.contents) for part in self.parts)


@dataclass(frozen=True, slots=True)
class Sublist:
    plmn: Plmn
    instructions: tuple[Instruction, ...]


@dataclass(frozen=True, slots=True)
class Result:
    upsc: int
    failed_instruction_order: int  # From 1, in the PLMN's sublist (TS 24.501 table D.6.3.1).
    cause: int = PROTOCOL_ERROR


@dataclass(frozen=True, slots=True)
class Subresult:
    plmn: Plmn
    results: tuple[Result, ...]


@dataclass(frozen=True, slots=True)
class UpsiSublist:
    plmn: Plmn
    upscs: tuple[int, ...]


@dataclass(frozen=True, slots=True)
class ManageUePolicyCommand:
    TYPE: ClassVar[int] = 1
    NAME: ClassVar[str] = "MANAGE UE POLICY COMMAND"

    pti: int
    sublists: tuple[Sublist, ...]
    optional_ies: tuple[bytes, ...] = ()  # Each whole, from its IEI on.


@dataclass(frozen=True, slots=True)
class ManageUePolicyComplete:
    TYPE: ClassVar[int] = 2
    NAME: ClassVar[str] = "MANAGE UE POLICY COMPLETE"

    pti: int
    optional_ies: tuple[bytes, ...] = ()


@dataclass(frozen=True, slots=True)
class ManageUePolicyCommandReject:
    TYPE: ClassVar[int] = 3
    NAME: ClassVar[str] = "MANAGE UE POLICY COMMAND REJECT"

    pti: int
    subresults: tuple[Subresult, ...]
    optional_ies: tuple[bytes, ...] = ()


@dataclass(frozen=True, slots=True)
class UeStateIndication:
    TYPE: ClassVar[int] = 4
    NAME: ClassVar[str] = "UE STATE INDICATION"

    pti: int
    upsi_sublists: tuple[UpsiSublist, ...]
    classmark: bytes
    optional_ies: tuple[bytes, ...] = ()

    def supports(self, capability: Classmark) -> bool:
        return bool(self.classmark[0] & capability)

    def upscs(self, plmn: Plmn) -> list[int]:
        return [upsc for each in self.upsi_sublists if each.plmn == plmn for upsc in each.upscs]

    @property
    def os_ids(self) -> tuple[UUID, ...]:
        """The first such IE counts (TS 24.501 D.8.6), and a broken one is absent (D.8.7)."""
        ie = next((ie for ie in self.optional_ies if ie[0] == OS_ID_IEI), b"")
        if len(ie) < 2 or ie[1] != len(ie) - 2 or ie[1] % 16:
            return ()
        return tuple(UUID(bytes=ie[at : at + 16]) for at in range(2, len(ie), 16))


@dataclass(frozen=True, slots=True)
class UePolicyProvisioningRequest:
    TYPE: ClassVar[int] = 5
    NAME: ClassVar[str] = "UE POLICY PROVISIONING REQUEST"

    pti: int
    requested_ue_policies: bytes
    optional_ies: tuple[bytes, ...] = ()


@dataclass(frozen=True, slots=True)
class UePolicyProvisioningReject:
    TYPE: ClassVar[int] = 6
    NAME: ClassVar[str] = "UE POLICY PROVISIONING REJECT"

    pti: int
    cause: int
    optional_ies: tuple[bytes, ...] = ()


DeliveryResult = ManageUePolicyComplete | ManageUePolicyCommandReject
Message = (
    ManageUePolicyCommand
    | DeliveryResult
    | UeStateIndication
    | UePolicyProvisioningRequest
    | UePolicyProvisioningReject
)
