"""`ursp_guidance:`, the rules that a visited network asks a roamer's home to write.

They have the vocabulary of a URSP rule, as far as a UrspRuleRequest can say it (TS 29.522).
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import Annotated, NamedTuple, Self

from pydantic import Field, model_validator

from shared.config import Document, DocumentError
from shared.config.fields import Choice, Model, OneOrMany
from shared.contents.apps import App
from shared.contents.fields import Labels, Octet, Text
from shared.contents.ip import Ports, Protocol, Remote
from shared.contents.location import Tai
from shared.contents.routes import SessionType, Slice
from shared.contents.traffic import Capability
from shared.policy.areas import PresenceArea
from shared.policy.decision import UeFacts
from shared.policy.selectors import UE_POLICY_TRIGGERS, AnyOf, Selector, SelectorIndex, When
from shared.policy.supi_list import SupiList
from shared.sbi.common import Json, to_base64
from shared.sbi.nudr import CONNECTION_CAPABILITIES, OPERATOR_CAPABILITIES

_CAPABILITY_NAMES = {code: name for name, code in CONNECTION_CAPABILITIES.items()}


class GuidedTraffic(Model):
    """The traffic that a rule is for. All keys must match, and any one value of each."""

    app: AnyOf[App] = Field((), description="An application, with its operating system.")
    remote: AnyOf[Remote] = Field((), description="A remote IPv4 or IPv6 address or CIDR.")
    protocol: AnyOf[Protocol] = Field((), description="An IP protocol: tcp, udp, or a number.")
    port: AnyOf[Ports] = Field((), description="A remote port, or a range such as 5060-5070.")
    dnn: AnyOf[Labels] = Field((), description="The DNN that the application asks for.")
    capabilities: AnyOf[Capability] = Field((), description="Connection capabilities.")
    fqdn: AnyOf[Labels] = Field((), description="A destination FQDN.")
    regex: AnyOf[Text] = Field((), description="A POSIX extended expression for the destination.")
    pin_id: Text | None = Field(None, description="A personal IoT network. It stands alone.")

    @model_validator(mode="after")
    def _can_be_said(self) -> Self:
        given = {name for name, value in self if value}
        if not given:
            raise ValueError("guidance needs some traffic; it cannot make the default rule")
        if self.pin_id and len(given) > 1:
            raise ValueError("pin_id cannot be combined with other traffic")
        if self.fqdn and self.regex:
            raise ValueError("guidance can have fqdn or regex, but not both")
        for code in self.capabilities:
            if code not in _CAPABILITY_NAMES and code not in OPERATOR_CAPABILITIES:
                raise ValueError(f"TS 29.522 has no name for the connection capability {code}")
        return self

    def descriptor(self) -> Json:
        apps: Json = {}
        for app in self.app:
            ids = apps.setdefault(str(app.os), {"osId": str(app.os), "appIds": {}})["appIds"]
            ids[str(len(ids) + 1)] = app.id
        named = [_CAPABILITY_NAMES[c] for c in self.capabilities if c in _CAPABILITY_NAMES]
        ours = [to_base64(bytes([c])) for c in self.capabilities if c in OPERATOR_CAPABILITIES]
        return _present(
            appDescs=apps,
            flowDescs=list(self._flows()),
            domainDescs=[*self.fqdn, *self.regex],
            dnns=list(self.dnn),
            connCaps=named,
            opSpecConnCaps=ours,
            pinId=self.pin_id,
        )

    def _flows(self) -> Iterator[str]:
        """IPFilterRules (RFC 6733 4.3.1) for the downlink, whose source is the server."""
        if self.remote or self.protocol or self.port:
            ports = " " + ",".join(map(str, self.port)) if self.port else ""
            for protocol, remote in product(self.protocol or ["ip"], self.remote or ["any"]):
                yield f"permit out {protocol} from {remote}{ports} to assigned"


class GuidedAreas(Model):
    """Some tracking areas."""

    tais: AnyOf[Tai] = Field(description="Each with its PLMN ID.")


class GuidedLocation(Model):
    """Where a route is valid."""

    tracking_areas: AnyOf[GuidedAreas] = Field(description="Lists of tracking areas.")


class GuidedRoute(Model):
    """One way to carry the traffic."""

    precedence: Octet = Field(description="The UE tries the route with the lowest value first.")
    snssai: Slice | None = Field(None, description="A slice of ours. Home gets its own for it.")
    dnn: Labels | None = Field(None, description="The DNN of the PDU session.")
    pdu_session_type: Choice[SessionType] | None = Field(
        None, description="The PDU session type. Without it, home chooses."
    )
    location: GuidedLocation | None = Field(None, description="Where the route is valid.")

    def parameter_set(self) -> Json:
        areas = self.location.tracking_areas if self.location else ()
        tais = (tai for area in areas for tai in area.tais)
        return _present(
            precedence=self.precedence,
            snssai=self.snssai and _present(sst=self.snssai.sst, sd=self.snssai.sd),
            dnn=self.dnn,
            pduSessType=self.pdu_session_type and self.pdu_session_type.upper(),
            spatialValidityTais=[
                {"plmnId": {"mcc": tai.plmn.mcc, "mnc": tai.plmn.mnc}, "tac": tai.tac}
                for tai in tais
            ],
        )


class GuidedRule(Model):
    """Some traffic, and the routes that it may take in this network."""

    precedence: Octet = Field(description="The order among these rules. Home gives the value.")
    traffic: GuidedTraffic = Field(description="The traffic descriptor.")
    routes: AnyOf[GuidedRoute] = Field(description="The route selection descriptors.")

    @model_validator(mode="after")
    def _routes_have_an_order(self) -> Self:
        if len({route.precedence for route in self.routes}) < len(self.routes):
            raise ValueError("two routes have the same precedence")
        return self

    def request(self) -> Json:
        return {
            "trafficDesc": self.traffic.descriptor(),
            "relatPrecedence": self.precedence,
            "routeSelParamSets": [route.parameter_set() for route in self.routes],
        }


class GuidanceModel(Model):
    """Rules that a roamer's home is asked to write for this network (TS 29.525 4.2.2.2.3.2)."""

    name: str = Field(min_length=1, max_length=48, description="Home reports under this name.")
    when: When = Field(default_factory=When, description="The roamers that it is for.")
    ursp: Annotated[OneOrMany[GuidedRule], Field(min_length=1)] = Field(description="The rules.")


