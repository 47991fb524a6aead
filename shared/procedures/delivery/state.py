"""What is stored of deliveries. Names and defaults here are part of the store format."""

from enum import StrEnum
from typing import ClassVar, NamedTuple

from msgspec import field

from shared.config.settings import Settings
from shared.plmn import Plmn
from shared.sbi.storable import Storable
from shared.step.record import Record
from shared.step.step import Step

UNKNOWN = "?"  # In place of a digest: the UE may hold anything under that UPSC, or nothing.
DELETED = ""


class Command(Storable, kw_only=True):
    """An open MANAGE UE POLICY COMMAND: sent, and not yet answered."""

    pti: int
    octets: bytes
    own: dict[int, str] = field(default_factory=dict)  # Our sections in it: digest by UPSC.
    h_pti: int | None = None  # Set if it carries home's sections, whose resends are home's (R9).
    relayed: list[int] = field(default_factory=list)  # The UPSCs of those sections.
    first_sent_at: float = 0.0
    transmissions: int = 0
    transfers: list[int] = field(default_factory=list)  # Its latest requests, by outbox id.
    sent_at: float = 0.0
    resend: bool = False  # It waits for its turn to go again.
    paging: bool = False  # The AMF has answered 202.


class Outcome(StrEnum):
    COMPLETE = "complete"
    REJECTED = "rejected"
    FAILED = "failed"  # The AMF could not reach the UE.
    UNANSWERED = "unanswered"
    ABANDONED = "abandoned"  # Its association has ended, or home has replaced it.
    REFUSED = "refused"  # Home's sections that are not relayed (R4).
    HOME_FAILED = "home_failed"  # Our create at home.
    GUIDANCE_DELIVERED = "guidance_delivered"  # As home reports it.
    GUIDANCE_FAILED = "guidance_failed"


class Ended(Storable, array_like=True):
    """An entry of the history. It is stored without its names, so new fields go last."""

    outcome: Outcome
    at: float = 0.0
    pti: int | None = None
    h_pti: int | None = None
    own: list[int] = field(default_factory=list)
    relayed: list[int] = field(default_factory=list)
    cause: str = ""
    own_rejected: list[int] = field(default_factory=list)
    relayed_rejected: list[int] = field(default_factory=list)
    omitted: int = 0  # UPSCs that found no room in `own` and `relayed`.
    guidance: str = ""  # Its name, if the entry is home's report on guidance.


class Backoff(Storable):
    """A pause after a failure."""

    failures: int = 0
    unanswered: int = field(default=0, name="silences")  # Since the UE was last up to date.
    until: float = 0.0
    by_amf: bool = field(default=False, name="firm")  # The AMF asked for it: never cut it short.
    awaits_connection: bool = False
    policy: str = ""  # What we wanted to deliver when it began.


class Rejection(Storable):
    digest: str
    count: int
    until: float
    # Home's UPSCs that were rejected with it. Their resend ends the wait (R9).
    awaits: list[int] = field(default_factory=list)


class N2Policy(Storable):
    """An encoded PC5 QoS Parameters IE for the NG-RAN."""

    octets: bytes
    transfer: int | None = None  # None until it has been sent.


class Namf(Storable, kw_only=True):
    """The UE's AMF, and our N1 message subscription there."""

    root: str = ""
    discovery: dict[str, str] = field(default_factory=dict)
    callback_id: str = ""
    subscription: str = ""  # The URI of the N1 subscription.
    subscribing: int | None = None
    subscribe_after: float = 0.0
    paging_failed: bool = False  # And since then, no transfer was accepted and the UE was silent.


class Delivery(Storable, kw_only=True):
    """The deliveries to one UE. They end with the association."""

    association: str = ""
    commands: list[Command] = field(default_factory=list)
    backoff: Backoff = field(default_factory=Backoff)
    rejections: dict[int, Rejection] = field(default_factory=dict)  # By UPSC.
    # The UPSCs that provisioning requests wait for, by the UE's PTI.
    requested: dict[int, list[int]] = field(default_factory=dict)
    ue_ptis: dict[int, tuple[str, float]] = field(default_factory=dict)  # What for, and until when.
    provisioning_rejects: list[bytes] = field(default_factory=list)  # Waiting to be sent.
    n2: dict[str, N2Policy] = field(default_factory=dict)  # By N2InformationClass.
    n2_backoff: Backoff = field(default_factory=Backoff)
    namf: Namf = field(default_factory=Namf)


class DeliveryRecord(Record, kw_only=True):
    """All but `delivery` outlives the association."""

    PTI_NAME: ClassVar[str]  # What the log calls the PTIs that this PCF chooses.
    NETWORK: ClassVar[str]  # Whose this PCF's own sections are: `home` or `visited`.

    sections: dict[int, str] = field(default_factory=dict)  # What the UE holds: digest by UPSC.
    # The network descriptor last sent for each VPLMN-specific section that the UE may hold.
    vps_networks: dict[int, bytes] = field(default_factory=dict)
    sections_plmn: Plmn | None = None  # The PLMN ID in their UPSIs. None is our first.
    next_pti: int | None = None
    pti_guard_times: dict[int, float] = field(default_factory=dict, name="resting_ptis")  # R12
    last_failure: tuple[float, str] | None = None
    history: list[Ended] = field(default_factory=list)  # Oldest first.
    delivery: Delivery = field(default_factory=Delivery)

    @property
    def association_id(self) -> str:
        return self.delivery.association

    def partner(self, settings: Settings) -> str | None:
        """The name of the other network, while the UE roams."""
        return None

    def own_plmn(self, settings: Settings) -> Plmn:
        """The PLMN ID under which this UE gets our sections."""
        return self.sections_plmn or settings.plmn


class Failure(NamedTuple):
    """A transfer did not reach the UE."""

    cause: str
    retry_after: int | None = None
    is_binding: bool = False  # Nothing may cut `retry_after` short, whatever the cause.


DeliveryStep = Step[DeliveryRecord, Settings]
