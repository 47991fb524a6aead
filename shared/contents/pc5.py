"""What V2XP (TS 24.588 5.3) and ProSeP (TS 24.555 5.4) lay out alike.

Their mapping rules differ only in how they name a service, which is the type parameter `S`.
"""

from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from ipaddress import IPv4Address, IPv6Address
from math import floor
from typing import Annotated, Any, ClassVar, Generic, Literal, Self, TypeVar, get_args

from pydantic import Field, model_validator

from shared.config.causes import describe
from shared.config.fields import Choice, Hex, Int, Model, OneOrMany
from shared.contents.fields import Many, OrHex, Uint16, Written, hex_digits
from shared.contents.layout import (
    REST,
    Layout,
    bits,
    coded_bits,
    digits,
    number,
    octets,
    or_hex,
    record,
    repeated,
    sized,
    sparse,
)
from shared.contents.pc5_qos import QOS_PROFILE, QosProfile

S = TypeVar("S")

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_SECOND = timedelta(seconds=1)
_END_OF_9999 = 253_402_300_799  # The field holds later times than ISO 8601 can write.


def _expiry(text: str) -> int:
    if text.isdecimal() and _END_OF_9999 < int(text) < 2**40:
        return int(text)
    try:
        seconds = (datetime.fromisoformat(text.upper()) - _EPOCH) // _SECOND
    except (ValueError, TypeError):
        raise ValueError(
            f"expected a time with its zone, such as 2030-01-01T00:00:00Z, found {describe(text)}"
        ) from None
    if seconds < 0:
        raise ValueError("must not be before 1970")
    return seconds


def _show_expiry(seconds: int) -> int | str:
    is_a_date = 0 <= seconds <= _END_OF_9999
    return f"{_EPOCH + seconds * _SECOND:%Y-%m-%dT%H:%M:%SZ}" if is_a_date else seconds


Uint24 = Annotated[Int, Field(ge=0, le=0xFF_FFFF)]
Layer2Id = Annotated[str, hex_digits(6)]
Ipv4 = Annotated[str, Written(lambda text: str(IPv4Address(text)))]
Ipv6 = Annotated[str, Written(lambda text: str(IPv6Address(text)))]

LAYER2_ID = digits(6)
IPV4 = octets(4).convert(lambda raw: str(IPv4Address(raw)), lambda text: IPv4Address(text).packed)
IPV6 = octets(16).convert(lambda raw: str(IPv6Address(raw)), lambda text: IPv6Address(text).packed)
RRC = sized(2, REST)  # An encoded type of TS 36.331 or TS 38.331.
VALIDITY = record(valid_until=number(5))


class ReadableInfo(Model):
    """An info of V2XP or ProSeP whose contents are written as keys."""

    WIRE: ClassVar[Layout]  # Of the contents.

    type: int
    valid_until: Annotated[int, Written(_expiry, _show_expiry)] = Field(
        description="When this policy expires, such as 2030-01-01T00:00:00Z."
    )

    @model_validator(mode="after")
    def _fits(self) -> Self:
        self.encode()
        return self

    @property
    def hex(self) -> bytes:
        """The contents, behind the type and length."""
        return self.WIRE.write(self)

    def encode(self) -> bytes:
        """The info with its type and length. A part holds such infos back to back."""
        return bytes([self.type]) + sized(2, self.WIRE).write_field("info", self)


def items(item: Layout) -> Layout:
    """A length, and items of a fixed size."""
    return sized(2, repeated(item))


def entries(model: type[Model], layout: Layout) -> Layout:
    """A length, and entries that each have a length, and so can each stay hex."""
    return items(sized(2, or_hex(model, layout)))


class Point(Model):
    """A corner of a geographical area (TS 23.032 6.1)."""

    lat: float = Field(ge=-90, le=90, description="Degrees of latitude. South is negative.")
    lon: float = Field(ge=-180, le=180, description="Degrees of longitude. West is negative.")


_SIGN = 2**23


def _degrees(to_code: Callable[[float], int], middle_of: Callable[[int], float]) -> Layout:
    """A code stands for a range of degrees. The number with the fewest digits in it is shown."""

    def shortest(code: int) -> float:
        rounded = (round(middle_of(code), places) for places in range(7))
        return next(degrees for degrees in rounded if to_code(degrees) == code) + 0.0

    return number(3).convert(shortest, to_code)


_LATITUDE = _degrees(
    lambda lat: (lat < 0) * _SIGN + min(floor(abs(lat) * _SIGN / 90), _SIGN - 1),
    lambda code: (code % _SIGN + 0.5) * (90 if code < _SIGN else -90) / _SIGN,
)
_LONGITUDE = _degrees(
    lambda lon: min(floor(lon * _SIGN / 180), _SIGN - 1) % (2 * _SIGN),
    lambda code: ((code ^ _SIGN) - _SIGN + 0.5) * 180 / _SIGN,
)

Area = tuple[Point, ...]
AREA = items(record(lat=_LATITUDE, lon=_LONGITUDE))
_AREAS = sparse(areas=items(AREA))
_WHERE = "Geographical areas, each a list of corners."


class Radio(Model):
    """The radio parameters of an area, for a UE that no network serves."""

    area: Area = Field(description="The corners of a polygon.")
    parameters: Hex = Field(description="SL-PreconfigurationNR, or SL-V2X-Preconfiguration.")
    operator_managed: bool = Field(False, description="Whether an operator manages them.")


