"""What a policy consists of: things to send, each with the UEs that get it."""

from dataclasses import dataclass
from typing import NamedTuple

from shared.config import Document
from shared.policy.section import WrittenSection
from shared.policy.selectors import Selector


class N2Pc5(NamedTuple):
    service: str  # V2X or PROSE
    octets: bytes


@dataclass(frozen=True, slots=True)
class Entry:
    selector: Selector
    content: WrittenSection | N2Pc5
    source: Document  # Its own subtree.

    @property
    def key(self) -> int | str:
        """A subscriber's own entry replaces the general one that has the same."""
        return self.content.service if isinstance(self.content, N2Pc5) else self.content.upsc
