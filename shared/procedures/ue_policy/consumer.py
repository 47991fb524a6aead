"""Who asks for a UE policy association: an AMF of ours, or a V-PCF (TS 29.525 4.2.2.1)."""

from shared.config import uris
from shared.config.settings import Settings
from shared.plmn import Caller, Plmn
from shared.sbi import bodies
from shared.sbi.headers import domain, domain_of
from shared.sbi.problem import ProblemError
from shared.sbi.ue_policy import PolicyAssociationRequest


def is_amf(
    request: PolicyAssociationRequest, caller: Caller, requester: str, settings: Settings
) -> bool:
    """What is proven of the caller counts first, and the NF type it claims before its domain."""
    if caller not in (None, *settings.plmns):
        return False
    is_ours = caller is not None or requester == "AMF"
    is_abroad = not is_ours and domain_abroad(request.notificationUri, settings) is not None
    serving = request.servingPlmn.plmn if request.servingPlmn else None
    if request.guami or request.servingNfId:
        # These are an AMF's, whatever its PLMN ID, but some V-PCFs pass them on.
        stated = request.guami.plmnId.plmn if request.guami else serving
        if is_ours or stated in (None, *settings.plmns):
            return True
        return requester != "PCF" and not (is_abroad and serving not in (None, *settings.plmns))
    return serving in settings.plmns if serving else not is_abroad


def own_serving_plmn(request: PolicyAssociationRequest, settings: Settings) -> Plmn | None:
    """Which of our PLMN IDs serves the UE, if our AMF names one."""
    if len(settings.plmns) == 1:
        return settings.plmn
    # Some AMFs give the UE's home as `servingPlmn`, so the GUAMI counts first.
    stated = (request.guami.plmnId if request.guami else None, request.servingPlmn)
    named = (*(each.plmn for each in stated if each), _camped_network(request))
    return next((plmn for plmn in named if plmn in settings.plmns), None)


def domain_abroad(notification_uri: str, settings: Settings) -> str | None:
    """The other network's domain that the URI is in, unless our AMF is there."""
    found = domain_of(uris.endpoint(notification_uri)[1])
    amf = domain_of(uris.endpoint(settings.amf.api_root or "")[1])
    return None if found in (*map(domain, settings.plmns), amf) else found


def visited_network(request: PolicyAssociationRequest, caller: Caller, settings: Settings) -> Plmn:
    """The network of a consumer that is no AMF. Raises ProblemError."""
    # Some V-PCFs pass on the GUAMI, and some AMFs give a roamer's home as `servingPlmn`.
    stated = request.guami.plmnId if request.guami else request.servingPlmn
    proven = caller if isinstance(caller, Plmn) else None
    network = stated.plmn if stated else proven
    network = network or _notified_network(request, settings) or _camped_network(request)
    if not network:
        reason = "nothing else names the visited network"
        raise bodies.invalid("MANDATORY_IE_MISSING", {"/servingPlmn": reason})
    if network in settings.plmns or proven not in (None, *settings.ids_of(network)):
        raise ProblemError(403, None, f"The request names {network}, which is not the caller's.")
    return network


def _notified_network(request: PolicyAssociationRequest, settings: Settings) -> Plmn | None:
    """The other network in whose domain `notificationUri` is, unless our AMF is there."""
    found = domain_abroad(request.notificationUri, settings)
    if not found:
        return None
    # A domain pads the MNC to three digits, so it does not show whether there are two.
    mnc, mcc = (label[3:] for label in found.split(".")[:2])
    known = (_camped_network(request), *(plmn for each in settings.partners for plmn in each.plmns))
    matches = (plmn for plmn in known if plmn and domain(plmn) == found)
    return next(matches, Plmn(mcc, mnc.removeprefix("0")))


def _camped_network(request: PolicyAssociationRequest) -> Plmn | None:
    tai = request.userLoc.tai if request.userLoc else None
    return tai[0] if tai else None
