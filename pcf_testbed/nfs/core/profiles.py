"""NF profiles as the simulated NRF holds them, and the queries that they match."""

import json
import re
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any
from uuid import NAMESPACE_URL, UUID, uuid5

from pcf_testbed.nfs.core_flavors import STANDARD, Addressing, NrfHabits
from pcf_testbed.wire.json_body import Json
from shared.config import uris
from shared.config.hosts import literal

# What reading a peer's JSON or query without a schema may raise.
MALFORMED = (ValueError, LookupError, TypeError, AttributeError, RecursionError, re.error)


def nf_profile(nf_type: str, service: str, root: str, version: str = "v1", **more: Any) -> Json:
    """Of an NF that does not register itself. `more` are attributes of NFProfile."""
    scheme, host, port = uris.endpoint(root)
    address = literal(host)
    offer = {
        "serviceInstanceId": service,
        "serviceName": service,
        "versions": [{"apiVersionInUri": version, "apiFullVersion": f"{version[1:]}.0.0"}],
        "scheme": scheme,
        "nfServiceStatus": "REGISTERED",
        "ipEndPoints": [{"port": port}],
    }
    prefix = root.removeprefix(uris.origin(root))
    return {
        "nfInstanceId": str(UUID(bytes=uuid5(NAMESPACE_URL, root).bytes, version=4)),
        "nfType": nf_type,
        "nfStatus": "REGISTERED",
        **({f"ipv{address.version}Addresses": [host]} if address else {"fqdn": host}),
        "nfServiceList": {service: offer | {"apiPrefix": prefix} if prefix else offer},
        **more,
    }


def amf_profile(root: str, identity: Json, **more: Any) -> Json:
    """`identity` is a simulated AMF's. An AMF ID has 8 bits of region, 10 of set, 6 of pointer."""
    number = int(identity["guami"]["amfId"], 16)
    info = {
        "amfRegionId": f"{number >> 16:02x}",
        "amfSetId": f"{number >> 6 & 0x3FF:03x}",
        "guamiList": [identity["guami"]],
    }
    known = {"nfInstanceId": identity["servingNfId"], "amfInfo": info}
    return nf_profile("AMF", "namf-comm", root, **known | more)


def for_any_core(profile: Json) -> Json:
    """Repeat the profile's address in each service, and list the services in both forms."""
    named = {"fqdn": profile["fqdn"]} if "fqdn" in profile else {}
    address = {
        f"ipv{version}Address": profile[f"ipv{version}Addresses"][0]
        for version in (4, 6)
        if f"ipv{version}Addresses" in profile
    }
    offers = {
        name: offer | named | {"ipEndPoints": [address | each for each in offer["ipEndPoints"]]}
        for name, offer in profile["nfServiceList"].items()
    }
    return profile | {"nfServiceList": offers, "nfServices": list(offers.values())}


def services(profile: Json) -> set[str]:
    offers = [*profile.get("nfServiceList", {}).values(), *profile.get("nfServices", ())]
    return {offer["serviceName"] for offer in offers}


def service_root(profile: Json, service: str, addressing: Addressing) -> str | None:
    """The apiRoot that a consumer reads in a profile, if it can call one."""
    offer = next((each for each in _offers(profile) if each["serviceName"] == service), None)
    if offer is None:
        return None
    prefix = offer.get("apiPrefix") or ""
    if addressing is Addressing.FQDN_AS_URI and (profile.get("fqdn") or offer.get("fqdn")):
        return None
    if addressing is not Addressing.SERVICE_ONLY and uris.origin(prefix):
        return prefix
    point = (offer.get("ipEndPoints") or [{}])[0]
    hosts = [offer.get("fqdn"), _address(point)]
    if addressing is Addressing.SERVICE_ONLY:
        prefix = ""
    else:
        addresses = [*profile.get("ipv4Addresses", ()), *profile.get("ipv6Addresses", ())]
        hosts += [profile.get("fqdn"), *addresses]
    if not (host := next(filter(None, hosts), None)):
        return None
    port = f":{point['port']}" if "port" in point else ""
    root = f"{offer['scheme']}://{f'[{host}]' if ':' in host else host}{port}/{prefix.strip('/')}"
    return root.rstrip("/") if uris.origin(root) else None


def as_discovered(profile: Json, habits: NrfHabits) -> Json:
    """What an NRF with these habits makes of a registered profile."""

    def shown(attributes: Json) -> Json:
        kept = {name: value for name, value in attributes.items() if name not in habits.withheld}
        if habits.drops_endpoints_without_address:
            points = [point for point in kept.pop("ipEndPoints", ()) if _address(point)]
            kept |= {"ipEndPoints": points} if points else {}
        return kept

    if not habits.answers_with_service_array:
        return shown(profile)
    offers = [shown(offer) for offer in _offers(profile)]
    rest = {name: value for name, value in shown(profile).items() if name != "nfServiceList"}
    return rest | {"nfServices": offers} if offers else rest


def matches(profile: Json, query: Mapping[str, str], habits: NrfHabits = STANDARD.nrf) -> bool:
    """Parameters that are not known here narrow nothing."""
    tests = dict(_TESTS)
    if habits.filters_by_locality:
        tests["preferred-locality"] = lambda profile, value: profile.get("locality") == value
    if not habits.reads_supi_patterns:
        tests["supi"] = partial(_serves_supi, reads_patterns=False)
    asked = query.keys() - habits.ignored_parameters
    fits = all(test(profile, query[name]) for name, test in tests.items() if name in asked)
    return fits and _is_allowed(profile, query)


def _is_allowed(profile: Json, query: Mapping[str, str]) -> bool:
    """A service's `allowedNfTypes` prevails over the profile's (TS 29.510 6.1.6.2.3)."""
    if not (requester := query.get("requester-nf-type")):
        return True
    names = query.get("service-names", "").split(",")
    wanted = [offer for offer in _offers(profile) if offer["serviceName"] in names] or [{}]
    return any(requester in (profile | each).get("allowedNfTypes", [requester]) for each in wanted)


def _offers(profile: Json) -> list[Json]:
    return list(profile.get("nfServiceList", {}).values() or profile.get("nfServices", ()))


def _address(point: Json) -> str | None:
    return point.get("ipv4Address") or point.get("ipv6Address")


def _serves_supi(profile: Json, supi: str, reads_patterns: bool = True) -> bool:
    ranges = profile.get(f"{profile['nfType'].lower()}Info", {}).get("supiRanges")
    return not ranges or any(
        reads_patterns and re.fullmatch(each["pattern"], supi)
        if "pattern" in each
        else each["start"] <= supi.removeprefix("imsi-") <= each["end"]
        for each in ranges
    )


def _serves_guami(profile: Json, guami: str) -> bool:
    """An AMF that lists no GUAMI serves them all."""
    return "amfInfo" not in profile or json.loads(guami) in profile["amfInfo"]["guamiList"]


_TESTS: dict[str, Callable[[Json, str], bool]] = {
    "target-nf-type": lambda profile, value: profile["nfType"] == value,
    "target-nf-instance-id": lambda profile, value: profile["nfInstanceId"] == value,
    "target-nf-set-id": lambda profile, value: value in profile.get("nfSetIdList", ()),
    "service-names": lambda profile, value: bool(services(profile) & set(value.split(","))),
    "amf-region-id": lambda profile, value: profile.get("amfInfo", {}).get("amfRegionId") == value,
    "amf-set-id": lambda profile, value: profile.get("amfInfo", {}).get("amfSetId") == value,
    "guami": _serves_guami,
    "supi": _serves_supi,
}
