"""A UE policy part with its contents (TS 24.501 D.6.2), and the infos that frame them."""

from typing import Annotated, ClassVar, Self

from pydantic import ConfigDict, Field, model_validator

from shared.config.fields import Hex, Model, OneOrMany
from shared.contents.components import Components, components, once
from shared.contents.fields import Many, Octet, OrHex, named
from shared.contents.layout import OCTET, REST, record, repeated, sized
from shared.contents.n3an import N3AN_INFO, N3an
from shared.contents.ursp import URSP_RULE, UrspRule
from shared.contents.wlansp import WLANSP_RULE, WlanspRule
from shared.nas.messages import Part, PartType
from shared.nas.octets import Reader

_INFO = record(type=OCTET, hex=sized(2, REST))
_PROSE_INFO_TYPES = {
    "direct_discovery": 1,
    "direct_communications": 2,
    "ue_to_network_relay": 3,
    "remote_ue": 4,
    "usage_reporting": 5,
    "ue_to_ue_relay": 6,
    "end_ue": 7,
}


class Info(Model):
    """An info of V2XP or ProSeP, whose contents stay opaque."""

    model_config = ConfigDict(from_attributes=True)  # So that it serves as either kind.

    type: Octet = Field(description="The info type.")
    hex: Hex = Field(max_length=0xFFFF, description="The contents, behind the type and length.")

    def encode(self) -> bytes:
        """The info with its type and length. A part holds such infos back to back."""
        return _INFO.write(self)


class V2xInfo(Info):
    """A V2XP info (TS 24.588 5.2)."""

    type: Annotated[int, named({"pc5": 1, "uu": 2})] = Field(description="pc5, uu, or a number.")


class ProseInfo(Info):
    """A ProSeP info (TS 24.555 5.2)."""

    type: Annotated[int, named(_PROSE_INFO_TYPES)] = Field(
        description=f"{', '.join(_PROSE_INFO_TYPES)}, or a number."
    )


class Andsp(Components):
    """The infos of an access network discovery and selection policy (TS 24.526 5.3.1)."""

    wlansp: OneOrMany[OrHex[WlanspRule]] = Field((), description="WLAN selection rules.")
    n3an: N3an | None = Field(None, description="N3IWF and ePDG configuration.")
    hex: Hex | None = Field(None, description="An info with no readable form, from its type on.")

    WIRE: ClassVar = {"wlansp": once(0x01, sized(2, repeated(WLANSP_RULE))), "n3an": N3AN_INFO}
    UNKNOWN_VALUE: ClassVar = sized(2, REST)


_PART_TYPES = {member.name.lower(): member.value for member in PartType}
_CONTENTS = {
    "ursp": repeated(URSP_RULE),
    "andsp": components(Andsp),
    "v2xp": repeated(_INFO),
    "prosep": repeated(_INFO),
}


class PartModel(Model):
    """A UE policy part: `type` and `hex`, or one of `ursp`, `andsp`, `v2xp` and `prosep`."""

    type: Annotated[int, named(_PART_TYPES)] | None = Field(
        None, description=f"With hex, the part type: {', '.join(_PART_TYPES)}, or a number."
    )
    hex: Hex | None = Field(None, description="The contents of the part, behind its type.")
    ursp: OneOrMany[OrHex[UrspRule]] = Field((), description="UE route selection rules.")
    andsp: Many[Andsp] = Field((), description="WLAN selection and non-3GPP access nodes.")
    v2xp: OneOrMany[V2xInfo] = Field((), description="V2X policy infos.")
    prosep: OneOrMany[ProseInfo] = Field((), description="ProSe policy infos.")

    @model_validator(mode="after")
    def _is_of_one_form(self) -> Self:
        given = [key for key, value in self if value is not None and value != ()]
        if given != ["type", "hex"] and not (len(given) == 1 and given[0] in _CONTENTS):
            raise ValueError("a part has type and hex, or else one of ursp, andsp, v2xp and prosep")
        return self

    def to_part(self) -> Part:
        """Raises EncodeError if the rules of one info outgrow its length field."""
        if self.type is not None and self.hex is not None:
            return Part(self.type, self.hex)
        key = next(key for key in _CONTENTS if getattr(self, key))
        return Part(_PART_TYPES[key], _CONTENTS[key].write_field(key, getattr(self, key)))

    @classmethod
    def from_part(cls, part: Part) -> Self:
        """Never fails: what has no readable form stays hex, and `to_part` gives the part back."""
        for key, layout in _CONTENTS.items():
            if part.type == _PART_TYPES[key]:
                try:
                    return cls.model_validate({key: layout.read(Reader(part.contents))})
                except ValueError:
                    break
        return cls(type=part.type, hex=part.contents)
