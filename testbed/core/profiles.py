"""NF profiles as the simulated NRF holds them, and the queries that they match."""

import json
import re
from collections.abc import Callable, Mapping
from typing import Any
from uuid import NAMESPACE_URL, UUID, uuid5

from shared.sbi import uris
from shared.sbi.hosts import literal
from testbed.trace.bodies import Json


def nf_profile(nf_type: str, service: str, root: str, version: str = "v1", **more: Any) -> Json:
    """Of a party that does not register itself. `more` are attributes of NFProfile."""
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


def services(profile: Json) -> set[str]:
    offers = [*profile.get("nfServiceList", {}).values(), *profile.get("nfServices", ())]
    return {offer["serviceName"] for offer in offers}


def matches(profile: Json, query: Mapping[str, str]) -> bool:
    """Parameters that are not known here narrow nothing."""
    return all(test(profile, query[name]) for name, test in _TESTS.items() if name in query)


def _serves_supi(profile: Json, supi: str) -> bool:
    ranges = profile.get(f"{profile['nfType'].lower()}Info", {}).get("supiRanges")
    return not ranges or any(
        re.fullmatch(each["pattern"], supi)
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
