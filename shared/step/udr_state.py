"""A record's copy of data in the UDR. Names and defaults here are part of the store format."""

from msgspec import field

from shared.sbi.storable import Storable


class Resource(Storable, kw_only=True):
    text: str = ""  # The last JSON that we read, mended. Empty if the UDR lacks the resource.
    flaws: list[str] = field(default_factory=list)  # Where that answer was malformed.
    unsupported: bool = False  # The UDR does not serve such resources at all.
    unknown_user: bool = False  # The UDR has said that it has no such subscriber.
    read: bool = False  # Since the association began.
    read_at: float | None = None  # None if we have written since.
    stale: bool = True
    request: int | None = None  # A read or a write. There is one at a time, so none cross.
    failures: int = 0
    failed_writes: int = 0
    retry_at: float = 0.0


class Subscription(Storable, kw_only=True):
    digest: str  # Of what it asks for.
    request: int | None = None
    uri: str = ""
    failures: int = 0
    renew_at: float | None = None  # Also the time to try again.


class Mirror(Storable, kw_only=True):
    """The texts outlive the association, so that a UDR that is down changes nothing."""

    callback_id: str = ""
    resources: dict[str, Resource] = field(default_factory=dict)  # By path.
    subscriptions: dict[str, Subscription] = field(default_factory=dict)  # By data set.

    @property
    def is_complete(self) -> bool:
        """Whether we know all that the UDR holds for the UE."""
        return all(each.read and not each.flaws for each in self.resources.values())

    def text(self, path: str) -> str:
        return self.resources[path].text if path in self.resources else ""
