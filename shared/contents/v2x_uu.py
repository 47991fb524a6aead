"""UE policies for V2X communication over Uu (TS 24.588 5.4)."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from shared.config.fields import Choice, Hex, Int, Model, OneOrMany, PlmnField
from shared.contents import pc5
from shared.contents.components import IN_ORDER, UNKNOWN, Components, components, inline, once
from shared.contents.fields import Labels, Many, Octet, OrHex, Uint16, named
from shared.contents.layout import (
    ALWAYS,
    OCTET,
    PLMN,
    SPARE,
    TEXT,
    coded,
    flagged,
    number,
    record,
    sized,
)
from shared.contents.routes import RouteComponents, SessionType, Slice
from shared.contents.v2x_pc5 import ServiceId, v2x_rules

_AS_IN_URSP = ("ssc_mode", "snssai", "dnn", "pdu_session_type")


class V2xRouteComponents(Components):
    """What V2X services ask of a PDU session."""

    ssc_mode: Int | None = Field(None, ge=1, le=3, description="The SSC mode: 1, 2 or 3.")
    snssai: Many[Slice] = Field((), description="A slice: {sst, sd}, or text such as 1-000010.")
    dnn: Many[Labels] = Field((), description="The DNN of the PDU session.")
    pdu_session_type: Choice[SessionType] | None = Field(None, description="The PDU session type.")
    transport: Choice[Literal["udp", "tcp"]] | None = Field(
        None, description="The transport layer protocol, in an IP session."
    )
    hex: Hex | None = Field(None, description=UNKNOWN)

    WIRE: ClassVar = {key: RouteComponents.WIRE[key] for key in _AS_IN_URSP} | {
        "transport": once(0x10, coded({1: "udp", 2: "tcp"}))
    }


class _RouteHead(Model):
    precedence: Octet = Field(description="The UE tries the route with the lowest value first.")


class V2xRoute(V2xRouteComponents, _RouteHead):  # The last base's keys come first.
    """A route selection descriptor of V2X services."""

    components: tuple[V2xRouteComponents, ...] = Field((), description=IN_ORDER)


_ROUTE = record(precedence=OCTET) + sized(2, inline(components(V2xRouteComponents)))


class SessionRule(pc5.ServiceRule[ServiceId]):
    """The PDU session parameters of some services."""

    routes: OneOrMany[OrHex[V2xRoute]] = Field(description="The route selection descriptors.")

    WIRE: ClassVar = record(routes=pc5.entries(V2xRoute, _ROUTE))


class Server(Model):
    """The address of a V2X application server: one of `ipv4`, `ipv6` and `fqdn`."""

    ipv4: pc5.Ipv4 | None = Field(None, description="Its IPv4 address.")
    ipv6: pc5.Ipv6 | None = Field(None, description="Its IPv6 address.")
    fqdn: Labels | None = Field(None, description="Its name.")
    udp_uplink: Uint16 | None = Field(None, description="The UDP port for uplink transport.")
    tcp: Uint16 | None = Field(None, description="The TCP port for bidirectional transport.")
    udp_downlink: Uint16 | None = Field(None, description="The UDP port for downlink transport.")
    area: pc5.Area | None = Field(None, description="The corners of the area that it serves.")

    @model_validator(mode="after")
    def _has_one_address(self) -> Self:
        if [self.ipv4, self.ipv6, self.fqdn].count(None) != 2:
            raise ValueError("a server has one of ipv4, ipv6 and fqdn")
        return self


_SERVERS = pc5.entries(
    Server,
    flagged(
        SPARE,
        ipv4=(0x80, pc5.IPV4),
        ipv6=(0x40, pc5.IPV6),
        fqdn=(0x20, sized(1, TEXT)),  # Unlike TS 24.526, table 5.4.1.8 asks for no label coding.
        udp_uplink=(0x10, number(2)),
        tcp=(0x08, number(2)),
        udp_downlink=(0x04, number(2)),
        area=(0x02, pc5.AREA),
    ),
)


class ServiceServers(pc5.ServiceRule[ServiceId]):
    """The application servers of some services."""

    servers: OneOrMany[OrHex[Server]] | None = Field(None, description="Their addresses.")

    WIRE: ClassVar = flagged(SPARE, servers=(0x80, _SERVERS))


class DefaultServers(Model):
    """The application servers of all other services, for one type of data."""

    family: Choice[Literal["ieee_1609", "iso", "etsi_its"]] | None = Field(
        None, description="The V2X message family of non-IP data. Without it, the data is IP."
    )
    servers: OneOrMany[OrHex[Server]] = Field(description="Their addresses.")


_DEFAULT_SERVERS = flagged(
    SPARE,
    0x80,  # This bit is set for IP data, which has no family.
    family=(0x80, coded({1: "ieee_1609", 2: "iso", 3: "etsi_its"})),
    servers=(ALWAYS, _SERVERS),
)


class ServiceUnrelated(Model):
    """For V2X services that have no service identifier."""

    servers: OneOrMany[OrHex[Server]] | None = Field(None, description="Addresses without ports.")

    @model_validator(mode="after")
    def _has_no_ports(self) -> Self:
        for each in self.servers or ():
            if isinstance(each, Server) and {each.udp_uplink, each.tcp, each.udp_downlink} != {
                None
            }:
                raise ValueError("these servers have no ports (TS 24.588 table 5.4.1.8, note 1)")
        return self


class ServiceRelated(Model):
    """For V2X services that have a service identifier."""

    rules: OneOrMany[OrHex[ServiceServers]] | None = Field(None, description="By service.")
    defaults: OneOrMany[OrHex[DefaultServers]] | None = Field(None, description="By type of data.")


class PlmnInfo(Model):
    """Networks in which the UE uses V2X over Uu, and the application servers there."""

    plmns: Many[PlmnField] = Field(description="The networks, such as 001-01.")
    service_unrelated: ServiceUnrelated | None = Field(None, description="Without an identifier.")
    service_related: ServiceRelated | None = Field(None, description="By service identifier.")


_RELATED = flagged(
    SPARE,
    rules=(0x80, v2x_rules(ServiceServers)),
    defaults=(0x40, pc5.entries(DefaultServers, _DEFAULT_SERVERS)),
)
_PLMN_INFO = record(plmns=pc5.items(PLMN)) + flagged(
    SPARE,
    service_unrelated=(0x80, sized(2, flagged(SPARE, servers=(0x01, _SERVERS)))),
    service_related=(0x40, sized(2, _RELATED)),
)


class V2xUu(pc5.ReadableInfo):
    """UE policies for V2X communication over Uu."""

    type: Annotated[int, named({"uu": 2})] = Field(description="uu.")
    sessions: OneOrMany[OrHex[SessionRule]] | None = Field(None, description="By service.")
    networks: OneOrMany[OrHex[PlmnInfo]] | None = Field(None, description="The PLMN infos.")

    WIRE: ClassVar = pc5.VALIDITY + flagged(
        SPARE,
        sessions=(0x80, v2x_rules(SessionRule)),
        networks=(0x40, pc5.entries(PlmnInfo, _PLMN_INFO)),
    )
