"""What loads, but cannot work as its author meant. `--strict` makes these errors."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from itertools import chain, islice, product
from typing import Any

from shared.config import Document, DocumentError
from shared.config.errors import MOST_FAULTS, Fault, KeyPath
from shared.config.settings import Settings
from shared.contents import N3an, PartModel, UrspRule, WlanspRule
from shared.contents.cautions import n3an_cautions, traffic_of, ursp_cautions, wlansp_cautions
from shared.contents.checks import Breach, is_default
from shared.contents.ip import PortRange, Prefix
from shared.contents.n2_pc5 import fault_in
from shared.nas.messages import PartType
from shared.policy.model import InList
from shared.policy.policy import Policy
from shared.policy.section import Entry, WrittenSection
from shared.policy.selectors import SelectorIndex
from shared.policy.units import Kind, Unit, assemble, units_of

_PLMN_END = len("imsi-001001")  # The digits after it do not say whose an IMSI is.


def find_warnings(
    document: Document, policy: Policy, settings: Settings, *, knows_partners: bool = True
) -> tuple[Fault, ...]:
    found = chain(
        _in_rules(policy, settings),
        _never_served(document, policy, settings) if knows_partners else (),
        _shadowed(policy),
        _in_n2_pc5(document, policy),
    )
    return DocumentError(*(each.faults[0] for each in islice(found, MOST_FAULTS))).faults


def _units(entry: Entry) -> Iterator[Unit]:
    """What is written as hex is decoded, and its path goes on as if it were written out."""
    for unit in entry.content.units if isinstance(entry.content, WrittenSection) else ():
        if unit.model or not (unit.is_in(PartType.URSP) or unit.is_in(PartType.ANDSP)):
            yield unit
            continue
        path = (*unit.path, "hex") if unit.kind is Kind.HEX_PART else unit.path
        parts = [PartModel.from_part(part) for part in assemble(0, [unit]).parts]
        yield from (replace(each, path=(*path, *each.path[1:])) for each in units_of(parts))


def _in_rules(policy: Policy, settings: Settings) -> Iterator[DocumentError]:
    for entry in policy.entries(None):
        for unit in _units(entry):
            for path, cause in _cautions(unit, settings):
                yield entry.source.error(("parts", *unit.path, *path), cause)


def _cautions(unit: Unit, settings: Settings) -> Iterator[Breach]:
    match unit.model:
        case UrspRule() as rule:
            yield from ursp_cautions(rule)
        case WlanspRule() as wlansp:
            yield from wlansp_cautions(wlansp, visited=settings.VISITED)
        case N3an() as n3an:
            yield from n3an_cautions(n3an, None if settings.VISITED else list(settings.plmns))


def _in_n2_pc5(document: Document, policy: Policy) -> Iterator[DocumentError]:
    for place, given in enumerate(policy.file.n2_pc5):
        if given.type in ("v2x", "prose") and (fault := fault_in(given.hex)):
            cause = f"the NG-RAN cannot decode this as PC5 QoS parameters (TS 38.413): {fault}"
            yield document.error(("n2_pc5", place, "hex"), cause)


def _never_served(
    document: Document, policy: Policy, settings: Settings
) -> Iterator[DocumentError]:
    def serves(supi: str) -> bool:
        return settings.may_serve(supi) and policy.knows(supi)

    for path, when in policy.file.conditions():
        for index, (first, last) in enumerate(when.supi):
            if not (
                serves(first) if first == last else any(map(settings.may_serve, (first, last)))
            ):
                yield document.error((*path, "supi", index), f"this PCF never serves {first}")
        for index, plmn in enumerate(when.home_plmn):
            if not settings.may_serve(f"imsi-{plmn.mcc}{plmn.mnc}".ljust(20, "0")):
                cause = f"this PCF serves no subscriber of {plmn}"
                yield document.error((*path, "home_plmn", index), cause)
    known, may_serve = policy.file.subscribers or (), cache(settings.may_serve)
    for name, supis in policy.lists.items():
        is_known = not policy.lists_subscribers or InList(list=name) in known
        strangers = (
            supi
            for supi in supis
            if not may_serve(supi[:_PLMN_END] if supi.startswith("imsi-") else supi)
            or not (is_known or policy.knows(supi))
        )
        if example := next(strangers, None):
            count = 1 + sum(1 for _ in strangers)
            cause = f"this PCF never serves {count:,} of these SUPIs, such as {example}"
            yield document.error(("lists", name), cause)


def _shadowed(policy: Policy) -> Iterator[DocumentError]:
    entries = policy.entries(None)
    rules = [list(_descriptors(entry)) for entry in entries]
    pairs = SelectorIndex([entry.selector for entry in entries]).meetings(since=0)
    both_ways = chain.from_iterable(((one, other), (other, one)) for one, other in pairs)
    for one, other in chain(((place, place) for place in range(len(entries))), both_ways):
        if not (rules[one] and rules[other]):
            continue
        if one != other and not entries[other].selector.implies(entries[one].selector):
            continue
        for (first, at, wide), (second, path, narrow) in product(rules[one], rules[other]):
            if first < second and _covers(wide, narrow):
                yield entries[other].source.error(
                    path,
                    f"the rule at {entries[one].source.place(at)} comes first and matches all of "
                    "this traffic, so this one counts only if all routes of that one fail",
                )


_Descriptor = dict[str, list[Any]]  # The values of each type of traffic component.


def _descriptors(entry: Entry) -> Iterator[tuple[int, KeyPath, _Descriptor]]:
    for unit in _units(entry):
        if isinstance(unit.model, UrspRule) and not is_default(unit.model):
            by_type: _Descriptor = defaultdict(list)
            for _, key, value in traffic_of(unit.model):
                by_type[key] += value if key == "capabilities" else [value]
            yield unit.model.precedence, ("parts", *unit.path), by_type


def _covers(wide: _Descriptor, narrow: _Descriptor) -> bool:
    """Whether all traffic that matches the second matches the first (TS 24.526 4.2.2.2)."""
    return wide.keys() <= narrow.keys() and all(
        any(_includes(key, outer, inner) for outer in values)
        for key, values in wide.items()
        for inner in narrow[key]
    )


def _includes(key: str, outer: Any, inner: Any) -> bool:
    match outer, inner:
        case Prefix(), Prefix():
            return bool(outer.covers(inner))
        case PortRange(low, high), PortRange(first, last):
            return low <= first and last <= high
        case PortRange(low, high), int(port):
            return low <= port <= high
    return bool(outer.lower() == inner.lower() if key in ("dnn", "fqdn") else outer == inner)
