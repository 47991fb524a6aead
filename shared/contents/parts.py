"""A UE policy part with its contents (TS 24.501 D.6.2), and the infos that frame them."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Self

from pydantic import ConfigDict, Field, GetCoreSchemaHandler, ValidationInfo, model_validator
from pydantic_core import CoreSchema, core_schema

from shared.config.fields import Hex, Model, OneOrMany
from shared.contents.components import Components, components, once
from shared.contents.fields import Many, Octet, OrHex, Raw, named
from shared.contents.layout import OCTET, REST, Layout, or_hex, record, repeated, sized
from shared.contents.n3an import N3AN_INFO, N3an
from shared.contents.pc5 import ReadableInfo
from shared.contents.prose import DirectCommunication, DirectDiscovery, UsageReporting
from shared.contents.ursp import URSP_RULE, UrspRule
from shared.contents.v2x_pc5 import V2xPc5
from shared.contents.v2x_uu import V2xUu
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
# The flags of the type octet, each with the types that have it (TS 24.555 5.5, 5.6, 5.8, 5.9).
_PROSE_FLAGS = {"pkmf_address": (0x10, (3, 4, 6, 7)), "n3iwf_selection": (0x20, (4,))}


class Info(Model):
    """An info of V2XP or ProSeP, with its contents as hex."""

    model_config = ConfigDict(from_attributes=True)  # So that it serves as either kind.

    type: Octet = Field(description="The info type.")
    hex: Hex = Field(max_length=0xFFFF, description="The contents, behind the type and length.")

    def encode(self) -> bytes:
        """The info with its type and length. A part holds such infos back to back."""
        return _INFO.write(self)

    @classmethod
    def keys_of_type(cls, octet: int) -> dict[str, Any]:
        """What the type octet says, as keys of the model."""
        return {"type": octet}


class V2xInfo(Info):
    """A V2XP info (TS 24.588 5.2)."""

    type: Annotated[int, named({"pc5": 1, "uu": 2})] = Field(description="pc5, uu, or a number.")


class ProseInfo(Info):
    """A ProSeP info (TS 24.555 5.2)."""

    type: Annotated[int, named(_PROSE_INFO_TYPES)] = Field(
        description=f"{', '.join(_PROSE_INFO_TYPES)}, or a number."
    )
    pkmf_address: bool = Field(False, description="PAI: the contents hold a PKMF address.")
    n3iwf_selection: bool = Field(
        False, description="NSII: the contents hold N3IWF selection information."
    )

    @model_validator(mode="after")
    def _has_the_flags_of_its_type(self) -> Self:
        for key, (_, types) in _PROSE_FLAGS.items():
            if getattr(self, key) and self.type & 0x0F not in types:
                names = [name for name, code in _PROSE_INFO_TYPES.items() if code in types]
                raise ValueError(f"{key} is only for {', '.join(names)}")
        return self

    def encode(self) -> bytes:
        flags = sum(mask for key, (mask, _) in _PROSE_FLAGS.items() if getattr(self, key))
        return bytes([self.type | flags]) + super().encode()[1:]

    @classmethod
    def keys_of_type(cls, octet: int) -> dict[str, Any]:
        flags = {
            key: mask
            for key, (mask, types) in _PROSE_FLAGS.items()
            if octet & mask and octet & 0x0F in types
        }
        return {"type": octet - sum(flags.values())} | dict.fromkeys(flags, True)


class _Infos:
    """The forms of one part's infos: readable for some types, and hex for all."""

    def __init__(self, in_hex: type[Info], readable: Mapping[int, type[ReadableInfo]]) -> None:
        self._in_hex = in_hex
        self._readable = readable
        self.layout = repeated(Layout(self._read, lambda info: info.encode()))

    def _read(self, reader: Reader) -> Info | ReadableInfo:
        found = _INFO.read(reader)
        if model := self._readable.get(found["type"]):
            with_type = Layout(lambda _: {"type": found["type"]}, lambda _: b"") + model.WIRE
            info: ReadableInfo | Raw = or_hex(model, with_type).read(Reader(found["hex"]))
            if not isinstance(info, Raw):
                return info
        return self._in_hex(**found | self._in_hex.keys_of_type(found["type"]))

    def _validate(self, value: Any, info: ValidationInfo) -> Info | ReadableInfo:
        if type(value) in self._readable.values():
            readable: ReadableInfo = value
            return readable
        model: type[Info | ReadableInfo] = self._in_hex
        if isinstance(value, dict) and "hex" not in value:
            # The type alone first, so that a wrong one is the only fault reported.
            head = {key: value[key] for key in value.keys() & {"type"}} | {"hex": b""}
            code = self._in_hex.model_validate(head, context=info.context).type
            model = self._readable.get(code, model)
        return model.model_validate(value, context=info.context)

    def __get_pydantic_core_schema__(self, source: Any, build: GetCoreSchemaHandler) -> CoreSchema:
        return core_schema.with_info_plain_validator_function(
            self._validate, json_schema_input_schema=build(source)
        )


_V2XP = _Infos(V2xInfo, {1: V2xPc5, 2: V2xUu})
_PROSEP = _Infos(ProseInfo, {1: DirectDiscovery, 2: DirectCommunication, 5: UsageReporting})
_V2xpInfo = Annotated[V2xPc5 | V2xUu | V2xInfo, _V2XP]
_ProsepInfo = Annotated[DirectDiscovery | DirectCommunication | UsageReporting | ProseInfo, _PROSEP]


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
    "v2xp": _V2XP.layout,
    "prosep": _PROSEP.layout,
}


class PartModel(Model):
    """A UE policy part: `type` and `hex`, or one of `ursp`, `andsp`, `v2xp` and `prosep`."""

    type: Annotated[int, named(_PART_TYPES)] | None = Field(
        None, description=f"With hex, the part type: {', '.join(_PART_TYPES)}, or a number."
    )
    hex: Hex | None = Field(None, description="The contents of the part, behind its type.")
    ursp: OneOrMany[OrHex[UrspRule]] = Field((), description="UE route selection rules.")
    andsp: Many[Andsp] = Field((), description="WLAN selection and non-3GPP access nodes.")
    v2xp: OneOrMany[_V2xpInfo] = Field((), description="V2X policy infos.")
    prosep: OneOrMany[_ProsepInfo] = Field((), description="ProSe policy infos.")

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
