"""Our NFProfile, in a form that every NRF and AMF that we know of can use (TS 29.510 6.1.6.2)."""

import re
from collections.abc import Iterable, Sequence
from urllib.parse import urlsplit

from shared.config import uris
from shared.config.hosts import IpAddress, literal
from shared.config.settings import Settings
from shared.plmn import Plmn
from shared.procedures.am_policy.features import agree
from shared.procedures.ue_policy.operations import supported_features
from shared.sbi import am_policy, ue_policy
from shared.sbi.common import Json
from shared.sbi.headers import domain, plmn_id

HEARTBEAT = 10  # Seconds. It is a proposal; the NRF decides.

_FULL_VERSIONS = {ue_policy.SERVICE: "1.2.0", am_policy.SERVICE: "1.3.0"}  # Rel-17 and Rel-18.
_EVERY_FEATURE = "f" * 16
_FQDN = re.compile(r"([0-9a-z]([-0-9a-z]{0,61}[0-9a-z])?\.)+[a-z]{2,63}")
_IMSI_DIGITS = 15


def fqdn(settings: Settings) -> str | None:
    """free5GC's AMF cannot call an `fqdn`."""
    host = uris.endpoint(settings.sbi.root)[1]
    return host if _FQDN.fullmatch(host) and settings.amf.flavor != "free5gc" else None


def profile(settings: Settings, services: Iterable[str], addresses: Sequence[IpAddress]) -> Json:
    offers = [_offer(settings, service, addresses) for service in services]
    ranges = [each for plmn in settings.served_networks for each in _supi_ranges(plmn)]
    host = uris.endpoint(settings.sbi.root)[1]
    optional = {
        "fqdn": fqdn(settings),
        "interPlmnFqdn": host if _FQDN.fullmatch(host) else None,
        "ipv4Addresses": [str(each) for each in addresses if each.version == 4],
        "ipv6Addresses": [str(each) for each in addresses if each.version == 6],
        "locality": settings.nrf.locality,
        "nfSetIdList": settings.nrf.set_id and [settings.nrf.set_id],
        "pcfInfo": ranges and {"supiRanges": ranges},
    }
    return {
        "nfInstanceId": settings.instance_id,
        "nfType": "PCF",
        "nfStatus": "REGISTERED",
        "heartBeatTimer": HEARTBEAT,
        "plmnList": [plmn_id(settings.plmn)],
        "priority": settings.nrf.priority,
        "capacity": settings.nrf.capacity,
        **{name: value for name, value in optional.items() if value},
        "nfServices": offers,  # Deprecated, but all that free5GC reads.
        "nfServiceList": {offer["serviceInstanceId"]: offer for offer in offers},
    }


def _offer(settings: Settings, service: str, addresses: Sequence[IpAddress]) -> Json:
    scheme, host, port = uris.endpoint(settings.sbi.root)
    points: list[Json] = [{f"ipv{each.version}Address": str(each)} for each in addresses] or [{}]
    offer = {
        "serviceInstanceId": service,
        "serviceName": service,
        "versions": [{"apiVersionInUri": "v1", "apiFullVersion": _FULL_VERSIONS[service]}],
        "supportedFeatures": f"{_features(settings, service):x}",
        "scheme": scheme,
        "nfServiceStatus": "REGISTERED",
        "ipEndPoints": [point | {"transport": "TCP", "port": port} for point in points],
        "oauth2Required": bool(settings.oauth2.nrf_keys),
    }
    if name := fqdn(settings):  # Open5GS takes a service's name only from the service.
        offer["fqdn"] = name
    if settings.plmn not in settings.served_networks and settings.amf.flavor == "open5gs":
        # Its NRF drops `pcfInfo`, and would give us to a partner that looks for our H-PCF.
        offer["allowedNfTypes"] = ["AMF", "SCP"]
    if settings.amf.flavor == "free5gc" and not literal(host):
        return offer | {"apiPrefix": settings.sbi.root}
    prefix = urlsplit(settings.sbi.root).path
    return offer | {"apiPrefix": prefix} if prefix else offer


def _features(settings: Settings, service: str) -> int:
    if service == am_policy.SERVICE:
        return agree(settings, _EVERY_FEATURE)
    return supported_features(settings)


def _supi_ranges(plmn: Plmn) -> list[Json]:
    """free5GC matches only `start` and `end`, which leave out NAIs and short IMSIs."""
    digits = plmn.mcc + plmn.mnc
    realm = domain(plmn).replace(".", r"\.")
    return [
        {"start": digits.ljust(_IMSI_DIGITS, "0"), "end": digits.ljust(_IMSI_DIGITS, "9")},
        {"pattern": rf"^(imsi-{digits}[0-9]+|nai-.+\.{realm})$"},
    ]
