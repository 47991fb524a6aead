"""The habits of real cores, which the simulated AMF, NRF, SCP and SEPP can take on.

The defaults are the specification's behaviour. A habit marked "seen" was read off the wire, from
Open5GS 8f25f3b, or from free5GC's AMF e281341 and NRF 8e567d4. One marked "source" was read in
their code, and has not been observed.
"""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto

from shared.io.http2.limits import DEFAULT_LIMITS, Limits
from shared.sbi.message import PROBLEM_JSON, Call, HttpRoute, Response
from shared.sbi.problem import ProblemError


class Addressing(Enum):
    """Where a consumer looks for a producer's address in its NF profile."""

    ANYWHERE = auto()  # The service's, or else the profile's (TS 29.510 6.1.6.2.3).
    SERVICE_ONLY = auto()
    FQDN_AS_URI = auto()  # An `fqdn` comes first, and is called without a scheme, which fails.


@dataclass(frozen=True, slots=True, kw_only=True)
class SbiHabits:
    """What all of a core's network functions have in common."""

    server: str | None = None  # The Server header of every answer.
    json_type: str | None = None  # The Content-Type of every answer with a body, errors too.
    omits_cause: bool = False  # An error has its explanation in `title`.
    causes: tuple[str, ...] = ()  # Those that it gives even so.
    limits: Limits = DEFAULT_LIMITS  # Those of its HTTP/2 server.
    addressing: Addressing = Addressing.ANYWHERE

    def refusal(self, problem: ProblemError) -> Response:
        if not self.omits_cause:
            return problem.response()
        cause = {"cause": problem.cause} if problem.cause in self.causes else {}
        body = json.dumps({"title": problem.detail, "status": problem.status, **cause}).encode()
        return Response(problem.status, {"content-type": PROBLEM_JSON, **problem.headers}, body)

    def applied_to(self, routes: Sequence[HttpRoute]) -> list[HttpRoute]:
        def wrap(route: HttpRoute) -> HttpRoute:
            async def handler(call: Call) -> Response:
                try:
                    response = await route.handler(call)
                except ProblemError as problem:
                    response = self.refusal(problem)
                fields = dict(response.headers)
                if self.server:
                    fields["server"] = self.server
                if self.json_type and response.body:
                    fields["content-type"] = self.json_type
                return replace(response, headers=fields)

            return replace(route, handler=handler)

        return list(routes if self == SbiHabits() else map(wrap, routes))


@dataclass(frozen=True, slots=True, kw_only=True)
class AmfHabits:
    user_agent: str = "AMF"
    # With the NRF.
    allowed_nf_types: tuple[str, ...] = ()  # In its profile.
    locality: str | None = None  # In its profile, and as `preferred-locality`.
    selects_by_supi: bool = True
    takes_first_pcf: bool = False  # Whatever its priority.
    callback_grant: tuple[str, str] | None = None  # The scope and NF type of a callback's token.
    # Policy associations.
    am_features: str | None = None
    ue_features: str | None = None
    am_create_omits: tuple[str, ...] = ()
    am_reports: tuple[str, ...] | None = None  # The only triggers that it reports.
    names_home_as_serving_plmn: bool = False  # In the AM create.
    rejects_ue_without_am_policy: bool = False
    ambr_needs_trigger: bool = False  # It applies `ueAmbr` only with UE_AMBR_CH.
    forgets_unrepeated_triggers: bool = False
    am_callback_needs_id: bool = False  # The PCF must add the association's id to the URI.
    refuses_notifications: bool = False
    # Namf_Communication.
    status_needs_guami_list: bool = False
    status_location_is_callback: bool = False
    n1_subscription_has_location: bool = True
    keeps_n1_subscriptions: bool = False  # After an unsubscribe, which it answers with 204.
    finds_json_anywhere_in_content_type: bool = False
    n1_notify_has_type: bool = True  # The `type` parameter of multipart/related.
    part_limit: int | None = None  # It cuts a NAS part after so many octets, and says nothing.
    carries_n2_policy: bool = True
    # Paging.
    paging_timeout: float | None = None  # Seconds until it gives up on a UE.
    pages_unreachable_ue: bool = False  # In place of a 504.
    wraps_202: bool = False  # Location and the cause are both inside the body.
    refuses_while_paging: bool = False
    refuses_after_failed_paging: bool = False  # Until the UE connects.
    drops_command_on_data_request: bool = False


@dataclass(frozen=True, slots=True, kw_only=True)
class NrfHabits:
    validity: int = 60
    has_relative_location: bool = False
    ignored_parameters: tuple[str, ...] = ()
    filters_by_locality: bool = False  # It takes `preferred-locality` for a condition.
    reads_supi_patterns: bool = True
    reads_service_map: bool = True  # `nfServiceList`, beside the older `nfServices`.
    answers_with_service_array: bool = False
    drops_endpoints_without_address: bool = False
    withheld: tuple[str, ...] = ()  # Attributes of a profile or service that discovery omits.
    keeps_partner_profiles: bool = False  # It never asks the partner's NRF again.
    issues_tokens: bool = True
    tokens_name_plmns: bool = True
    checks_scope_of: tuple[str, ...] = ()  # For these NF types, one must offer the service.


