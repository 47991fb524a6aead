"""PC5 QoS parameters as the UE gets them (TS 24.588 tables 5.3.1.46 and 5.3.1.49)."""

import re
from dataclasses import dataclass
from fractions import Fraction
from typing import Annotated, Self

from pydantic import Field

from shared.config.causes import describe
from shared.config.fields import Int, Model
from shared.contents.fields import Octet, Uint16, Written
from shared.contents.layout import ALWAYS, OCTET, SPARE, Layout, flagged, number, sized
from shared.nas.octets import Reader

_PREFIXES = "KMGTP"
_STEPS = 5  # Each prefix has the units 1, 4, 16, 64 and 256.
_UNITS: dict[int, int] = {  # In bit/s, by the unit's code.
    1 + _STEPS * power + step: 1000 ** (power + 1) * 4**step
    for power in range(len(_PREFIXES))
    for step in range(_STEPS)
}
_RATE = re.compile(
    r"(?:([0-9]{1,5})\s*x\s*)?([0-9]{1,20}(?:\.[0-9]{1,12})?)\s*([kKmMgGtTpP]?)(?:bps|bit/s)"
)


@dataclass(frozen=True, slots=True)
class Rate:
    """One rate has many codings, so its text keeps the unit: 100 Mbps, or 25 x 4 Mbps."""

    unit: int
    value: int

    @property
    def bits_per_second(self) -> int:
        return self.value * _UNITS[self.unit]

    def __str__(self) -> str:
        power, step = divmod(self.unit - 1, _STEPS)
        return f"{self.value}{f' x {4**step}' if step else ''} {_PREFIXES[power]}bps"

    @classmethod
    def parse(cls, text: str) -> Self:
        """Takes the written unit if it fits, and else prefers a unit of 1 to 4, 16 and so on."""
        if not (written := _RATE.fullmatch(text)):
            raise ValueError(f"expected a rate such as 500 Kbps or 2 Mbps, found {describe(text)}")
        times, amount, prefix = written.groups()
        scale = 1000 ** (_PREFIXES.index(prefix.upper()) + 1) if prefix else 1
        rate = int(times or 1) * Fraction(amount) * scale
        written_unit = Fraction(amount) * scale if times else scale
        for code in sorted(_UNITS, key=lambda c: (_UNITS[c] != written_unit, (c - 1) % _STEPS, -c)):
            value, remainder = divmod(rate, _UNITS[code])
            if not remainder and value <= 0xFFFF:
                return cls(code, value)
        raise ValueError(
            f"{describe(text)} cannot be sent exactly: a rate is up to 65535 times "
            "1, 4, 16, 64 or 256 Kbps, Mbps, Gbps, Tbps or Pbps"
        )


def _read_rate(reader: Reader) -> Rate:
    unit, value = reader.uint(1, "unit"), reader.uint(2, "rate")
    if not unit:
        raise ValueError("the unit 0 is not used")
    return Rate(min(unit, max(_UNITS)), value)  # A UE reads any higher code as the highest.


_BitRate = Annotated[Rate, Written(Rate.parse)]
_BIT_RATE = Layout(_read_rate, lambda rate: bytes([rate.unit]) + rate.value.to_bytes(2))

Level = Annotated[Int, Field(ge=1, le=8)]  # A PPPP or a PPPR.
LEVEL = OCTET.convert(lambda code: code + 1, lambda level: level - 1)


class QosParameters(Model):
    """PC5 QoS parameters."""

    pqi: Octet = Field(description="The PC5 5QI.")
    gfbr: _BitRate | None = Field(None, description="The guaranteed flow bit rate, such as 2 Mbps.")
    mfbr: _BitRate | None = Field(None, description="The maximum flow bit rate.")
    link_ambr: _BitRate | None = Field(None, description="The per-link aggregate maximum bit rate.")
    range: Uint16 | None = Field(None, description="The range of groupcast, in metres.")


QOS_FIELDS = {  # All but the range, whose width varies.
    "pqi": (ALWAYS, OCTET),
    "gfbr": (0x80, _BIT_RATE),
    "mfbr": (0x40, _BIT_RATE),
    "link_ambr": (0x20, _BIT_RATE),
}
QOS_PARAMETERS = flagged(SPARE, **QOS_FIELDS, range=(0x10, number(2)))


class QosProfile(QosParameters):
    """PC5 QoS parameters, with the characteristics that differ from the PQI's."""

    priority: Level | None = Field(None, description="The priority level: 1 to 8.")
    averaging_window: Uint16 | None = Field(None, description="In milliseconds.")
    max_burst: Uint16 | None = Field(None, description="The maximum data burst volume, in octets.")


QOS_PROFILE = sized(
    2,
    flagged(
        SPARE,
        **QOS_FIELDS,
        range=(0x10, number(2)),
        priority=(0x08, LEVEL),
        averaging_window=(0x04, number(2)),
        max_burst=(0x02, number(2)),
    ),
)
