"""ANDSP that selects an N3IWF or a TNGF by slice, and who may have it (TS 29.525 4.2.2.2.2)."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import TypeVar

from shared.contents import N3an, PartModel, WlanspRule
from shared.contents.criteria import CriteriaSets, Criterion
from shared.contents.n3an import HomeNodes
from shared.contents.nssai import ForSlices
from shared.nas.messages import Instruction, PartType
from shared.policy.units import Unit, units_of
from shared.sbi.common import slice_key

N3IWF, TNGF = "N3IWF", "TNGF"

_N3IWF_KEYS = ("extended_home_n3iwf", "n3iwf_prefixes")

Group = TypeVar("Group", HomeNodes, N3an, CriteriaSets, Criterion)
Entry = TypeVar("Entry", bound=ForSlices)
Slices = Collection[str] | None  # None stands for all.


def node_of(unit: Unit) -> str | None:
    """The kind of node that the unit selects by slice, if any."""
    if isinstance(unit.model, N3an) and any(map(_selects_n3iwf, _groups(unit.model))):
        return N3IWF
    if isinstance(unit.model, WlanspRule) and any(map(_selects_tngf, unit.model.criteria)):
        return TNGF
    return None


def nodes_in(instruction: Instruction) -> set[str | None]:
    parts = [PartModel.from_part(each) for each in instruction.parts if each.type == PartType.ANDSP]
    return set(map(node_of, units_of(parts)))


def tailor(unit: Unit, nodes: Collection[str], slices: Slices) -> Iterator[Unit]:
    """The unit, if anything is left of it for a UE that selects those nodes by those slices."""
    node, model = node_of(unit), unit.model
    usable = slices if node in nodes else ()
    if node is None or usable is None:
        yield unit
    elif isinstance(model, N3an):
        n3an = _narrowed(model, _N3IWF_KEYS, usable)
        if n3an.selection or any(group.encode_each() for group in _groups(n3an)):
            yield replace(unit, octets=n3an.encode(), model=n3an)
    elif isinstance(model, WlanspRule):
        narrowed = (
            _narrowed(each, ("tnans",), usable) if isinstance(each, Criterion) else each
            for each in model.criteria
        )
        # A criterion that has lost its TNANs would admit any WLAN.
        criteria = tuple(
            after
            for before, after in zip(model.criteria, narrowed, strict=True)
            if _selects_tngf(after) == _selects_tngf(before)
        )
        if criteria:
            rule = model.model_copy(update={"criteria": criteria})
            yield replace(unit, octets=rule.encode(), model=rule)


def _groups(n3an: N3an) -> tuple[HomeNodes, ...]:
    return n3an, *n3an.components


def _selects_n3iwf(group: HomeNodes) -> bool:
    return any(getattr(group, key) for key in _N3IWF_KEYS)


def _selects_tngf(criterion: object) -> bool:
    if not isinstance(criterion, Criterion):
        return False
    return any(group.tnans for group in (criterion, *criterion.components))


def _narrowed(group: Group, keys: tuple[str, ...], slices: Collection[str]) -> Group:
    update = {key: tuple(_entries(getattr(group, key), slices)) for key in keys}
    if components := getattr(group, "components", ()):
        update["components"] = tuple(_narrowed(each, keys, slices) for each in components)
    return group.model_copy(update=update)


def _entries(entries: tuple[Entry, ...], slices: Collection[str]) -> Iterator[Entry]:
    for entry in entries:
        if kept := tuple(each for each in entry.snssais if slice_key(each.sst, each.sd) in slices):
            yield entry.model_copy(update={"snssais": kept})