@dataclass(frozen=True, slots=True, kw_only=True)
class ProxyHabits:
    adds_via: bool = True
    names_originating_network: bool = True  # A SEPP that does not, does not check it either.
    needs_nf_type_in_user_agent: bool = False
    needs_type_and_service: bool = False  # One discovery header without the other gets 400.
    plain_json_parameters: tuple[str, ...] = ()  # In these, percent-encoding gets 400.
    nobody_found: int = 400  # The status of a delegated discovery without a result.
    names_chosen_producer: bool = True  # In 3gpp-Sbi-Target-apiRoot (TS 29.500 6.10.4).


@dataclass(frozen=True, slots=True)
class Flavor:
    name: str
    sbi: SbiHabits = SbiHabits()
    amf: AmfHabits = AmfHabits()
    nrf: NrfHabits = NrfHabits()
    proxy: ProxyHabits = ProxyHabits()


STANDARD = Flavor("standard")

# Its AMF cannot carry UE policy. The simulated one does, as the specification says.
OPEN5GS = Flavor(
    "open5gs",
    SbiHabits(
        server="Open5GS v2.8.0",  # Seen, also on what its SCP and SEPP only relay.
        omits_cause=True,  # Seen from its AMF, SCP and UDR.
        causes=("TARGET_NF_NOT_REACHABLE", "MANDATORY_IE_MISSING"),  # Seen from its SCP.
        addressing=Addressing.SERVICE_ONLY,  # Seen: 504 "No client" for a profile's `fqdn`.
    ),
    AmfHabits(
        allowed_nf_types=("SCP", "SMF", "AMF"),  # Seen: no PCF finds it.
        selects_by_supi=False,  # Seen: own subscribers and roamers went to one PCF.
        takes_first_pcf=True,  # Seen, likewise.
        am_features="4",  # Seen.
        am_create_omits=("rfsp", "servAreaRes"),  # Seen.
        am_reports=(),  # Source.
        rejects_ue_without_am_policy=True,  # Seen.
        ambr_needs_trigger=True,  # Source.
        refuses_notifications=True,  # Seen: 400, whatever the body.
    ),
    NrfHabits(
        validity=30,  # Seen.
        has_relative_location=True,  # Seen.
        ignored_parameters=("supi",),  # Seen: it named a V-PCF for an own subscriber.
        answers_with_service_array=True,  # Seen.
        drops_endpoints_without_address=True,  # Seen: the port is lost with them.
        withheld=("pcfInfo", "interPlmnFqdn", "supportedFeatures", "oauth2Required"),  # Seen.
        keeps_partner_profiles=True,  # Seen.
        issues_tokens=False,  # Source.
    ),
    ProxyHabits(
        adds_via=False,  # Seen.
        names_originating_network=False,  # Seen.
        needs_nf_type_in_user_agent=True,  # Source.
        needs_type_and_service=True,  # Seen, even beside a 3gpp-Sbi-Target-apiRoot.
        plain_json_parameters=("target-plmn-list", "requester-plmn-list"),  # Seen; source.
        nobody_found=504,  # Seen.
        names_chosen_producer=False,  # Source.
    ),
)

# Its AMF relays UE policy, but opens no UE policy association. The simulated one opens it, with no
# features. No SCP or SEPP was run with it, so those keep to the specification.
FREE5GC = Flavor(
    "free5gc",
    SbiHabits(
        json_type="application/json; charset=utf-8",  # Seen.
        limits=Limits(idle=0.001),  # Seen: GOAWAY from its AMF and NRF, on a new connection too.
        addressing=Addressing.FQDN_AS_URI,  # Source.
    ),
    AmfHabits(
        user_agent="OpenAPI-Generator/1.0.0/go",  # Seen.
        locality="area1",  # Seen: as it ships.
        takes_first_pcf=True,  # Source.
        callback_grant=("namf-callback", "SMF"),  # Seen.
        am_features="0",  # Seen.
        ue_features="0",
        am_create_omits=("rfsp", "servAreaRes", "ueAmbr", "userLoc", "ratType", "allowedSnssais"),
        am_reports=("LOC_CH",),  # Seen, as is the create above.
        names_home_as_serving_plmn=True,  # Seen.
        forgets_unrepeated_triggers=True,  # Source.
        am_callback_needs_id=True,  # Seen.
        status_needs_guami_list=True,  # Seen: 403.
        status_location_is_callback=True,  # Seen.
        n1_subscription_has_location=False,  # Seen.
        keeps_n1_subscriptions=True,  # Source.
        finds_json_anywhere_in_content_type=True,  # Seen: 400 for type="application/json".
        n1_notify_has_type=False,  # Seen.
        part_limit=1400,  # Source.
        carries_n2_policy=False,  # Source: 501.
        paging_timeout=30.0,  # Seen: five times, 6 s apart.
        pages_unreachable_ue=True,  # Seen.
        wraps_202=True,  # Seen.
        refuses_while_paging=True,  # Seen: 409.
        refuses_after_failed_paging=True,  # Seen: 409.
        drops_command_on_data_request=True,  # Seen: only the resend delivered it.
    ),
    NrfHabits(
        validity=100,  # Source.
        filters_by_locality=True,  # Seen.
        reads_supi_patterns=False,  # Source.
        reads_service_map=False,  # Source.
        answers_with_service_array=True,  # Source.
        tokens_name_plmns=False,  # Seen.
        checks_scope_of=("SMF",),  # Seen: it refused its own AMF's `callback_grant`.
    ),
)

FLAVORS = {flavor.name: flavor for flavor in (STANDARD, OPEN5GS, FREE5GC)}
