"""How findings name what was seen."""

import json
from collections.abc import Iterable
from typing import NamedTuple

from pcf_testbed.trial.call_flow import Upsi, failed_upsis, upsis
from pcf_testbed.wire.bodies import read_or_empty
from pcf_testbed.wire.exchange import Exchange
from pcf_testbed.wire.tracker import sections_of
from shared.nas.messages import ManageUePolicyCommand, Message

_MOST_LISTED = 12
_MOST_QUOTED = 160


class Mismatch(NamedTuple):
    """A finding, before it has its clause and level."""

    expected: str
    seen: str
    exchange: Exchange | None


def pti(value: object) -> str:
    return f"0x{value:02X}" if isinstance(value, int) and value >= 0 else quoted(value)


def sections(which: Iterable[Upsi]) -> str:
    by_plmn: dict[str, list[str]] = {}
    for plmn, upsc in sorted(which, key=lambda upsi: (str(upsi[0]), upsi[1])):
        by_plmn.setdefault(str(plmn), []).append(str(upsc))
    return " and ".join(
        f"{plmn} UPSC {', '.join(upscs[:_MOST_LISTED])}{', ...' * (len(upscs) > _MOST_LISTED)}"
        for plmn, upscs in by_plmn.items()
    )


def nas(message: Message | None) -> str:
    if message is None:
        return "no message of annex D"
    which = failed_upsis(message)
    if isinstance(message, ManageUePolicyCommand):
        which = upsis(sections_of(message))
    name = message.NAME.removeprefix("MANAGE UE POLICY ")
    return f"{name} under PTI {pti(message.pti)}" + (f" for {sections(which)}" if which else "")


def answer(exchange: Exchange) -> str:
    if not exchange.response:
        return f"no answer ({exchange.no_answer})" if exchange.no_answer else "no answer yet"
    body = read_or_empty(exchange.response)
    cause = body.get("cause") or body.get("error", "cause")
    return f"{exchange.status} {str(cause)[:_MOST_QUOTED] if cause else ''}".strip()


def quoted(value: object) -> str:
    text = json.dumps(value)
    return text if len(text) <= _MOST_QUOTED else f"{text[:_MOST_QUOTED]}..."
