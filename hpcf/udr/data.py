"""Which of the UDR's resources bear on a subscriber, and what we have read of them."""

from collections.abc import Iterator
from functools import cached_property, lru_cache
from urllib.parse import quote

from hpcf.state import HomeStep
from shared.procedures.udr import nudr_dr
from shared.procedures.ue_policy.state import UeAssociation
from shared.sbi.common import Json
from shared.sbi.nudr import (
    BdtData,
    BdtPolicyData,
    M,
    ServiceParameterData,
    UePolicySet,
    VnGroupConfiguration,
    VnGroupData,
    read_many,
    read_one,
)

MAX_GROUPS = 16
MAX_TRANSFERS = 16

_SERVICE_PARAMETERS = "/application-data/serviceParamData"
_BDT_POLICIES = "/application-data/bdtPolicyData"
_VN_GROUPS = "/subscription-data/group-data/5g-vn-groups"


class SubscriberData:
    """A subscriber's UDR data, parsed. Steps that find the same data share the object."""

    def __init__(
        self, supi: str, groups: tuple[str, ...], policy_set_path: str, texts: dict[str, str]
    ) -> None:
        self.groups = groups
        self.policy_set_text = texts.get(policy_set_path, "")
        self._supi = supi
        self._texts = texts

    @property
    def policy_set(self) -> UePolicySet:
        return read_one(self.policy_set_text, UePolicySet) or UePolicySet()

    @property
    def service_parameters(self) -> list[ServiceParameterData]:
        """The most specific first: the UE's own, its groups', and those for any UE."""
        found = self._entries(self._service_parameter_paths, ServiceParameterData)
        ours = (entry for entry in found if entry.anyUeInd or self._is_ours(entry))
        return list({entry.model_dump_json(): entry for entry in ours}.values())

    @property
    def transfers(self) -> Iterator[tuple[BdtPolicyData, BdtData]]:
        """Background data transfers, except those with an invalid policy (TS 29.525 4.2.2.2.3)."""
        for path, policy in self.bdt_policies.items():
            data = read_one(self._texts.get(path, ""), BdtData)
            if data and data.bdtpStatus != "INVALID":
                yield policy, data

    @property
    def vn_groups(self) -> Iterator[VnGroupData]:
        for group in self.groups:
            for each in self._entries([_vn_group_path(group)], VnGroupConfiguration):
                if each.data and (each.internalGroupIdentifier or group).lower() == group.lower():
                    yield each.data

    @cached_property
    def bdt_policies(self) -> dict[str, BdtPolicyData]:
        """By the path of the transfer's own data."""
        found = filter(self._is_ours, self._entries(self._queries(_BDT_POLICIES), BdtPolicyData))
        paths = {f"/policy-data/bdt-data/{quote(each.bdtRefId, safe='')}": each for each in found}
        return dict(list(paths.items())[:MAX_TRANSFERS])

    @cached_property
    def queries(self) -> list[str]:
        return [
            *self._service_parameter_paths,
            *self._queries(_BDT_POLICIES),
            *map(_vn_group_path, self.groups),
        ]

    @property
    def _service_parameter_paths(self) -> list[str]:
        return [*self._queries(_SERVICE_PARAMETERS), f"{_SERVICE_PARAMETERS}?any-ue=true"]

    def _queries(self, collection: str) -> list[str]:
        """One query for each group, so that joining a group leaves what we know of the others."""
        by_group = (f"internal-group-ids={quote(group, safe='')}" for group in self.groups)
        by_supi = f"supis={quote(self._supi, safe='')}"
        return [f"{collection}?{query}" for query in (by_supi, *by_group)]

    def _entries(self, paths: list[str], model: type[M]) -> list[M]:
        return [entry for path in paths for entry in read_many(self._texts.get(path, ""), model)]

    def _is_ours(self, entry: ServiceParameterData | BdtPolicyData) -> bool:
        """A UDR that ignores a query must not give one UE another's policy."""
        groups = map(str.lower, self.groups)  # Their hex digits may be of either case.
        return entry.supi == self._supi or (entry.interGroupId or "-").lower() in groups


def of(step: HomeStep, association: UeAssociation) -> SubscriberData:
    groups = tuple(dict.fromkeys(association.request.groupIds or ()))[:MAX_GROUPS]
    resources = step.record.udr.resources
    texts = tuple((path, each.text) for path, each in resources.items() if each.text)
    return _shared(step.record.supi, groups, policy_set_path(step), texts)


def needs(step: HomeStep, association: UeAssociation) -> nudr_dr.Needs:
    known = of(step, association)
    paths, subscriptions = nudr_dr.policy_data(step, policy_set_path(step), *known.bdt_policies)
    # One filter's conditions must all hold, so each kind of target gets its own.
    targets: list[Json] = [{"supis": [step.record.supi]}]
    targets += [{"internalGroupIds": known.groups}] if known.groups else []
    filters = [{"dataInd": kind, **target} for kind in ("SVC_PARAM", "BDT") for target in targets]
    filters.append({"dataInd": "SVC_PARAM", "anyUeInd": True})
    subscriptions = {**subscriptions, "application-data": {"dataFilters": filters}}
    if known.groups:
        monitored = [nudr_dr.uri(step, _VN_GROUPS)]
        subscriptions["subscription-data"] = {"monitoredResourceUris": monitored}
    return nudr_dr.Needs([*paths, *known.queries], subscriptions)


def policy_set_path(step: HomeStep) -> str:
    return nudr_dr.ue_path(step, "ue-policy-set")


@lru_cache(maxsize=1024)
def _shared(
    supi: str, groups: tuple[str, ...], path: str, texts: tuple[tuple[str, str], ...]
) -> SubscriberData:
    return SubscriberData(supi, groups, path, dict(texts))


def _vn_group_path(group: str) -> str:
    return f"{_VN_GROUPS}/internal?internal-group-ids={quote(group, safe='')}"
