"""A trace as the data that assets/ladder.js draws, in the report and in the live view."""

import json
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from functools import lru_cache

from pcf_testbed.codec.transcript import describe
from pcf_testbed.codec.yaml_text import to_yaml
from pcf_testbed.trial.call_flow import sections, upsis
from pcf_testbed.trial.console import plain
from pcf_testbed.wire import json_body
from pcf_testbed.wire.exchange import Exchange, carried_nas
from pcf_testbed.wire.json_body import Json
from pcf_testbed.wire.ladder import Annotator, contents, rank
from pcf_testbed.wire.trace import Event, OverTheAir, Responded, Sent, Trace
from pcf_testbed.wire.tracker import Section, Transmission
from shared.nas.messages import room_in_command
from shared.nas.octets import DecodeError
from shared.sbi.message import Request, Response
from shared.sbi.problem import ProblemError

_LONGEST = 200_000  # Characters of one block. The capture has all.

Block = tuple[str, str]  # A heading and its text.
LimitAt = Callable[[float], int]  # The V-PCF's size limit at a time of the trace.


def diagram(
    trace: Trace, marked: Collection[Exchange | None] = (), size_limit: LimitAt | None = None
) -> Json:
    """Exchanges are numbered as at the terminal. A request's id is its number, such as `3`."""
    events, numbers = trace.as_given(), trace.numbers()
    annotator = Annotator(events, brief=False)
    deliveries: dict[Transmission, int] = {}  # The number of each, by its first transmission.
    entries, seen = [], Counter[int]()
    for event, arrow in zip(events, annotator.arrows(), strict=True):
        delivery = None
        if sent := annotator.subject:
            first = sent.home.first if sent.home else sent.series[0]
            delivery = deliveries.setdefault(first, len(deliveries))
        exchange = None if isinstance(event, OverTheAir) else event.exchange
        number = numbers.get(exchange, 0) if exchange else 0
        is_request = isinstance(event, Sent)
        frame = exchange and (exchange.frame if is_request else exchange.answer_frame)
        seen[number] += not is_request
        entries.append(
            {
                "id": str(number) if is_request else f"{number}.{seen[number]}",
                "number": number,
                "frame": plain(str(frame or "")),
                "time": f"{event.at - events[0].at:.3f}",
                "source": arrow.source,
                "target": arrow.target,
                "kind": _kind(event),
                "label": plain(arrow.label),
                "notes": list(map(plain, arrow.notes)),
                "delivery": delivery,
                "marked": exchange is not None and exchange in marked,
                "blocks": [(title, _printable(text)) for title, text in _blocks(event) if text],
            }
        )
    parties = dict.fromkeys(str(entry[end]) for entry in entries for end in ("source", "target"))
    has_amf = any(each.name.startswith(("N15", "N1N2")) for each in trace)
    table = [_delivery(first, number, has_amf, size_limit) for first, number in deliveries.items()]
    return {"parties": sorted(parties, key=rank), "entries": entries, "deliveries": table}


def _delivery(first: Transmission, number: int, has_amf: bool, size_limit: LimitAt | None) -> Json:
    """A part of the PTI table: a command of home's, if any, and the V-PCF's commands."""
    if first.sender != "H-PCF":
        return {"number": number, "home": None, "fragments": [_row(first)]}
    transfers = first.home.transfers if first.home else []  # None for a subscriber at home.
    fragments = list(map(_row, dict.fromkeys(each.series[0] for each in transfers)))
    if first.home and has_amf:  # Without Namf in view, nothing shows what went on to the UE.
        sent = {section for each in transfers for section in each.sections}
        if unsent := [each for each in first.sections if each not in sent]:
            row = {"pti": "", "sections": [sections(upsis(unsent))], "transmissions": 0}
            reasons = _too_large(unsent, size_limit(first.at)) if size_limit else ()
            fragments.append(row | {"outcome": "\n".join(["not sent to the UE", *reasons])})
    return {"number": number, "home": _row(first), "fragments": fragments}


def _too_large(unsent: list[Section], limit: int) -> Iterator[str]:
    for _, instruction in unsent:
        if (excess := instruction.size - room_in_command(limit)) > 0:
            needs = f"UPSC {instruction.upsc} alone needs {limit + excess} octets"
            yield f"{needs}, and the V-PCF's size limit is {limit} (R4)"


def _row(first: Transmission) -> Json:
    outcomes = {}
    for sent in first.series:
        for result in sent.results:
            if message := result.decoded:
                outcomes[result.place] = " ".join([message.NAME.split()[-1], *contents(message)])
        if sent.failure and sent.failure.exchange.name.startswith("N24"):
            cause = sent.failure.body.get("uePolTransFailNotif", "cause")
            outcomes[sent.failure.place] = f"failure: {cause!s:.80}"
        elif sent.failure:
            outcomes[sent.failure.place] = "did not reach the UE"
    return {
        "pti": f"0x{first.command.pti:02X}",
        "sections": list(contents(first.command)),
        "transmissions": len(first.series),
        "outcome": plain(outcomes[max(outcomes)]) if outcomes else "",
    }


def _kind(event: Event) -> str:
    if isinstance(event, Responded):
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
            yield "Hops", "\n".join(map(plain, _hops(exchange)))
            yield "Not readable in the capture, and inferred", ", ".join(exchange.inferred)
        case Responded(_, exchange, response):
            if not response:
                yield "No answer", exchange.no_answer or "The sender gave up."
            if shown := response or exchange.given:
                yield from _message_blocks(f"HTTP/2 {shown.status}", shown)
        case OverTheAir():
            yield from _nas_blocks(event.nas)


def _hops(exchange: Exchange) -> Iterator[str]:
    for hop in exchange.hops:
        yield f"{hop.frame}: {hop.source} → {hop.target}, {hop.status or 'no answer'}"
        yield from (f"  {change}" for change in hop.changes)


def _message_blocks(first_line: str, message: Request | Response) -> list[Block]:
    """The decoded NAS comes first, as it says most."""
    fields = (f"{name}: {value}" for name, value in message.headers.items())
    headers = "Headers", "\n".join(map(plain, [first_line, *fields]))
    try:
        body = json_body.read(message)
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
        text = to_yaml(describe(octets)).rstrip()
        # The PTI as the ladder writes it. `pcf-testbed encode` reads that form too.
        decoded = "NAS", text.replace(f"\npti: {octets[0]}", f"\npti: 0x{octets[0]:02X}", 1)
    except DecodeError as error:
        decoded = "NAS, which is malformed", str(error)
    return decoded, (f"NAS in hex, {len(octets)} octets", octets.hex(" "))


def _printable(text: str) -> str:
    """Controls are spelt out, so that a peer cannot reorder or hide what is shown."""
    lines = text[:_LONGEST].split("\n")
    shown = "\n".join(line if line.isprintable() else plain(line) for line in lines)
    return shown + (f"\n... and {len(text) - _LONGEST} characters" if text[_LONGEST:] else "")
