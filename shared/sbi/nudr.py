"""What we read of the UDR's data (TS 29.519, TS 29.505, TS 29.522)."""

from functools import lru_cache
from typing import Annotated, Any, TypeVar
from uuid import UUID

from pydantic import AfterValidator, AwareDatetime, Field, OnErrorOmit, TypeAdapter, ValidationError

from shared.contents import PartModel
from shared.nas.codec import read_parts
from shared.nas.messages import Part, PartType
from shared.nas.octets import Reader
from shared.nas.vps import Networks
from shared.plmn import Plmn
from shared.sbi.common import ApiModel, Bytes, Json, PlmnIdNid, Snssai, Tai

M = TypeVar("M", bound=ApiModel)


class CreatedSubscription(ApiModel):
    expiry: AwareDatetime


def parts_in(info: bytes) -> tuple[Part, ...]:
    """The upper half of a part's type is spare (TS 24.501 D.6.2)."""
    return tuple(Part(part.type & 0x0F, part.contents) for part in read_parts(Reader(info)))


def _check_parts(info: bytes) -> bytes:
    for part in parts_in(info):
        if part.type == PartType.URSP and not PartModel.from_part(part).ursp:
            raise ValueError("a URSP part must hold rules")
    return info


class UePolicySection(ApiModel):
    upsi: str
    uePolicySectionInfo: Annotated[Bytes, AfterValidator(_check_parts)]


class DnnRouteSelectionDescriptor(ApiModel):
    dnn: str
    sscModes: list[str] | None = None
    pduSessTypes: list[str] | None = None
    atsssInfo: bool | None = None
    lboRoamAllowed: bool | None = None


class SnssaiRouteSelectionDescriptor(ApiModel):
    snssai: Snssai
    dnnRouteSelDescs: list[DnnRouteSelectionDescriptor] | None = None


class PlmnRouteSelectionDescriptor(ApiModel):
    servingPlmn: PlmnIdNid
    snssaiRouteSelDescs: list[SnssaiRouteSelectionDescriptor] | None = None


_TAIS = TypeAdapter(list[Tai])


def _check_area(area: Json) -> Json:
    """A PresenceInfo goes on to the AMF as it is."""
    _TAIS.validate_python(area.get("trackingAreaList") or [])
    return area


class AmPolicyData(ApiModel):
    subscCats: list[str] | None = None
    praInfos: dict[str, Annotated[Json, AfterValidator(_check_area)]] | None = None


class UePolicySet(ApiModel):
    subscCats: list[str] | None = None
    uePolicySections: dict[str, UePolicySection] | None = None
    allowedRouteSelDescs: dict[str, PlmnRouteSelectionDescriptor] | None = None
    andspInd: bool | None = None
    pei: str | None = None
    osIds: list[UUID] | None = None


class AppDescriptor(ApiModel):
    """TS 29.522 gives a map of applications, and TS 29.503 a single one."""

    osId: str | None = None
    appIds: dict[str, str] | None = None
    appId: str | None = None


class EthFlowDescription(ApiModel):
    ethType: str
    destMacAddr: str | None = None
    destMacAddrEnd: str | None = None
    sourceMacAddr: str | None = None
    fDesc: str | None = None
    vlanTags: list[str] | None = None


# ConnectionCapabilities (TS 29.522), with their codes in TS 24.526 table 5.2.1.
CONNECTION_CAPABILITIES = {
    "IMS": 0x01,
    "MMS": 0x02,
    "SUPL": 0x04,
    "INTERNET": 0x08,
    "IOT_DELAY_TOLERANT": 0xA1,
    "IOT_NON_DELAY_TOLERANT": 0xA2,
    "DL_STREAMING": 0xA3,
    "UL_STREAMING": 0xA4,
    "VEHIC_COMM": 0xA5,
    "REAL_TIME_INTERACTIVE": 0xA6,
    "UNIFIED_COMM": 0xA7,
    "BACKGROUND": 0xA8,
    "MISS_CRITICAL": 0xA9,
    "TIME_CRITICAL": 0xAA,
    "LOW_LAT_LOSS_TOL_UNACK": 0xAB,
}
OPERATOR_CAPABILITIES = range(0x20, 0xA1)


class TrafficDescriptorComponents(ApiModel):
    appDescs: dict[str, AppDescriptor] | None = None
    flowDescs: list[str] | None = None
    domainDescs: list[str] | None = None
    ethFlowDescs: list[EthFlowDescription] | None = None
    dnns: list[str] | None = None
    connCaps: list[str] | None = None
    opSpecConnCaps: list[Bytes] | None = None
    pinId: str | None = None