RADIOS = entries(Radio, record(area=AREA, parameters=RRC) + bits(operator_managed=0x80))


class Slrb(Model):
    """The sidelink radio bearer of a QoS profile."""

    profile: QosProfile = Field(description="The PC5 QoS profile.")
    slrb: Hex = Field(description="SL-PreconfigurationNR of TS 38.331.")


AS_CONFIGURATION = sized(2, entries(Slrb, record(profile=QOS_PROFILE, slrb=RRC)))


class DrxCycle(Model):
    """The DRX cycle of a QoS profile."""

    profile: QosProfile = Field(description="The PC5 QoS profile.")
    cycle: Hex = Field(min_length=1, description="sl-DRX-GC-BC-Cycle-r17 of TS 38.331.")


class Drx(Model):
    """PC5 DRX for broadcast, groupcast and the initial signalling of unicast."""

    cycles: OneOrMany[OrHex[DrxCycle]] = Field((), description="Cycles by QoS profile.")
    default: Hex = Field(description="sl-DefaultDRX-GC-BC-r17 of TS 38.331.")


DRX = sized(
    2, sparse(cycles=entries(DrxCycle, record(profile=QOS_PROFILE, cycle=REST)), default=RRC)
)


class ServiceRule(Model, Generic[S]):
    """A mapping rule: some services, and what applies to them."""

    WIRE: ClassVar[Layout]  # Of what follows the services.

    services: Many[S] = Field(description="The V2X service identifiers, or ProSe identifiers.")


def service_rules(services: Layout, model: type[ServiceRule[Any]]) -> Layout:
    return entries(model, record(services=services) + model.WIRE)


class Destination(ServiceRule[S], Generic[S]):
    """The destination layer-2 ID of some services."""

    layer2_id: Layer2Id = Field(description="The destination layer-2 ID: 6 hex digits.")

    WIRE: ClassVar = record(layer2_id=LAYER2_ID)


class Privacy(ServiceRule[S], Generic[S]):
    """Services for which the UE keeps changing its source layer-2 ID."""

    areas: tuple[Area, ...] = Field((), description=_WHERE)

    WIRE: ClassVar = _AREAS


class PrivacyConfig(Model, Generic[S]):
    """When the UE changes its source layer-2 ID."""

    timer: Uint16 = Field(description="Seconds between changes.")
    rules: OneOrMany[OrHex[Privacy[S]]] = Field((), description="Which services need it, where.")


def privacy(rules: Layout) -> Layout:
    return sized(2, sparse(rules=rules, timer=number(2)))


class Carriers(Model):
    """Frequencies, and where they may be used."""

    arfcns: Many[Uint24] = Field(description="EARFCNs for E-UTRA, or NR-ARFCNs for NR.")
    areas: tuple[Area, ...] = Field((), description=_WHERE)


class Frequencies(ServiceRule[S], Generic[S]):
    """The frequencies of some services."""

    carriers: OneOrMany[OrHex[Carriers]] = Field(description="Frequencies with their areas.")

    WIRE: ClassVar = record(carriers=entries(Carriers, record(arfcns=items(number(3))) + _AREAS))


_Need = Literal["not_needed", "preferred", "required"]


class Protection(Model):
    """The security policy of signalling, or of the user plane."""

    ciphering: Choice[_Need] = Field(description="Whether to cipher.")
    integrity: Choice[_Need] = Field(description="Whether to protect integrity.")


_PROTECTION = coded_bits(ciphering=(0x70, get_args(_Need)), integrity=(0x07, get_args(_Need)))


class Security(ServiceRule[S], Generic[S]):
    """The NR-PC5 unicast security policy of some services."""

    signalling: Protection = Field(description="The policy for signalling.")
    user_plane: Protection = Field(description="The policy for the user plane.")
    areas: tuple[Area, ...] = Field((), description=_WHERE)

    WIRE: ClassVar = record(signalling=_PROTECTION, user_plane=_PROTECTION) + _AREAS


_Mode = Literal["unicast", "groupcast", "broadcast"]


class DefaultMode(ServiceRule[S], Generic[S]):
    """The default mode of communication of some services."""

    mode: Choice[_Mode] = Field(description="The mode of communication.")

    WIRE: ClassVar = coded_bits(mode=(0x03, get_args(_Mode)))


class NrPc5(Model, Generic[S]):
    """The keys of communication over NR-PC5 that V2X and ProSe share."""

    frequencies: OneOrMany[OrHex[Frequencies[S]]] | None = Field(None, description="By service.")
    broadcast: OneOrMany[OrHex[Destination[S]]] = Field((), description="Where to broadcast.")
    groupcast: OneOrMany[OrHex[Destination[S]]] = Field((), description="Where to groupcast.")
    unicast: OneOrMany[OrHex[Destination[S]]] = Field(
        (), description="Where to send the initial signalling of unicast."
    )
    slrbs: OneOrMany[OrHex[Slrb]] = Field((), description="The AS configuration.")
    security: OneOrMany[OrHex[Security[S]]] = Field((), description="Unicast security policies.")
    modes: OneOrMany[OrHex[DefaultMode[S]]] = Field((), description="Default modes.")
