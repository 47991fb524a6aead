"""What is stored of a subscriber's AM policy associations. Names and defaults are store format."""

from msgspec import field

from shared.config.settings import Settings
from shared.plmn import Plmn
from shared.procedures.am_policy import flavors
from shared.procedures.association.state import Association, Rollout
from shared.sbi.am_policy import POLICIES, PolicyAssociationRequest
from shared.sbi.common import Json
from shared.step.record import Held, Record
from shared.step.step import Step


class AmAssociation(Association, kw_only=True):
    COLLECTION = POLICIES
    # TS 29.500 annex B builds these from the OpenAPI file's callbacks, whose spelling this is.
    CALLBACK = "Npcf_AMPolicyControl_policyUpdateNotification"
    TERMINATION_CALLBACK = "Npcf_AMPolicyControl_policyAssocitionTerminationRequestNotification"

    request: PolicyAssociationRequest  # As updates have since changed it.
    home_plmn: Plmn
    unavailable: list[str] = field(default_factory=list)  # Slices, as the AMF has reported.
    alternatives: dict[str, str] = field(default_factory=dict)  # Those that the AMF chose itself.

    provided: Json = field(default_factory=dict)  # The policy given, apart from `told`.
    chf_info: Json | None = None  # Fixed at the create (TS 29.507 5.6.2.2, note 3).

    @property
    def policy(self) -> Json:
        """All that a PolicyUpdate can change."""
        return self.told.attributes | self.provided

    @property
    def resource(self) -> Json:
        """The PolicyAssociation, without the request."""
        chf = {"chfInfo": self.chf_info} if self.chf_info else {}
        return self.policy | chf | {"suppFeat": f"{self.features:x}"}

    def describe(self, settings: Settings) -> Json:
        """The association, as the admin API shows it."""
        return {
            "uri": self.uri(settings),
            "request": self.request,
            "policy": self.resource,
            "unconfirmed": sorted({path[0] for path in self.notified + self.unconfirmed}),
            "presence": self.presence,
            "replaced_by_amf": self.alternatives,
            "termination": self.termination,
        }

    def restated(self, settings: Settings) -> Json:
        return flavors.restated(settings, self.told.triggers)


class HeldCreate(Held, tag="create"):
    """A create whose 201 waits for the UDR."""


class AmRecord(Record, kw_only=True):
    KIND = "am"

    held: list[HeldCreate] = field(default_factory=list)
    associations: list[AmAssociation] = field(default_factory=list)  # Oldest first.
    rollout: Rollout | None = None

    @property
    def association_id(self) -> str:
        return self.associations[-1].id if self.associations else ""

    def keep_for(self, settings: Settings) -> float | None:
        if self.policy:
            return None
        return settings.delivery.remember if self.udr.resources else 0.0


AmStep = Step[AmRecord, Settings]
