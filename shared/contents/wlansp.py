"""A WLAN selection policy rule (TS 24.526 5.3.2)."""

from typing import Any, Self

from pydantic import Field, model_validator

from shared.config.fields import Model, OneOrMany
from shared.contents.criteria import CRITERION, Criterion
from shared.contents.fields import Many, Octet, OrHex
from shared.contents.layout import OCTET, Layout, counted, or_hex, record, sized
from shared.contents.validity import TIMES_OF_DAY, VALIDITY_AREA, TimeOfDay, ValidityArea
from shared.nas.octets import Reader

_ROAMING = 0x80
_HAS_AREA = 0x40  # The three bits below it say which kinds of place the area holds.
_HAS_TIME = 0x04


class WlanspRule(Model):
    """Which WLANs the UE selects, and where and when."""

    id: Octet = Field(description="The rule identifier.")
    priority: Octet = Field(description="The UE applies the valid rule with the lowest value.")
    roaming: bool = Field(description="true: valid when roaming. false: valid when not roaming.")
    criteria: OneOrMany[OrHex[Criterion]] = Field(description="What a WLAN must meet.")
    validity_area: Many[ValidityArea] = Field((), description="Where the rule is valid.")
    time_of_day: Many[OrHex[TimeOfDay]] = Field((), description="When the rule is valid.")

    @model_validator(mode="after")
    def _fits(self) -> Self:
        self.encode()
        return self

    def encode(self) -> bytes:
        """The rule with its length. A WLANSP info holds such rules back to back."""
        return WLANSP_RULE.write_field("rule", self)


def _after_flags(flags: int) -> Layout:
    layouts = {"criteria": sized(2, counted(CRITERION))}
    if flags & _HAS_AREA:
        layouts["validity_area"] = VALIDITY_AREA
    if flags & _HAS_TIME:
        layouts["time_of_day"] = TIMES_OF_DAY
    return record(**layouts)


def _read(reader: Reader) -> Any:
    flags = reader.uint(1, "WLANSP rule flags")
    return {"roaming": bool(flags & _ROAMING)} | _after_flags(flags).read(reader)


def _write(rule: WlanspRule) -> bytes:
    flags = (_ROAMING if rule.roaming else 0) | (_HAS_TIME if rule.time_of_day else 0)
    for area in rule.validity_area:
        for location in area.encode_each():
            flags |= _HAS_AREA | _HAS_AREA >> (location[0] >> 6)
    return bytes([flags]) + _after_flags(flags).write(rule)


WLANSP_RULE = sized(2, or_hex(WlanspRule, record(id=OCTET, priority=OCTET) + Layout(_read, _write)))
