"""The selection criteria of a WLANSP rule (TS 24.526 5.3.2)."""

from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field, field_validator

from shared.config.fields import Choice, Hex, Int, Model, OneOrMany
from shared.contents.components import (
    IN_ORDER,
    UNKNOWN,
    Components,
    inline,
    listing,
    sized_components,
)
from shared.contents.fields import Mac, Many, Octet, ShortForm, Text, Uint16, Uint32
from shared.contents.ip import Protocol
from shared.contents.layout import (
    MAC,
    OCTET,
    REST,
    TEXT,
    Layout,
    bits,
    coded,
    counted,
    flagged,
    number,
    or_hex,
    record,
    repeated,
    sized,
)
from shared.contents.nssai import NSSAI, ForSlices
from shared.nas.octets import Reader

_MOST_IN_SET = 15


class PreferredSsid(Model):
    """A WLAN, by its SSID, its HESSID or both."""

    priority: Octet = Field(description="The lowest value is the most preferred.")
    ssid: Text | None = Field(None, description="The SSID.")
    hessid: Mac | None = Field(None, description="The HESSID, written as a MAC address.")


def _read_preferred(reader: Reader) -> dict[str, Any]:
    priority, flags = reader.take(2, "priority and flags")
    ssid = sized(1, TEXT).read(reader)
    hessid = MAC.read(reader) if flags & 0x02 else None
    return {"priority": priority, "ssid": ssid if flags & 0x01 else None, "hessid": hessid}


def _write_preferred(wlan: PreferredSsid) -> bytes:
    flags = (0x00 if wlan.ssid is None else 0x01) | (0x02 if wlan.hessid else 0x00)
    ssid = sized(1, TEXT).write(wlan.ssid or "")  # The length is sent even without an SSID.
    return bytes([wlan.priority, flags]) + ssid + MAC.write(wlan.hessid or "")


class RoamingPartner(Model):
    """A preferred roaming partner of Passpoint."""

    priority: Octet = Field(description="The lowest value is the most preferred.")
    fqdn_match: Text = Field(description="Such as example.org,includeSubdomains.")
    country: Text = Field(description="Country codes with commas between them, or *.")


class RequiredPorts(Model):
    """Traffic that the WLAN must let through."""

    protocol: Protocol = Field(description="The IP protocol, by name or number.")
    ports: Many[Uint16] = Field((), description="The ports.")


class Backhaul(Model):
    """The least backhaul bandwidth that the WLAN must have available."""

    network: Choice[Literal["home", "roaming"]] = Field(description="Where this threshold holds.")
    downlink: Uint32 | None = Field(None, description="In kbit/s.")
    uplink: Uint32 | None = Field(None, description="In kbit/s.")


class Tnan(ForSlices):
    """A trusted non-3GPP access network: a TNGF, its slices, and the WLANs that reach it."""

    tngf_id: Hex = Field(min_length=1, description="The TNGF ID.")
    ssids: Many[Text] = Field(min_length=1, description="The SSIDs.")


_TNAN = record(tngf_id=sized(1, REST), snssais=NSSAI, ssids=counted(sized(1, TEXT)))
_PARTNER = record(priority=OCTET, fqdn_match=sized(1, TEXT), country=sized(1, TEXT))
_PORTS = record(protocol=OCTET, ports=sized(1, repeated(number(2))))
_BACKHAUL = flagged(
    record(network=coded({0: "home", 1: "roaming"}, mask=0x03)),
    downlink=(0x04, number(4)),
    uplink=(0x08, number(4)),
)

# For the schema's sake: the list's validator expands a bare SSID, since it knows the place.
_PreferredOrBare = Annotated[PreferredSsid, ShortForm(str)]


class CriteriaSets(Components):
    """What a WLAN must meet. Each list holds up to 15 items."""

    preferred_ssids: OneOrMany[_PreferredOrBare] = Field(
        (), description="WLANs to prefer. A bare SSID has its place in the list as its priority."
    )
    roaming_partners: Many[RoamingPartner] = Field((), description="Preferred roaming partners.")
    required_ports: Many[RequiredPorts] = Field((), description="Traffic that must get through.")
    excluded_ssids: Many[Text] = Field((), description="SSIDs that the UE is not to select.")
    min_backhaul: Many[Backhaul] = Field((), description="The least backhaul bandwidth.")
    tnans: Many[Tnan] = Field((), description="Trusted access networks, by slice.")
    hex: Hex | None = Field(None, description=UNKNOWN)

    WIRE: ClassVar = {
        "preferred_ssids": listing(
            0x10, _MOST_IN_SET, sized(1, Layout(_read_preferred, _write_preferred))
        ),
        "roaming_partners": listing(0x20, _MOST_IN_SET, sized(1, _PARTNER)),
        "required_ports": listing(0x30, _MOST_IN_SET, sized(1, _PORTS)),
        "excluded_ssids": listing(0x40, _MOST_IN_SET, sized(1, TEXT)),
        "min_backhaul": listing(0x50, _MOST_IN_SET, _BACKHAUL),
        # TS 24.526 V18.5.0 names this set but gives it no type. It is the next one, as in pycrate.
        "tnans": listing(0x60, _MOST_IN_SET, sized(1, _TNAN)),
    }

    @field_validator("preferred_ssids", mode="before")
    @classmethod
    def _rank_bare_ssids(cls, wlans: Any) -> Any:
        return [
            {"priority": place, "ssid": wlan} if isinstance(wlan, str) else wlan
            for place, wlan in enumerate(wlans if isinstance(wlans, list | tuple) else [wlans], 1)
        ]


class _CriterionHead(Model):
    priority: Int = Field(ge=0, le=31, description="The UE tries the lowest value first.")
    home_network_only: bool = Field(False, description="Only WLANs that the home operator runs.")
    max_bss_load: Uint16 | None = Field(None, description="The highest acceptable BSS load.")


class Criterion(CriteriaSets, _CriterionHead):  # The last base's keys come first.
    """One entry of the selection criteria."""

    components: tuple[CriteriaSets, ...] = Field((), description=IN_ORDER)


_HEAD = flagged(bits(priority=0x1F, home_network_only=0x20), max_bss_load=(0x40, number(2)))
CRITERION = sized(2, or_hex(Criterion, _HEAD + inline(sized_components(CriteriaSets, 2))))
