"""Which of the AMF's attributes and features go on to home (TS 29.525 4.2.2.1, 5.8)."""

from dataclasses import replace

from shared.config.settings import Settings
from shared.nas.codec import decode, encode
from shared.nas.messages import UeStateIndication, UpsiSublist
from shared.nas.octets import EncodeError
from shared.plmn import Plmn
from shared.procedures.ue_policy import consumer
from shared.procedures.ue_policy.facts import access
from shared.procedures.ue_policy.state import UeAssociation
from shared.sbi.common import ApiModel, Json, to_base64
from shared.sbi.headers import plmn_id
from shared.sbi.ue_policy import RELEASE_17, Feature, PolicyAssociationRequest
from vpcf.state import RelayState

_OURS_ALONE = Feature.PendingTransaction | Feature.ErrorResponse | Feature.ES3XX
_OURS_ALONE_IN_18 = Feature.UECapabilityIndication | Feature.PresenceInfo | Feature.EnErrorHandling
# All that these add is an AMF's to send.
_AMF_ONLY = Feature.FeatureRenegotiation | Feature.SliceAwareANDSP | Feature.EnhEstRoaming

# Not in our models: what only an AMF may send, what belongs to features that we lack, and the
# names of V18.4.0.
_NOT_FOR_HOME = {
    *("serviceName", "hPcfId", "hPcfUri", "hPcfSetId", "5gsToEpsMob", "urspEnfRep"),
    *("pc5CapA2x", "rangingSlCapab", "accessStatus"),
}
_UE_TO_UE = {"PROSE_L2_U2U_RELAY", "PROSE_L3_U2U_RELAY", "PROSE_L2_END_UE", "PROSE_L3_END_UE"}


def offered_features(association: UeAssociation) -> int:
    """A feature that rests on the AMF's reports is offered only if the AMF has agreed to it."""
    agreed = association.features & ~Feature.EpsUrsp
    ours = _OURS_ALONE | _OURS_ALONE_IN_18 if agreed & ~RELEASE_17 else _OURS_ALONE
    return (agreed | ours) & ~_AMF_ONLY


def prose_capabilities(capabilities: list[str] | None, features: int) -> list[str]:
    """Those that home can know, given its features."""
    has_all = features & Feature.ProSe_Ph2
    return [each for each in capabilities or () if has_all or each not in _UE_TO_UE]


def serving_plmn(request: PolicyAssociationRequest, home: Plmn, settings: Settings) -> Plmn:
    """As the AMF names it. But some AMFs give the roamer's home, and some give nothing."""
    if request.servingPlmn and request.servingPlmn.plmn not in settings.ids_of(home):
        return request.servingPlmn.plmn
    return consumer.own_serving_plmn(request, settings) or settings.plmn


def serving_network(association: UeAssociation) -> Json:
    """The PlmnIdNid: with the NID, if the AMF has given one for that PLMN ID."""
    request = association.request
    for stated in (request.servingPlmn, request.guami.plmnId if request.guami else None):
        if stated and stated.plmn == association.serving_plmn:
            return stated.model_dump(exclude_none=True)
    return {**plmn_id(association.serving_plmn)}


def unknown(body: ApiModel) -> Json:
    extra = body.model_extra or {}
    return {name: v for name, v in extra.items() if name not in _NOT_FOR_HOME and v is not None}


def create_request(association: UeAssociation, roaming: RelayState, notification_uri: str) -> Json:
    request, features = association.request, offered_features(association)
    access_type, rat_type = access(association)
    when_available = {
        "accessType": access_type,
        "pei": request.pei,
        "userLoc": request.userLoc,
        "ratType": rat_type,
        "groupIds": request.groupIds,
        "uePolReq": _ue_pol_req(association, roaming),
        "pc5Capab": features & Feature.V2X and request.pc5Capab,
        "proSeCapab": features & Feature.ProSe and prose_capabilities(request.proSeCapab, features),
        "a2xCapab": features & Feature.A2X and request.a2xCapab,
        "rangSlCapab": features & Feature.Ranging_SL and request.rangSlCapab,
        "accessTypes": features & Feature.AccessChange and request.accessTypes,
        "ratTypes": features & Feature.AccessChange and request.ratTypes,
        # The H-PCF is the one that needs it, for URSP (TS 29.513 5.6.1.3).
        "satBackhaulCategory": features & Feature.EnSatBackhaulCategoryChg
        and request.satBackhaulCategory,
    }
    return {
        "notificationUri": notification_uri,
        "supi": request.supi,
        "servingPlmn": serving_network(association),
        **unknown(request),
        **{name: value for name, value in when_available.items() if value},
        "suppFeat": f"{features:x}",
    }


def _ue_pol_req(association: UeAssociation, roaming: RelayState) -> str | None:
    octets = association.request.uePolReq
    if not octets:
        return None
    message = decode(octets)
    if not isinstance(message, UeStateIndication):
        return to_base64(octets) if message.pti in roaming.ue_requests else None
    if not roaming.confirmations and not roaming.confirmed_by_plmn:
        return to_base64(octets)
    # Home has forgotten the association, and the UE's list is no longer true.
    confirmed = {association.home_plmn: roaming.confirmed}
    confirmed |= {Plmn.parse(plmn): each for plmn, each in roaming.confirmed_by_plmn.items()}
    sublists = []
    for plmn, since in confirmed.items():
        held = dict.fromkeys(message.upscs(plmn), True) | since
        if upscs := tuple(sorted(upsc for upsc, is_held in held.items() if is_held)):
            sublists.append(UpsiSublist(plmn, upscs))
    sublists += [each for each in message.upsi_sublists if each.plmn not in confirmed]
    try:
        return to_base64(encode(replace(message, upsi_sublists=tuple(sublists))))
    except EncodeError:  # Too long a list. With none, home takes all as unknown.
        return None