class RouteSelectionParameterSet(ApiModel):
    dnn: str | None = None
    snssai: Snssai | None = None
    precedence: int | None = None
    spatialValidityTais: list[Tai] | None = None
    spatialValidityAreas: list[Json] | None = None
    pduSessType: str | None = None


class NetworkDescription(ApiModel):
    plmnId: PlmnIdNid | None = None
    mcc: Annotated[str, Field(pattern="^[0-9]{3}$")] | None = None
    mncs: list[Annotated[str, Field(pattern="^[0-9]{2,3}$")]] | None = None
    anyPlmnInd: bool | None = None

    @property
    def networks(self) -> Networks:
        if self.plmnId:
            return Networks((self.plmnId.plmn,))
        if self.mcc and self.mncs:
            return Networks(tuple(Plmn(self.mcc, mnc) for mnc in self.mncs))
        return Networks(mccs=(self.mcc,)) if self.mcc else Networks(any=bool(self.anyPlmnInd))


class UrspRuleRequest(ApiModel):
    trafficDesc: TrafficDescriptorComponents | None = None
    relatPrecedence: int | None = None
    routeSelParamSets: list[RouteSelectionParameterSet] | None = None
    visitedNetDescs: list[NetworkDescription] | None = None


class ServiceParameterData(ApiModel):
    supi: str | None = None
    interGroupId: str | None = None
    anyUeInd: bool | None = None
    appId: str | None = None
    dnn: str | None = None
    snssai: Snssai | None = None
    urspGuidance: list[UrspRuleRequest] | None = None
    vpsUrspGuidance: list[UrspRuleRequest] | None = None
    roamUeNetDescs: list[NetworkDescription] | None = None
    paramOverPc5: str | None = None
    paramOverUu: str | None = None
    paramForProSeDd: str | None = None
    paramForProSeDc: str | None = None
    paramForProSeU2NRelUe: str | None = None
    paramForProSeRemUe: str | None = None
    deliveryEvents: list[str] | None = None
    policDelivNotifCorreId: str | None = None
    policDelivNotifUri: str | None = None


class BdtPolicyData(ApiModel):
    bdtRefId: Annotated[str, Field(max_length=256, pattern="[^.]")]  # It is a path's segment.
    supi: str | None = None
    interGroupId: str | None = None
    dnn: str | None = None
    snssai: Snssai | None = None


class TimeWindow(ApiModel):
    startTime: AwareDatetime
    stopTime: AwareDatetime


class TransferPolicy(ApiModel):
    recTimeInt: TimeWindow


class Ecgi(ApiModel):
    plmnId: PlmnIdNid
    eutraCellId: str


class Ncgi(ApiModel):
    plmnId: PlmnIdNid
    nrCellId: str


class GNbId(ApiModel):
    gNBValue: str


class GlobalRanNodeId(ApiModel):
    plmnId: PlmnIdNid
    gNbId: GNbId | None = None


class NetworkAreaInfo(ApiModel):
    ecgis: list[Ecgi] | None = None
    ncgis: list[Ncgi] | None = None
    gRanNodeIds: list[GlobalRanNodeId] | None = None
    tais: list[Tai] | None = None


class BdtData(ApiModel):
    transPolicy: TransferPolicy
    nwAreaInfo: NetworkAreaInfo | None = None
    dnn: str | None = None
    snssai: Snssai | None = None
    trafficDes: str | None = None
    bdtpStatus: str | None = None


class VnGroupData(ApiModel):
    dnn: str
    sNssai: Snssai
    pduSessionTypes: list[str] | None = None
    appDescriptors: list[AppDescriptor] | None = None


class VnGroupConfiguration(ApiModel):
    data: VnGroupData | None = Field(None, alias="5gVnGroupData")
    internalGroupIdentifier: str | None = None


def read_one(text: str, model: type[M]) -> M | None:
    """None if there is no such resource, or if it is not what it should be."""
    value: M | None = _parse(text, model, many=False)
    return value


def read_many(text: str, model: type[M]) -> list[M]:
    """The valid entries of an array or a map."""
    values = _parse(text, model, many=True) or []
    return list(values.values()) if isinstance(values, dict) else values


@lru_cache(maxsize=1024)
def _parse(text: str, model: Any, *, many: bool) -> Any:
    try:
        return _adapter(model, many).validate_json(text)
    except ValidationError:
        return None


@lru_cache
def _adapter(model: Any, many: bool) -> TypeAdapter[Any]:
    omitting: Any = OnErrorOmit
    entry: Any = omitting[model]
    return TypeAdapter(list[entry] | dict[str, entry] if many else model)
