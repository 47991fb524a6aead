"""Where and when a WLANSP rule is valid (TS 24.526 5.3.2)."""

from typing import ClassVar, Literal, get_args

from pydantic import Field

from shared.config.fields import Choice, Hex, Model, PlmnField
from shared.contents.components import (
    UNKNOWN,
    Components,
    counted_components,
    each,
    inline,
    listing,
    once,
)
from shared.contents.fields import Mac, Many, OrHex, Tac, Text, Uint16, Uint32
from shared.contents.layout import (
    MAC,
    OCTET,
    PLMN,
    REST,
    TAC,
    TEXT,
    counted,
    number,
    or_hex,
    record,
    sized,
)

_MOST_PLACES = 63


class PlmnPlace(Components):
    """A network, or some of its tracking areas and cells."""

    plmn: PlmnField = Field(description="The network, such as 001-01.")
    tacs: Many[Tac] = Field((), description="Tracking area codes of 6 hex digits.")
    # Implementations differ on the width of a cell, so it is whatever the length says.
    eutra_cells: Many[Hex] = Field((), description="E-UTRA cell identities, as the octets to send.")
    nr_cells: Many[Hex] = Field((), description="NR cell identities, as the octets to send.")

    WIRE: ClassVar = {
        "tacs": each(0x01, TAC),
        "eutra_cells": each(0x02, REST),
        "nr_cells": each(0x04, REST),
    }


class WlanPlace(Components):
    """The coverage of a WLAN."""

    hessid: Many[Mac] = Field((), description="Its HESSID, written as a MAC address.")
    ssid: Many[Text] = Field((), description="Its SSID.")
    bssid: Many[Mac] = Field((), description="The BSSID of an access point.")

    WIRE: ClassVar = {"hessid": each(0x81, MAC), "ssid": each(0x82, TEXT), "bssid": each(0x84, MAC)}


class Circle(Model):
    """A circle on the map, in the numbers that are sent."""

    latitude: Uint32 = Field(description="The coded latitude of the centre, not degrees.")
    longitude: Uint32 = Field(description="The coded longitude of the centre, not degrees.")
    radius: Uint16 = Field(description="The coded radius.")


class GeoPlace(Model):
    """A geographic area."""

    circles: Many[Circle] = Field(description="The circles that make it up.")


_PLMN_PLACE = or_hex(PlmnPlace, record(plmn=PLMN) + inline(counted_components(PlmnPlace, 1)))
_WLAN_PLACE = or_hex(WlanPlace, inline(counted_components(WlanPlace, 1)))
_CIRCLE = record(latitude=number(4), longitude=number(4), radius=number(2))
_GEO_PLACE = or_hex(GeoPlace, record(circles=counted(_CIRCLE)))


class ValidityArea(Components):
    """Where a rule is valid: in any of these places."""

    networks: Many[OrHex[PlmnPlace]] = Field((), description="Places in 3GPP networks.")
    wlans: Many[OrHex[WlanPlace]] = Field((), description="Places in reach of a WLAN.")
    geo: Many[OrHex[GeoPlace]] = Field((), description="Geographic areas.")
    hex: Hex | None = Field(None, description=UNKNOWN)

    WIRE: ClassVar = {
        "networks": listing(0x40, _MOST_PLACES, sized(2, _PLMN_PLACE)),
        "wlans": listing(0x80, _MOST_PLACES, sized(2, _WLAN_PLACE)),
        "geo": listing(0xC0, _MOST_PLACES, sized(2, _GEO_PLACE)),
    }


Weekday = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
_WEEKDAY_BITS = {day: 0x40 >> place for place, day in enumerate(get_args(Weekday))}
_WEEKDAYS = OCTET.convert(
    lambda octet: [day for day, bit in _WEEKDAY_BITS.items() if octet & bit],
    lambda days: 0x80 | sum(_WEEKDAY_BITS[day] for day in set(days)),
)


class TimeOfDay(Components):
    """When a rule is valid. Times and dates are ISO 8601 text, sent as written."""

    start_time: Text | None = Field(None, description="Such as 08:00:00.")
    stop_time: Text | None = Field(None, description="Such as 18:00:00.")
    start_date: Text | None = Field(None, description="Such as 2026-01-01.")
    stop_date: Text | None = Field(None, description="Such as 2026-12-31.")
    weekdays: Many[Choice[Weekday]] = Field((), description="Days from mon to sun.")

    WIRE: ClassVar = {
        "start_time": once(0x01, TEXT),
        "stop_time": once(0x02, TEXT),
        "start_date": once(0x04, TEXT),
        "stop_date": once(0x08, TEXT),
        "weekdays": once(0x10, _WEEKDAYS),
    }


VALIDITY_AREA = sized(2, counted_components(ValidityArea, 2))
TIMES_OF_DAY = sized(
    2, counted(sized(2, or_hex(TimeOfDay, inline(counted_components(TimeOfDay, 1)))))
)
