"""A trace as the data that assets/ladder.js draws, in the report and in the live view."""

import json
from collections import Counter
from collections.abc import Collection, Iterator
from functools import lru_cache

from shared.nas.octets import DecodeError
from shared.sbi.message import Request, Response
from shared.sbi.problem import ProblemError
from testbed.evidence.deliveries import Deliveries
from testbed.trace import bodies
from testbed.trace.bodies import Json
from testbed.trace.exchange import Exchange, carried_nas
from testbed.trace.ladder import Narrator, rank
from testbed.trace.record import Answered, Event, OverTheAir, Sent, Trace
from testbed.transcript import describe
from testbed.trial.console import plain
from testbed.yaml_text import to_yaml

_LONGEST = 200_000  # Characters of one block. The capture has all.

Block = tuple[str, str]  # A heading and its text.


def diagram(trace: Trace, marked: Collection[Exchange | None] = ()) -> Json:
    """Exchanges are numbered as at the terminal. A request's id is its number, such as `3`."""
    events, deliveries = trace.as_given(), Deliveries()
    numbers = trace.numbers()
    rungs, seen = [], Counter[int]()
    for event, arrow in zip(events, Narrator(events, False).arrows(), strict=True):
        exchange = None if isinstance(event, OverTheAir) else event.exchange
        number = numbers.get(exchange, 0) if exchange else 0
        is_request = isinstance(event, Sent)
        seen[number] += not is_request
        rungs.append(
            {
                "id": str(number) if is_request else f"{number}.{seen[number]}",
                "number": number,
                "time": f"{event.at - events[0].at:.3f}",
                "source": arrow.source,
                "target": arrow.target,
                "kind": _kind(event),
                "label": plain(arrow.label),
                "notes": list(map(plain, arrow.notes)),
                "delivery": deliveries.observe(event),
                "marked": exchange is not None and exchange in marked,
                "blocks": [(title, _printable(text)) for title, text in _blocks(event) if text],
            }
        )
    parties = dict.fromkeys(str(rung[end]) for rung in rungs for end in ("source", "target"))
    return {"parties": sorted(parties, key=rank), "rungs": rungs, "deliveries": deliveries.table()}


def _kind(event: Event) -> str:
    if isinstance(event, Answered):
        return (
            "lost" if not event.response else "error" if event.response.status >= 400 else "answer"
        )
    return "request" if isinstance(event, Sent) else "radio"


def _blocks(event: Event) -> Iterator[Block]:
    match event:
        case Sent(_, exchange):
            yield "Fault made by the kit", exchange.fault or ""
            request = exchange.request
            yield from _message_blocks(f"{request.method} {request.uri}", request)
        case Answered(_, exchange, response):
            if not response:
                yield "No answer", exchange.no_answer or "The sender gave up."
            if shown := response or exchange.given:
                yield from _message_blocks(f"HTTP/2 {shown.status}", shown)
        case OverTheAir():
            yield from _nas_blocks(event.nas)


def _message_blocks(first_line: str, message: Request | Response) -> list[Block]:
    """The decoded NAS comes first, as it says most."""
    fields = (f"{name}: {value}" for name, value in message.headers.items())
    headers = "Headers", "\n".join(map(plain, [first_line, *fields]))
    try:
        body = bodies.read(message)
        text = json.dumps(body.json, indent=2, ensure_ascii=False)
    except (ProblemError, RecursionError):
        return [headers, ("Body, as text", message.body.decode(errors="backslashreplace"))]
    nas = carried_nas(body)
    of_nas = () if nas is None else _nas_blocks(nas)
    parts = [
        (f"Part {plain(name)}", data.hex(" ")) for name, data in body.parts.items() if data != nas
    ]
    return [*of_nas[:1], headers, ("JSON", text), *of_nas[1:], *parts]


@lru_cache(maxsize=256)
def _nas_blocks(octets: bytes) -> tuple[Block, Block]:
    try:
        decoded = "NAS", to_yaml(describe(octets)).rstrip()
    except DecodeError as error:
        decoded = "NAS, which is malformed", str(error)
    return decoded, (f"NAS in hex, {len(octets)} octets", octets.hex(" "))


def _printable(text: str) -> str:
    """Controls are spelt out, so that a peer cannot reorder or hide what is shown."""
    lines = text[:_LONGEST].split("\n")
    shown = "\n".join(line if line.isprintable() else plain(line) for line in lines)
    return shown + (f"\n... and {len(text) - _LONGEST} characters" if text[_LONGEST:] else "")
