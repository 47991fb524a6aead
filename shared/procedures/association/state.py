"""What is stored of any policy association."""

from typing import ClassVar

from msgspec import field

from shared.config.settings import Settings
from shared.plmn import Plmn
from shared.sbi.common import Json
from shared.sbi.storable import Storable

Path = tuple[str, ...]  # Of an attribute or a map entry in a PolicyUpdate.


class Subscriptions(Storable):
    """Policy control request triggers, and the presence reporting areas of PRA_CH."""

    triggers: list[str] = field(default_factory=list)  # Sorted.
    pras: dict[str, Json] = field(default_factory=dict)

    @property
    def attributes(self) -> Json:
        both = {"triggers": self.triggers, "pras": self.pras}
        return {name: value for name, value in both.items() if value}


class Association(Storable, kw_only=True):
    COLLECTION: ClassVar[str]  # The path of the resources.
    CALLBACK: ClassVar[str]  # The 3gpp-Sbi-Callback of its notifications,
    TERMINATION_CALLBACK: ClassVar[str]  # and that of a request for termination.

    id: str
    features: int
    notification_uris: list[str]  # The one in use, then its alternates. May be empty.
    consumer_plmn: Plmn | None = None  # Set if the consumer is another network's PCF.
    created: float
    seen: float  # When the consumer last showed that it knows the association.
    probed: float = 0.0  # When it last answered a probe without showing whether it does.
    announced: bool = False  # The 201 has been given.
    told: Subscriptions = field(default_factory=Subscriptions)
    last_changes: list[Path] = field(default_factory=list)  # By the answer to the last update.
    notified: list[Path] = field(default_factory=list)  # By the notification under way.
    # The consumer may hold other values for these, so we send them again.
    unconfirmed: list[Path] = field(default_factory=list, name="doubted")
    restate: bool = False  # `unconfirmed` waits for the next answer or change: no notification.
    last_update: str = ""  # Its digest, by which we recognise a repeat.
    presence: dict[str, Json] = field(default_factory=dict)  # The last PresenceInfo, by praId.
    assumed_in: list[str] = field(default_factory=list)  # Areas with no PresenceInfo yet.
    termination: str | None = None  # The cause, once we have asked for the end.
    ends_at: float | None = None  # If the consumer has not deleted or claimed it by then.

    def restated(self, settings: Settings) -> Json:
        """What every PolicyUpdate must repeat for this consumer."""
        return {}

    def uri(self, settings: Settings) -> str:
        return self.uri_of(self.id, settings)

    @classmethod
    def uri_of(cls, association_id: str, settings: Settings) -> str:
        return f"{settings.sbi.root}{cls.COLLECTION}/{association_id}"


class Rollout(Storable):
    """A rollout has changed this record, and the peer has not yet confirmed the change."""

    generation: int
    failed: bool = False
    terminates: bool = False
