"""Which of the UDR's resources bear on a subscriber, and what we have read of them."""

from urllib.parse import quote

from hpcf.state import HomeStep
from shared.api.common import Json
from shared.api.nudr import (
    BdtData,
    BdtPolicyData,
    ServiceParameterData,
    UePolicySet,
    VnGroupConfiguration,
    VnGroupData,
    read_many,
    read_one,
)
from shared.udr import mirror
from shared.ue_policy.state import UeAssociation

MAX_GROUPS = 16
MAX_TRANSFERS = 16

_SERVICE_PARAMETERS = "/application-data/serviceParamData"
_BDT_POLICIES = "/application-data/bdtPolicyData"
_VN_GROUPS = "/subscription-data/group-data/5g-vn-groups"


def needs(step: HomeStep, association: UeAssociation) -> mirror.Needs:
    groups = _groups(association)
    bdt_paths = [_bdt_path(policy) for policy in _bdt_policies(step, association)]
    policy_paths, subscriptions = mirror.policy_data(step, policy_set_path(step), *bdt_paths)
    # One filter's conditions must all hold, so each kind of target gets its own.
    targets: list[Json] = [{"supis": [step.record.supi]}]
    targets += [{"internalGroupIds": groups}] if groups else []
    filters = [{"dataInd": kind, **target} for kind in ("SVC_PARAM", "BDT") for target in targets]
    filters.append({"dataInd": "SVC_PARAM", "anyUeInd": True})
    subscriptions = {**subscriptions, "application-data": {"dataFilters": filters}}
    if groups:
        monitored = [mirror.uri(step, _VN_GROUPS)]
        subscriptions["subscription-data"] = {"monitoredResourceUris": monitored}
    paths = [
        *policy_paths,
        *_service_parameter_paths(step, association),
        *_queries(step, association, _BDT_POLICIES),
        *map(_vn_group_path, groups),
    ]
    return mirror.Needs(paths, subscriptions)


def policy_set_path(step: HomeStep) -> str:
    return mirror.ue_path(step, "ue-policy-set")


def policy_set(step: HomeStep) -> UePolicySet:
    return read_one(step.record.udr.text(policy_set_path(step)), UePolicySet) or UePolicySet()


def service_parameters(step: HomeStep, association: UeAssociation) -> list[ServiceParameterData]:
    """The most specific first: the UE's own, its groups', and those for any UE."""
    paths = _service_parameter_paths(step, association)
    found = (e for path in paths for e in read_many(step.record.udr.text(path), ServiceParameterData))
    ours = [entry for entry in found if entry.anyUeInd or _is_for(step, association, entry)]
    return list({entry.model_dump_json(): entry for entry in ours}.values())


def transfers(step: HomeStep, association: UeAssociation) -> list[tuple[BdtPolicyData, BdtData]]:
    """Background data transfers, but for those whose policy is invalid (TS 29.525 4.2.2.2.3)."""
    pairs = (
        (policy, read_one(step.record.udr.text(_bdt_path(policy)), BdtData))
        for policy in _bdt_policies(step, association)
    )
    return [(policy, data) for policy, data in pairs if data and data.bdtpStatus != "INVALID"]


def vn_groups(step: HomeStep, association: UeAssociation) -> list[VnGroupData]:
    return [
        configuration.data
        for group in _groups(association)
        for configuration in read_many(step.record.udr.text(_vn_group_path(group)), VnGroupConfiguration)
        if configuration.internalGroupIdentifier in (None, group)
    ]


def _bdt_policies(step: HomeStep, association: UeAssociation) -> list[BdtPolicyData]:
    paths = _queries(step, association, _BDT_POLICIES)
    found = (entry for path in paths for entry in read_many(step.record.udr.text(path), BdtPolicyData))
    by_reference = {entry.bdtRefId: entry for entry in found if _is_for(step, association, entry)}
    return list(by_reference.values())[:MAX_TRANSFERS]


def _is_for(
    step: HomeStep, association: UeAssociation, entry: ServiceParameterData | BdtPolicyData
) -> bool:
    """A UDR that ignores a query must not give one UE another's policy."""
    return entry.supi == step.record.supi or entry.interGroupId in _groups(association)


def _groups(association: UeAssociation) -> list[str]:
    return list(dict.fromkeys(association.request.groupIds or ()))[:MAX_GROUPS]


def _queries(step: HomeStep, association: UeAssociation, collection: str) -> list[str]:
    """One for each group, so that joining a group leaves what we know of the others."""
    by_group = [f"internal-group-ids={quote(group, safe='')}" for group in _groups(association)]
    return [f"{collection}?{q}" for q in (f"supis={quote(step.record.supi, safe='')}", *by_group)]


def _service_parameter_paths(step: HomeStep, association: UeAssociation) -> list[str]:
    return [*_queries(step, association, _SERVICE_PARAMETERS), f"{_SERVICE_PARAMETERS}?any-ue=true"]


def _bdt_path(policy: BdtPolicyData) -> str:
    return f"/policy-data/bdt-data/{quote(policy.bdtRefId, safe='')}"


def _vn_group_path(group: str) -> str:
    return f"{_VN_GROUPS}/internal?internal-group-ids={quote(group, safe='')}"
