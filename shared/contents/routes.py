"""The route selection descriptors of a URSP rule (TS 24.526 table 5.2.1)."""

import re
from datetime import UTC, datetime, timedelta
from typing import Annotated, ClassVar, Literal

from pydantic import Field

from shared.config.causes import describe
from shared.config.fields import Choice, Hex, Int, Model
from shared.contents.components import IN_ORDER, UNKNOWN, Components, components, each, inline, once
from shared.contents.fields import Labels, Many, Octet, ShortForm, Written, hex_digits
from shared.contents.layout import (
    FLAG,
    LABELS,
    OCTET,
    REST,
    coded,
    number,
    or_hex,
    record,
    sized,
)
from shared.contents.location import Location

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_TICKS = 2**32  # In a second. The field also holds so many seconds.
_MICROSECOND = timedelta(microseconds=1)


def _instant(text: str) -> datetime:
    try:
        instant = datetime.fromisoformat(text.upper())
    except ValueError:
        instant = None
    if instant is None or instant.tzinfo is None:
        raise ValueError(
            f"expected a time with its zone, such as 2026-01-01T08:00:00Z, found {describe(text)}"
        )
    if not 0 <= (instant - _EPOCH).total_seconds() < _TICKS:
        raise ValueError("must be from 1970-01-01 to 2106-02-07")
    return instant.astimezone(UTC)


Instant = Annotated[
    datetime, Written(_instant, lambda instant: instant.isoformat().replace("+00:00", "Z"))
]
_INSTANT = number(8).convert(
    lambda ticks: _EPOCH + (ticks * 10**6 + _TICKS // 2) // _TICKS * _MICROSECOND,
    lambda instant: (instant - _EPOCH) // _MICROSECOND * _TICKS // 10**6,
)


class TimeWindow(Model):
    """When a route is valid."""

    start: Instant = Field(description="A time with its zone, such as 2026-01-01T08:00:00Z.")
    stop: Instant = Field(description="A time with its zone, after the start.")


class Snssai(Model):
    """A network slice."""

    sst: Octet = Field(description="The slice/service type.")
    sd: Annotated[str, hex_digits(6)] | None = Field(
        None, description="The slice differentiator: 6 hex digits."
    )


def _slice(text: str) -> dict[str, str]:
    """The text form of TS 29.571 5.4.4.2. An SD alone must not pass for an SST."""
    sst, dash, sd = text.strip().partition("-")
    if not re.fullmatch("[0-9]{1,3}|0[xX][0-9a-fA-F]{1,2}", sst.strip()):
        raise ValueError(f"expected a slice such as 1 or 1-000010, found {describe(text)}")
    return {"sst": sst, "sd": sd} if dash else {"sst": sst}


Slice = Annotated[Snssai, ShortForm(_slice)]
_SD = REST.convert(lambda sd: sd.hex() or None, lambda sd: bytes.fromhex(sd or ""))
SNSSAI = sized(1, record(sst=OCTET, sd=_SD))

SessionType = Literal["ipv4", "ipv6", "ipv4v6", "unstructured", "ethernet"]
_SESSION_TYPES = {1: "ipv4", 2: "ipv6", 3: "ipv4v6", 4: "unstructured", 5: "ethernet"}


class RouteComponents(Components):
    """What a route asks of a PDU session."""

    ssc_mode: Int | None = Field(None, ge=1, le=3, description="The SSC mode: 1, 2 or 3.")
    snssai: Many[Slice] = Field((), description="A slice: {sst, sd}, or text such as 1-000010.")
    dnn: Many[Labels] = Field((), description="The DNN of the PDU session.")
    pdu_session_type: Choice[SessionType] | None = Field(
        None, description="The PDU session type. Every route but an offload needs one."
    )
    preferred_access: Choice[Literal["3gpp", "non_3gpp"]] | None = Field(
        None, description="The preferred access type."
    )
    multi_access: bool = Field(False, description="Prefer a multi-access PDU session.")
    non_seamless_offload: bool = Field(
        False, description="Use non-3GPP access outside any PDU session. It stands alone."
    )
    location: Many[Location] = Field((), description="Where the route is valid.")
    time_window: Many[TimeWindow] = Field((), description="When the route is valid.")
    prose_relay_offload: bool = Field(
        False, description="Use a ProSe layer-3 relay outside any PDU session. It stands alone."
    )
    pdu_session_pair_id: Int | None = Field(
        None, ge=0, le=6, description="Pairs two redundant PDU sessions: 0 to 6."
    )
    rsn: Choice[Literal["v1", "v2"]] | None = Field(
        None, description="The redundancy sequence number."
    )
    prose_multipath: bool = Field(False, description="Prefer ProSe multi-path (Rel-18).")
    hex: Hex | None = Field(None, description=UNKNOWN)

    WIRE: ClassVar = {
        "ssc_mode": once(0x01, OCTET),
        "snssai": each(0x02, SNSSAI),
        "dnn": each(0x04, LABELS),
        "pdu_session_type": once(0x08, coded(_SESSION_TYPES)),
        "preferred_access": once(0x10, coded({1: "3gpp", 2: "non_3gpp"})),
        "multi_access": once(0x11, FLAG),
        "non_seamless_offload": once(0x20, FLAG),
        "location": once(0x40, sized(1, components(Location))),
        "time_window": each(0x80, record(start=_INSTANT, stop=_INSTANT)),
        "prose_relay_offload": once(0x81, FLAG),
        "pdu_session_pair_id": once(0x82, OCTET),
        "rsn": once(0x83, coded({0: "v1", 1: "v2"})),
        "prose_multipath": once(0x84, FLAG),
    }


class _RouteHead(Model):
    precedence: Octet = Field(description="The UE tries the route with the lowest value first.")


class Route(RouteComponents, _RouteHead):  # The last base's keys come first.
    """A route selection descriptor: one way to carry the traffic."""

    components: tuple[RouteComponents, ...] = Field((), description=IN_ORDER)


ROUTE = sized(
    2, or_hex(Route, record(precedence=OCTET) + sized(2, inline(components(RouteComponents))))
)
