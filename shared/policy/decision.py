"""What a policy is asked, and what it answers."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from hashlib import blake2b
from typing import Any, NamedTuple
from uuid import UUID

from shared.contents.n2_pc5 import QosRule, derive, qos_rules
from shared.nas.codec import encode_instruction
from shared.nas.messages import Instruction
from shared.nas.vps import Networks
from shared.plmn import Plmn


class UeFacts(NamedTuple):
    """What is known of a UE now. None means that nobody has said."""

    supi: str
    home_plmn: Plmn
    serving_plmn: Plmn
    group_ids: tuple[str, ...] = ()
    categories: tuple[str, ...] = ()  # The UDR's subscCats.
    tai: tuple[Plmn, str] | None = None  # The TAC is in lower-case hex.
    present_in: frozenset[str] = frozenset()  # praIds
    access_type: str | None = None
    rat_type: str | None = None
    andsp: bool | None = None
    eps_ursp: bool | None = None
    os_ids: tuple[UUID, ...] = ()
    v2x: bool = False  # The feature is agreed, and the UE has the capability or has asked.
    pc5_capab: str | None = None
    prose: bool = False  # Likewise.
    prose_capab: tuple[str, ...] = ()
    is_at_home: bool = False  # Home and serving PLMN ID are one operator's, even if they differ.
    vps_ursp: bool | None = None
    prose_ph2: bool = False  # The feature is agreed.
    a2x: bool = False  # As `v2x`.
    ranging: bool = False  # Likewise.
    access_change: bool = False  # The feature is agreed, so access and RAT type can change.
    satellite_backhaul: str | None = None
    slice_nodes: frozenset[str] = frozenset()  # N3IWF, TNGF: what the UE can select by slice.
    configured_slices: frozenset[str] | None = None  # A roamer's Configured NSSAI.
    before_release_18: bool = False  # The consumer has agreed no feature of that release.

    @property
    def visited_plmn(self) -> Plmn | None:
        return None if self.is_at_home or self.serving_plmn == self.home_plmn else self.serving_plmn


@dataclass(frozen=True)
class Section:
    instruction: Instruction
    networks: Networks | None = None  # Where it applies, if it is VPLMN-specific.

    @cached_property
    def digest(self) -> str:
        """Stored per subscriber, so it must not change between releases."""
        networks = self.networks.encode() if self.networks else b""
        return blake2b(encode_instruction(self.instruction) + networks, digest_size=8).hexdigest()

    @cached_property
    def pc5_qos_rules(self) -> tuple[QosRule, ...]:
        return tuple(rule for part in self.instruction.parts for rule in qos_rules(part))


@dataclass(slots=True)
class EntryResult:
    """What became of one entry of application data, or of a visited network's guidance."""

    upscs: list[int] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)


def n2_pc5_for(sections: Iterable[Section], given: Mapping[str, bytes]) -> dict[str, bytes]:
    """Derived from the UE's sections, unless the file gives it (TS 29.525 4.2.2.3, 4.2.2.4)."""
    return {**derive(rule for each in sections for rule in each.pc5_qos_rules), **given}


@dataclass(frozen=True, slots=True, kw_only=True)
class Decision:
    sections: Mapping[int, Section] = field(default_factory=dict)  # By UPSC, in sending order.
    triggers: frozenset[str] = frozenset()  # The changes that could alter this decision.
    pras: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)  # PresenceInfo by praId.
    n2_pc5: Mapping[str, bytes] = field(default_factory=dict)  # NGAP element by its class.
    given_n2_pc5: Mapping[str, bytes] = field(default_factory=dict)  # Those that are not derived.
    # At a V-PCF, the UrspRuleRequests for home. At an H-PCF, what became of them. Both by name.
    guidance: Mapping[str, list[dict[str, Any]]] = field(default_factory=dict)
    guided: Mapping[str, EntryResult] = field(default_factory=dict)
