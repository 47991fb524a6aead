"""A malformed piece of an answer takes nothing away: its last valid version stays in force."""

from typing import Any, NamedTuple

from pydantic import ValidationError
from pydantic_core import from_json, to_json

from shared.sbi import nudr
from shared.sbi.common import ApiModel, Json

WHOLE = "/"

_MAPS = ("uePolicySections", "allowedRouteSelDescs", "praInfos")
_SETS: dict[str, type[ApiModel]] = {
    "ue-policy-set": nudr.UePolicySet,
    "am-data": nudr.AmPolicyData,
}
_COLLECTIONS: dict[str, type[ApiModel]] = {
    "serviceParamData": nudr.ServiceParameterData,
    "bdtPolicyData": nudr.BdtPolicyData,
    "internal": nudr.VnGroupConfiguration,
}


class ValidText(NamedTuple):
    text: str
    flaws: list[str]  # The malformed attributes, or WHOLE.


def keep_last_valid(path: str, text: str, earlier: str) -> ValidText:
    """`text` is the JSON that the UDR has just given, and `earlier` what we made of the last."""
    value = from_json(text)
    if value in (None, {}, []):
        return ValidText(text if value == {} else "", [])
    if path.startswith("/policy-data/bdt-data/"):  # Without any one attribute it allows more.
        is_sound = not _errors(value, nudr.BdtData)
        return ValidText(text, []) if is_sound else ValidText(earlier, [WHOLE])
    name = path.partition("?")[0].rpartition("/")[2]
    if name in _SETS and isinstance(value, dict):
        flaws = _restore_in_set(value, _SETS[name], earlier)
    elif name in _COLLECTIONS and isinstance(value, list | dict):
        value = _entries(value)
        flaws = _restore_in_collection(value, _COLLECTIONS[name], earlier)
    else:
        return ValidText(earlier, [WHOLE])
    return ValidText(_json(value) if flaws else text, sorted(flaws))


def _restore_in_set(document: Json, model: type[ApiModel], earlier: str) -> set[str]:
    """Restore each malformed attribute by itself, and likewise each malformed entry of a map."""
    errors = _errors(document, model)
    before = from_json(earlier) if errors and earlier else {}
    for name, *keys in {place[: 2 if place[0] in _MAPS else 1] for place in errors}:
        if keys:
            _restore(document[name], keys[0], before.get(name) or {})
        else:
            _restore(document, name, before)
    return {place[0] for place in errors}


def _restore(document: Json, key: str, before: Json) -> None:
    if key in before:
        document[key] = before[key]
    else:
        del document[key]


def _restore_in_collection(entries: list[Any], model: type[ApiModel], earlier: str) -> set[str]:
    """Entries have no names. A newly malformed one is replaced by the most similar one that has
    disappeared. If none has, it stays as it is, and readers skip it.
    """
    malformed = {
        at: errors for at, entry in enumerate(entries) if (errors := _errors(entry, model))
    }
    if not malformed:
        return set()
    before = {_json(entry): entry for entry in _entries(from_json(earlier or "[]"))}
    present = set(map(_json, entries))
    gone = [old for text, old in before.items() if text not in present and not _errors(old, model)]
    for at in malformed:
        if gone and _json(entries[at]) not in before:
            likeness = [_likeness(entries[at], old) for old in gone]
            entries[at] = gone.pop(likeness.index(max(likeness)))
    return {place[0] if place else WHOLE for errors in malformed.values() for place in errors}


def _likeness(entry: Any, old: Json) -> int:
    return sum(entry.get(name) == old[name] for name in old) if isinstance(entry, dict) else 0


def _entries(collection: list[Any] | Json) -> list[Any]:
    return list(collection.values()) if isinstance(collection, dict) else collection


def _errors(value: Any, model: type[ApiModel]) -> list[tuple[str, ...]]:
    try:
        model.model_validate_json(_json(value))
    except ValidationError as error:
        return [tuple(map(str, each["loc"])) for each in error.errors(include_input=False)]
    return []


def _json(value: Any) -> str:
    return to_json(value, inf_nan_mode="null").decode()
