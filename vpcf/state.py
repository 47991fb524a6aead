"""What the V-PCF stores of a roamer. Names and defaults here are part of the store format."""

import struct
from typing import NamedTuple

from msgspec import Struct, field

from shared.plmn import Plmn
from shared.procedures.association.state import Subscriptions
from shared.procedures.ue_policy.state import HeldDeleteInEps, UeRecord
from shared.sbi.common import Json
from shared.sbi.storable import Storable
from shared.sbi.ue_policy import PolicyAssociationUpdateRequest
from shared.step.record import Held
from shared.step.step import Step
from vpcf.settings import VpcfSettings

MAX_EARLY = 64  # Of each kind of message that waits for home's 201.

# A command can name 16,000 UPSCs and take 100 steps, so they are stored in a form that a step can
# copy without walking it.
_CONFIRMATION = struct.Struct("!H?")


def pack_upscs(upscs: list[int]) -> bytes:
    return struct.pack(f"!{len(upscs)}H", *upscs)


def unpack_upscs(octets: bytes) -> tuple[int, ...]:
    return struct.unpack(f"!{len(octets) // 2}H", octets)


class Failed(NamedTuple):
    """A failed instruction of home's."""

    place: int  # Among all the instructions of home's command, from 0.
    upsc: int
    cause: int


class Fragment(Storable):
    """What one command to the UE carries of one command from home: often, all of it."""

    octets: bytes  # A whole command under home's PTI. Empty once it has been sent.
    first_place: int  # The others follow it, but for those that were refused (R4).
    upscs: bytes  # Packed.
    v_pti: int | None = None  # The PTI mapping of TS 29.525 4.2.2.2.1.0.
    keeps_pti: bool = False  # It answers a provisioning request (R13).
    carries_vps: bool = False  # It has the VPS URSP configuration (R5).
    needs_vps: bool = False  # It may go only once the UE has stored that.
    places: list[int] = field(default_factory=list)  # Of each, where R5 has changed the order.


class HomeCommand(Storable, kw_only=True):
    """A command from home that has no result yet."""

    h_pti: int
    digest: str
    size: int
    layout: list[tuple[Plmn, int]]  # Its sublists, each with its number of instructions.
    fragments: list[Fragment]  # Those not yet answered.
    failed: list[Failed] = field(default_factory=list)
    vps_upscs: bytes = b""  # Packed. Its VPS URSP configuration names them, and is not yet stored.


class Answered(Storable):
    """A result that we repeat if home repeats its command (R10)."""

    digest: str
    result: bytes
    until: float


class UeRequest(Storable):
    """A provisioning request that home has been told of."""

    until: float
    digest: str = ""  # Of the command from home that has taken its PTI.


class Provision(Storable, kw_only=True):
    """What one 201, 200 or notification from home provides. None leaves a thing as it is."""

    ue_policy: bytes | None = None
    n2_pc5: dict[str, bytes] = field(default_factory=dict)
    triggers: list[str] | None = None
    pras: dict[str, Json | None] | None = None  # If empty, all areas are removed.
    deliv_report: dict[str, list[Json]] = field(default_factory=dict)  # Events, by guidance.
    dropped: dict[str, str] = field(default_factory=dict)  # What was malformed, for the log.


class HomeLeg(Storable, kw_only=True):
    """One attempt at an association with the H-PCF, and all that depends on it."""

    callback_id: str = ""
    creating: int | None = None
    uri: str = ""  # Set by home's 201.
    features: int = 0
    andsp_ind: bool | None = None  # Home's word on whether the UE supports ANDSP.
    wants: Subscriptions = field(default_factory=Subscriptions)
    pra_aliases: dict[str, str] = field(default_factory=dict)  # The AMF's praId, by home's.
    commands: list[HomeCommand] = field(default_factory=list)
    answered: dict[int, Answered] = field(default_factory=dict)  # By H-PTI.
    reports: dict[int, int] = field(default_factory=dict)  # The outbox id, by H-PTI.
    termination_refused: bool = False  # By the AMF, so it is asked again if home asks again.
    guidance: dict[str, str] = field(default_factory=dict)  # What home was told: digest by name.
    guidance_update: int | None = None
    guidance_refused: list[str] = field(default_factory=list)  # Names, which must go again.
    guidance_refusals: int = 0  # In a row.
    guidance_retry_at: float = 0.0
    guidance_outcomes: dict[str, str] = field(default_factory=dict)  # The latest, by name.
    # What overtook home's 201, from either side (R14).
    early_provisions: list[Provision] = field(default_factory=list)
    early_termination: str | None = None
    early_updates: list[PolicyAssociationUpdateRequest] = field(default_factory=list)
    early_requests: list[bytes] = field(default_factory=list)


class RelayState(Storable, kw_only=True):
    """The relay's state for one roamer. It ends with the AMF's association."""

    leg: HomeLeg = field(default_factory=HomeLeg)
    create_after: float = 0.0
    create_failures: int = 0
    ue_requests: dict[int, UeRequest] = field(default_factory=dict)  # By the UE's PTI.
    confirmations: bytes = b""  # The latest for a UPSC counts.
    # As `confirmed`, for home's PLMN IDs other than that of the SUPI.
    confirmed_by_plmn: dict[str, dict[int, bool]] = field(default_factory=dict)
    withheld_upscs: bytes = b""  # Packed. A VPS URSP configuration that could not go named them.

    @property
    def confirmed(self) -> dict[int, bool]:
        """Whether the UE holds home's UPSC."""
        return dict(_CONFIRMATION.iter_unpack(self.confirmations))

    def confirm(self, held: dict[int, bool]) -> None:
        self.confirmations += b"".join(map(_CONFIRMATION.pack, held, held.values()))

    def drop_outdated_confirmations(self) -> None:
        latest, self.confirmations = self.confirmed, b""
        self.confirm(latest)


class CreateOutcome(Struct, frozen=True):
    user_unknown: bool = False  # Home has refused the subscriber.


class HeldCreate(Held, tag="create"):
    context: CreateOutcome = CreateOutcome()


class HeldUpdate(Held, tag="update"): ...


class NewTriggers(Struct):
    report: list[str]  # Home has just subscribed to them, and our answer gives their values.


class HeldUpdateNotify(Held, tag="update notify", kw_only=True):
    context: NewTriggers
    refusal: str = ""  # The AMF's answer, if it has refused what we passed on.
    is_queued: bool = False  # It awaits an earlier notification, and then needs one of its own.


class HeldTermination(Held, tag="terminate"):
    refusal: str = ""


class HeldDelete(Held, tag="delete"): ...


VisitedHeld = (
    HeldCreate | HeldUpdate | HeldUpdateNotify | HeldTermination | HeldDelete | HeldDeleteInEps
)


class VisitedRecord(UeRecord, kw_only=True):
    PTI_NAME = "v_pti"
    NETWORK = "visited"

    held: list[VisitedHeld] = field(default_factory=list)
    roaming: RelayState = field(default_factory=RelayState)

    @property
    def home(self) -> HomeLeg:
        return self.roaming.leg


VisitedStep = Step[VisitedRecord, VpcfSettings]