class Guided(NamedTuple):
    requests: Mapping[str, list[Json]]  # UrspRuleRequests, by name. Do not change them.
    triggers: frozenset[str]
    pra_ids: frozenset[object]


class Guidance:
    def __init__(
        self,
        entries: Sequence[GuidanceModel],
        areas: Mapping[str, PresenceArea],
        lists: Mapping[str, SupiList],
    ) -> None:
        self._requests = [(each.name, [rule.request() for rule in each.ursp]) for each in entries]
        self._selectors = [Selector.of(each.when, areas, lists) for each in entries]
        self._index = SelectorIndex(self._selectors)

    def __bool__(self) -> bool:
        return bool(self._requests)

    def decide(self, ue: UeFacts) -> Guided:
        traits = self._index.traits(ue)
        places = self._index.candidates(traits)
        watched = [
            w for n in places for w in self._selectors[n].watched(traits, UE_POLICY_TRIGGERS)
        ]
        return Guided(
            dict(self._requests[n] for n in places if self._selectors[n].matches(traits)),
            frozenset(UE_POLICY_TRIGGERS[changing] for changing, _ in watched),
            frozenset(v for _, each in watched for name, v in each if name == "presence_area"),
        )


def check_guidance(
    document: Document, entries: Sequence[GuidanceModel], *, visited: bool
) -> Iterator[DocumentError]:
    if entries and not visited:
        cause = "only a visited policy has guidance; at home, give a section visited_networks"
        yield document.error(("ursp_guidance",), cause)
    names = [each.name for each in entries]
    for place, name in enumerate(names):
        if name in names[:place]:
            yield document.error(("ursp_guidance", place, "name"), "duplicate name")


def _present(**attributes: object) -> Json:
    return {name: value for name, value in attributes.items() if value not in (None, [], {})}
