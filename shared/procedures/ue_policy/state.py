"""What is stored of a UE policy association and its subscriber."""

from uuid import UUID

from msgspec import Struct, field

from shared.config.settings import Settings
from shared.plmn import Plmn
from shared.procedures.association.state import Association, Rollout
from shared.procedures.delivery.state import DeliveryRecord
from shared.sbi.storable import Storable
from shared.sbi.ue_policy import POLICIES, PolicyAssociationRequest
from shared.step.record import Held
from shared.step.step import Step

KEEP_HISTORY = 86400.0  # Of a subscriber who has no association, and none of our sections.


class UeAssociation(Association, kw_only=True):
    COLLECTION = POLICIES
    CALLBACK = TERMINATION_CALLBACK = "Npcf_UEPolicyControl_UpdateNotify"  # TS 29.500 table B-1

    request: PolicyAssociationRequest  # As updates have since changed it.
    home_plmn: Plmn
    serving_plmn: Plmn
    connect_state: str | None = None
    renegotiated: bool = False  # The next 200 must give the features and the whole policy.
    reselection: str | None = None  # The kind of node about which the AMF awaits `andspDelInd`.

    @property
    def over_n24(self) -> bool:
        """Whether the consumer is a V-PCF, and not an AMF."""
        return self.consumer_plmn is not None


class Equipment(Storable, kw_only=True):
    """What the UE has said of itself. It holds until the PEI changes (TS 29.525 4.2.2.2.1.1)."""

    pei: str | None = None
    classmark: int | None = None
    os_ids: list[UUID] = field(default_factory=list)
    asked_for_v2x: bool = False
    asked_for_prose: bool = False
    asked_for_a2x: bool = False
    asked_for_ranging: bool = False


class Takeover(Struct, frozen=True):
    taken_over: bool = False  # A new consumer has claimed the association, so it stays.


class HeldDeleteInEps(Held, tag="delete in EPS"):
    context: Takeover = Takeover()


class UeRecord(DeliveryRecord, kw_only=True):
    KIND = "ue"

    association: UeAssociation | None = None  # The one that delivers.
    superseded: list[UeAssociation] = field(default_factory=list)  # Not deleted yet; oldest first.
    equipment: Equipment = field(default_factory=Equipment)
    rollout: Rollout | None = None

    def partner(self, settings: Settings) -> str | None:
        association = self.association
        other = association and (association.consumer_plmn or association.home_plmn)
        return settings.label_of(other) if other and other not in settings.plmns else None

    def keep_for(self, settings: Settings) -> float | None:
        if self.policy:
            return None
        if self.sections:
            return settings.delivery.remember
        if self.history:
            return min(KEEP_HISTORY, settings.delivery.remember)
        return settings.delivery.window if self.pti_guard_times else 0.0


UeStep = Step[UeRecord, Settings]
