"""N2 PC5 policy: the PC5 QoS parameters of the NG-RAN (TS 38.413 9.3.1.150 and 9.3.1.234).

The types for V2X and ProSe differ in names only, so one aligned PER encoding serves both.
"""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any, NamedTuple

from shared.contents.fields import Raw
from shared.contents.prose import DirectCommunication, ProseQos
from shared.contents.v2x_pc5 import V2xPc5, V2xQos
from shared.nas.messages import Part, PartType
from shared.nas.octets import Reader

_RANGES = (50, 80, 180, 200, 350, 400, 500, 700, 1000)  # In metres.
_MOST_FLOWS = 2048
_LEAST_OCTETS = 5  # One flow with only a PQI.
_HIGHEST_RATE = 4 * 10**12
_SOURCES = {  # By part type: the N2InformationClass, the info type, and their layouts.
    PartType.V2XP.value: ("V2X", 1, V2xPc5.WIRE, V2xQos.WIRE),
    PartType.PROSEP.value: ("PROSE", 2, DirectCommunication.WIRE, ProseQos.WIRE),
}


class Flow(NamedTuple):
    pqi: int
    rates: tuple[int, int] | None  # Guaranteed and maximum, in bit/s.
    range: int | None  # One of _RANGES.


class QosRule(NamedTuple):
    """What the NG-RAN needs of one PC5 QoS mapping rule."""

    service: str  # V2X or PROSE
    flow: Flow
    link_ambr: int | None


def qos_rules(part: Part) -> Iterator[QosRule]:
    """Reads as a UE does: spare bits and surplus octets are ignored, so hex counts too."""
    if part.type & 0x0F not in _SOURCES:
        return
    service, info_type, info_layout, rule_layout = _SOURCES[part.type & 0x0F]
    rules: list[Any] = []
    reader = Reader(part.contents)
    with suppress(ValueError):
        while reader:
            kind, contents = reader.uint(1, "info type"), reader.block(2, "info")
            if kind & 0x0F == info_type:
                with suppress(ValueError):
                    rules += info_layout.read(contents).get("nr", {}).get("qos", ())
    for rule in rules:
        if not isinstance(rule, Raw):
            yield _for_ng_ran(service, dict(rule))
            continue
        with suppress(ValueError):
            reader = Reader(rule.hex)
            reader.block(2, "services")
            yield _for_ng_ran(service, rule_layout.read(reader))


def _for_ng_ran(service: str, qos: dict[str, Any]) -> QosRule:
    gfbr, mfbr, link_ambr = (
        min(qos[key].bits_per_second, _HIGHEST_RATE) if qos.get(key) else None
        for key in ("gfbr", "mfbr", "link_ambr")
    )
    # NGAP has both rates or neither, and only for a GBR flow.
    rates = None if gfbr is None else (gfbr, gfbr if mfbr is None else mfbr)
    if (metres := qos.get("range")) is not None:
        metres = next((each for each in _RANGES if each >= metres), _RANGES[-1])
    return QosRule(service, Flow(qos["pqi"], rates, metres), link_ambr)


def derive(rules: Iterable[QosRule]) -> dict[str, bytes]:
    """The NGAP element of each service that has a rule (TS 29.525 4.2.2.3, 4.2.2.4)."""
    by_service: dict[str, list[QosRule]] = {}
    for rule in rules:
        by_service.setdefault(rule.service, []).append(rule)
    return {service: _encode(its_rules) for service, its_rules in by_service.items()}


def _encode(rules: list[QosRule]) -> bytes:
    flows = list(dict.fromkeys(rule.flow for rule in rules))[:_MOST_FLOWS]
    link_ambr = max((rule.link_ambr for rule in rules if rule.link_ambr is not None), default=None)
    bits = ""

    def aligned(value: int, size: int) -> None:
        nonlocal bits
        bits += "0" * (-len(bits) % 8) + f"{value:0{8 * size}b}"

    def rate(value: int) -> None:
        nonlocal bits
        size = max(1, (value.bit_length() + 7) // 8)
        bits += f"0{size - 1:03b}"
        aligned(value, size)

    # Each literal 0 says that an extension is absent.
    bits += f"0{link_ambr is not None:b}0"
    aligned(len(flows) - 1, 2)
    for flow in flows:
        bits += f"0{flow.rates is not None:b}{flow.range is not None:b}00"
        aligned(flow.pqi, 1)
        if flow.rates:
            bits += "00"
            rate(flow.rates[0])
            rate(flow.rates[1])
        if flow.range:
            bits += f"0{_RANGES.index(flow.range):04b}"
    if link_ambr is not None:
        rate(link_ambr)
    bits += "0" * (-len(bits) % 8)
    return int(bits, 2).to_bytes(len(bits) // 8)


class _ExtendedError(Exception):
    """The element has an extension, behind which we cannot judge it."""


class _Bits:
    def __init__(self, octets: bytes) -> None:
        self.left = "".join(f"{octet:08b}" for octet in octets)

    def take(self, count: int, field: str, most: int | None = None) -> int:
        if count > len(self.left):
            raise ValueError(f"it ends before {field}")
        value, self.left = int(self.left[:count], 2), self.left[count:]
        if most is not None and value > most:
            raise ValueError(f"{field} is out of range")
        return value

    def aligned(self, size: int, field: str, most: int | None = None) -> int:
        self.left = self.left[len(self.left) % 8 :]
        return self.take(8 * size, field, most)

    def unextended(self, count: int, field: str) -> None:
        if self.take(count, field):
            raise _ExtendedError

    def rate(self, field: str) -> None:
        self.unextended(1, field)
        self.aligned(self.take(3, field, 5) + 1, field, _HIGHEST_RATE)


def fault_in(element: bytes) -> str | None:
    """Why an NG-RAN could not decode these octets, if that is certain."""
    bits = _Bits(element)
    if len(element) < _LEAST_OCTETS:
        return f"the shortest has {_LEAST_OCTETS} octets, and this has {len(element)}"
    try:
        head = bits.take(3, "its first field")
        for number in range(1, bits.aligned(2, "the number of flows", _MOST_FLOWS - 1) + 2):
            _skip_flow(bits, f"flow {number}")
        if head & 0b010:
            bits.rate("the link aggregate bit rate")
    except _ExtendedError:
        return None
    except ValueError as error:
        return str(error)
    # Extensions of the whole element come last.
    return "octets follow its end" if len(bits.left) >= 8 and not head & 0b101 else None


def _skip_flow(bits: _Bits, flow: str) -> None:
    bits.unextended(1, flow)
    has_rates, has_range = bits.take(1, flow), bits.take(1, flow)
    bits.unextended(2, flow)
    bits.aligned(1, f"the PQI of {flow}")
    if has_rates:
        bits.unextended(2, f"the bit rates of {flow}")
        bits.rate(f"the guaranteed bit rate of {flow}")
        bits.rate(f"the maximum bit rate of {flow}")
    if has_range:
        bits.unextended(1, f"the range of {flow}")
        bits.take(4, f"the range of {flow}", len(_RANGES) - 1)
