"""Which exchanges a step means, and how to say them in words."""

import json
from typing import Any

from pcf_testbed.trial.scenario.steps import BOUND, ExchangeFilter, amount
from pcf_testbed.trial.scenario.terms import NAS_MESSAGES, Role
from pcf_testbed.wire.exchange import Exchange, Match
from shared.nas.messages import ManageUePolicyCommand, ManageUePolicyCommandReject, Message
from shared.plmn import Plmn

ANY = "*"


def is_addressed(selection: ExchangeFilter, exchange: Exchange, role: Role) -> bool:
    """By name and NFs alone. A pair's target is the V-PCF. AM policy must be named."""
    source, target = (
        role.parties[0] if party == "target" else party
        for party in (selection.source, selection.to)
    )
    is_meant = bool(selection.message) or not exchange.is_am
    return is_meant and Match(selection.message, source, target)(exchange)


def selects(selection: ExchangeFilter, exchange: Exchange, role: Role, home: Plmn) -> bool:
    if not (is_addressed(selection, exchange, role) and fits(selection.json_, exchange.json)):
        return False
    if not (selection.nas or selection.sections):
        return True
    return any(
        (not selection.nas or isinstance(message, NAS_MESSAGES[selection.nas]))
        and set(selection.sections) <= _upscs(message, home)
        for message in (exchange.message, exchange.response_message)
    )


def fits(wanted: Any, value: Any) -> bool:
    """Whether the value has at least this. `*` is anything, and null is null or absent."""
    if wanted is None or value is None:
        return wanted is value
    if wanted == ANY:
        return True
    if isinstance(wanted, dict):
        return isinstance(value, dict) and all(fits(v, value.get(k)) for k, v in wanted.items())
    if isinstance(wanted, list):
        return isinstance(value, list) and all(any(fits(w, v) for v in value) for w in wanted)
    if bound := BOUND.fullmatch(str(wanted)):
        limit, actual = amount(bound[2]), amount(value)
        if limit is not None and actual is not None:
            return actual <= limit if bound[1].lower() == "most" else actual >= limit
    if str(wanted).endswith("bps") and amount(wanted) is not None:
        return amount(wanted) == amount(value)
    return bool(wanted == (value if isinstance(value, str) else json.dumps(value)))


def as_written(wanted: Any) -> str:
    """A scenario's values have no type, so they are shown without JSON's quotation marks."""
    if isinstance(wanted, dict):
        return f"{{{', '.join(f'{key}: {as_written(each)}' for key, each in wanted.items())}}}"
    if isinstance(wanted, list):
        return f"[{', '.join(map(as_written, wanted))}]"
    if isinstance(wanted, bool):
        return json.dumps(wanted)
    return "none" if wanted is None else "any value" if wanted == ANY else str(wanted)


def in_words(selection: ExchangeFilter) -> str:
    words = [selection.message or "a message"]
    words += [f"from the {selection.source}"] if selection.source else []
    words += [f"to the {selection.to}"] if selection.to else []
    contents = [NAS_MESSAGES[selection.nas].NAME] if selection.nas else []
    contents += [f"UPSC {', '.join(map(str, selection.sections))}"] if selection.sections else []
    contents += [as_written(selection.json_)] if selection.json_ else []
    return " ".join(words) + (f" with {', '.join(contents)}" if contents else "")


def _upscs(message: Message | None, home: Plmn) -> set[int]:
    """Those of home that a command carries, or that a REJECT names."""
    match message:
        case ManageUePolicyCommand(sublists=sublists):
            return {i.upsc for each in sublists if each.plmn == home for i in each.instructions}
        case ManageUePolicyCommandReject(subresults=subresults):
            return {r.upsc for each in subresults if each.plmn == home for r in each.results}
    return set()
