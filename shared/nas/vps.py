"""The VPS URSP configuration IE (TS 24.501 D.6.8): which of home's sections apply where.

A section that no tuple names applies in every network.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from shared.nas.octets import DecodeError, Reader, block, uint
from shared.plmn import Plmn

IEI = 0x70
IE_HEADER = 4  # IEI, length, replacement type

_PER_TUPLE, _FULL_LIST = 1, 2
_PLMNS, _MCCS, _ANY = 1, 2, 3


@dataclass(frozen=True, slots=True)
class Networks:
    """A network descriptor: the visited networks in which a tuple's sections apply."""

    plmns: tuple[Plmn, ...] = ()
    mccs: tuple[str, ...] = ()
    any: bool = False

    @classmethod
    def union(cls, several: Sequence["Networks"]) -> "Networks":
        return cls(
            tuple(dict.fromkeys(plmn for each in several for plmn in each.plmns)),
            tuple(dict.fromkeys(mcc for each in several for mcc in each.mccs)),
            any(each.any for each in several),
        )

    def __contains__(self, plmn: Plmn) -> bool:
        return self.any or plmn in self.plmns or plmn.mcc in self.mccs

    def __str__(self) -> str:
        mccs = (f"MCC {mcc}" for mcc in self.mccs)
        return "any visited network" if self.any else ", ".join((*map(str, self.plmns), *mccs))

    def encode(self) -> bytes:
        entries = []
        if self.plmns:
            count = uint(len(self.plmns), 1, "number of PLMN IDs")
            entries.append(bytes([_PLMNS]) + count + b"".join(map(Plmn.to_octets, self.plmns)))
        if self.mccs:
            entries.append(bytes([_MCCS]) + write_mccs(self.mccs))
        if self.any:
            entries.append(bytes([_ANY]))
        return bytes([len(entries)]) + b"".join(entries)


@dataclass(frozen=True, slots=True)
class VpsTuple:
    """It replaces the UE's tuple of the same ID. With no UPSCs, it deletes that tuple."""

    id: int
    networks: Networks
    upscs: tuple[int, ...]

    def encode(self) -> bytes:
        upscs = b"".join(uint(upsc, 2, "UPSC") for upsc in self.upscs)
        return block(uint(self.id, 1, "tuple ID") + self.networks.encode() + upscs, 2, "tuple")


@dataclass(frozen=True, slots=True)
class Configuration:
    tuples: tuple[VpsTuple, ...]
    is_full_list: bool = False  # The UE first erases all its tuples.

    @property
    def upscs(self) -> set[int]:
        return {upsc for each in self.tuples for upsc in each.upscs}

    def encode(self) -> bytes:
        """The whole IE."""
        replacement = bytes([_FULL_LIST if self.is_full_list else _PER_TUPLE])
        tuples = b"".join(each.encode() for each in self.tuples)
        return bytes([IEI]) + block(replacement + tuples, 2, "VPS URSP configuration")


def find(optional_ies: Iterable[bytes]) -> bytes | None:
    """The first such IE counts (TS 24.501 D.8.6)."""
    return next((ie for ie in optional_ies if ie[0] == IEI), None)


def read(ie: bytes) -> Configuration | None:
    """None if the IE is malformed, or has a reserved value."""
    try:
        reader = Reader(ie[1:]).block(2, "VPS URSP configuration", least=1)
        replacement = reader.uint(1, "replacement type") & 0x03
        tuples = []
        while reader:
            tuples.append(_read_tuple(reader.block(2, "tuple", least=1)))
    except DecodeError:
        return None
    is_known = replacement in (_PER_TUPLE, _FULL_LIST)
    return Configuration(tuple(tuples), replacement == _FULL_LIST) if is_known else None


def _read_tuple(reader: Reader) -> VpsTuple:
    tuple_id = reader.uint(1, "tuple ID")
    plmns: list[Plmn] = []
    mccs: list[str] = []
    is_any = False
    for _ in range(reader.uint(1, "number of entries")):
        kind = reader.uint(1, "entry type")
        if kind == _PLMNS:
            plmns += [reader.plmn() for _ in range(reader.uint(1, "number of PLMN IDs"))]
        elif kind == _MCCS:
            mccs += read_mccs(reader)
        elif kind == _ANY:
            is_any = True
        else:
            raise DecodeError("entry type", reader.offset - 1, f"{kind} is reserved")
    upscs = []
    while reader:
        upscs.append(reader.uint(2, "UPSC"))
    return VpsTuple(tuple_id, Networks(tuple(plmns), tuple(mccs), is_any), tuple(upscs))


def read_mccs(reader: Reader) -> list[str]:
    count = reader.uint(1, "number of MCCs")
    mccs = []
    for left in range(count, 0, -2):
        nibbles = reader.take(3 if left > 1 else 2, "MCC").hex().ljust(6)
        a2, a1, b3, a3, b2, b1 = list(nibbles)
        mccs += [a1 + a2 + a3, b1 + b2 + b3]
    return mccs[:count]


def write_mccs(mccs: tuple[str, ...]) -> bytes:
    pairs = zip(mccs[::2], mccs[1::2], strict=False)
    nibbles = "".join(a[1] + a[0] + b[2] + a[2] + b[1] + b[0] for a, b in pairs)
    if len(mccs) % 2:
        odd = mccs[-1]
        nibbles += odd[1] + odd[0] + "0" + odd[2]
    return uint(len(mccs), 1, "count") + bytes.fromhex(nibbles)
