"""A record's copy of data in the UDR. Names and defaults here are part of the store format."""

from dataclasses import dataclass, field


@dataclass(slots=True, kw_only=True)
class Resource:
    text: str = ""  # The last JSON that we read. Empty if the UDR lacks the resource.
    unsupported: bool = False  # The UDR does not serve such resources at all.
    read: bool = False  # Since the association began.
    stale: bool = True
    request: int | None = None


@dataclass(slots=True, kw_only=True)
class Subscription:
    digest: str  # Of what it asks for.
    request: int | None = None
    uri: str = ""
    renew_at: float | None = None  # Also the time to try again.


@dataclass(slots=True, kw_only=True)
class Mirror:
    """The texts outlive the association, so that a UDR that is down changes nothing."""

    callback_id: str = ""
    resources: dict[str, Resource] = field(default_factory=dict)  # By path.
    subscriptions: dict[str, Subscription] = field(default_factory=dict)  # By data set.
    failures: int = 0
    retry_at: float = 0.0

    @property
    def is_complete(self) -> bool:
        return all(resource.read for resource in self.resources.values())

    @property
    def is_fresh(self) -> bool:
        return not any(each.stale or each.request for each in self.resources.values())

    def text(self, path: str) -> str:
        return self.resources[path].text if path in self.resources else ""
