"""A trace as a ladder diagram in plain text."""

import textwrap
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from shared.nas import codec
from shared.nas.messages import (
    ManageUePolicyCommand,
    ManageUePolicyCommandReject,
    Message,
    UePolicyProvisioningReject,
    UeStateIndication,
)
from shared.nas.octets import DecodeError
from testbed.trace.bodies import Body, read_or_empty
from testbed.trace.exchange import Exchange, carried_nas
from testbed.trace.ptis import PtiTies
from testbed.trace.record import Answered, Event, OverTheAir, Sent, Trace

WIDTH = 100

_MARGIN = 9  # For the time.
_NARROWEST = 12
_MOST_LISTED = 12
_MOST_QUOTED = 80
_ORDER = ("UE", "AMF", "V-PCF", "H-PCF")


@dataclass(frozen=True, slots=True)
class _Arrow:
    at: float
    source: str
    target: str
    label: str
    notes: list[str]
    line: str = "-"
    arrives: bool = True


def ladder(trace: Trace, supi: str | None = None) -> str:
    """Show one UE's messages, or all. The result is printable ASCII, whatever peers sent."""
    events = [event for event in trace.events if supi in (None, _supi(event))]
    if not events:
        return "Nothing was exchanged."
    arrows = list(_Narrator(events).arrows())
    parties = dict.fromkeys(name for arrow in arrows for name in (arrow.source, arrow.target))
    canvas = _Canvas(sorted(parties, key=_rank), arrows[0].at)
    return "\n".join([canvas.heading(), *(row for arrow in arrows for row in canvas.draw(arrow))])


class _Narrator:
    """Says what each event means."""

    def __init__(self, events: list[Event]) -> None:
        self._events = events
        self._ties: defaultdict[str | None, PtiTies] = defaultdict(PtiTies)
        self._several_ues = len(set(map(_supi, events))) > 1
        self._roamers = {
            _supi(event)
            for event in events
            if isinstance(event, Sent) and "V-PCF" in event.exchange.source + event.exchange.target
        }

    def arrows(self) -> Iterator[_Arrow]:
        for event in self._events:
            match event:
                case Sent(at, exchange):
                    notes = self._notes(exchange, exchange.body)
                    if self._several_ues and exchange.supi:
                        notes.insert(0, exchange.supi)
                    if exchange.fault:
                        notes.append(f"[{exchange.fault}]")
                    yield _Arrow(at, exchange.source, exchange.target, exchange.name, notes)
                case Answered(at, exchange, None):
                    ends, notes = (exchange.target, exchange.source), [exchange.name]
                    yield _Arrow(at, *ends, "no answer", notes, ".", arrives=False)
                case Answered(at, exchange, response) if response:
                    notes = self._notes(exchange, read_or_empty(response))
                    label = f"{response.status} {exchange.operation.removeprefix('N1N2Message')}"
                    yield _Arrow(at, exchange.target, exchange.source, label, notes, ".")
                case OverTheAir(at, source, target, supi, nas):
                    name, *details = self._nas(nas, supi, n24=False)
                    label = name.removeprefix("UE POLICY ")
                    yield _Arrow(at, source, target, label, details[:1], "=")

    def _notes(self, exchange: Exchange, body: Body) -> list[str]:
        nas = carried_nas(body)
        notes = [] if nas is None else self._nas(nas, exchange.supi, exchange.name[:3] == "N24")
        return [*notes, *_attributes(body)]

    def _nas(self, octets: bytes, supi: str | None, n24: bool) -> list[str]:
        """The message's name, its PTIs, and a line for each PLMN."""
        try:
            message = codec.decode(octets)
        except DecodeError as error:
            return ["malformed NAS", str(error)]
        name, ptis = message.NAME.removeprefix("MANAGE "), f"PTI {_pti(message.pti)}"
        if isinstance(message, UeStateIndication):
            return [name, *_contents(message)]
        if n24:
            v_ptis = self._ties[supi].on_n24(message)
            ptis = f"H-{ptis}"
            if v_ptis:
                return [name, ptis, f"for V-PTI {_listed(map(_pti, v_ptis))}", *_contents(message)]
        elif supi in self._roamers:
            h_pti = self._ties[supi].towards_ue(message)
            ptis = f"V-{ptis}" + ("" if h_pti is None else f" (H-PTI {_pti(h_pti)})")
        size = [f"{len(octets)} octets"] if isinstance(message, ManageUePolicyCommand) else []
        return [name, ptis, *_contents(message), *size]


class _Canvas:
    def __init__(self, parties: list[str], start: float) -> None:
        self._start = start
        self._gap = max((WIDTH - _MARGIN - 1) // max(len(parties) - 1, 1), 2)
        self._columns = {name: place * self._gap for place, name in enumerate(parties)}
        self._rails = "|".join([" " * (self._gap - 1)] * (len(parties) - 1)).join("||")

    def heading(self) -> str:
        row = " " * len(self._rails)
        for party, column in self._columns.items():
            name = _plain(party)[: max(self._gap * 2 // 3 - 1, 1)]
            row = _put(row, min(max(column - len(name) // 2, 0), len(row) - len(name)), name)
        return "time/s".rjust(_MARGIN - 1) + " " + row

    def draw(self, arrow: _Arrow) -> Iterator[str]:
        source, target = self._columns[arrow.source], self._columns[arrow.target]
        left = min(source, target)
        span = max(abs(target - source) - 1, 1)
        label, notes = f" {_plain(arrow.label)} ", arrow.notes
        if len(label) > span - 2:
            label, notes = "", [arrow.label, *notes]
        shaft = label.center(span - 1, arrow.line)
        head = "x" if not arrow.arrives else ">" if source < target else "<"
        shaft = shaft + head if source < target else head + shaft
        time = f"{arrow.at - self._start:.3f}"[: _MARGIN - 1]
        yield f"{time:>{_MARGIN - 1}} {_put(self._rails, left + 1, shaft)}"
        room = max(span - 2, _NARROWEST)
        for note in notes:
            for text in textwrap.wrap(_plain(note), room, subsequent_indent="  "):
                row = _put(self._rails, min(left + 2, len(self._rails) - room - 1), text)
                yield " " * _MARGIN + row


def _contents(message: Message) -> Iterator[str]:
    match message:
        case ManageUePolicyCommand():
            for sublist in message.sublists:
                stored = [each.upsc for each in sublist.instructions if each.parts]
                deleted = [each.upsc for each in sublist.instructions if not each.parts]
                if stored:
                    yield f"{sublist.plmn} UPSC {_listed(stored)}"
                if deleted:
                    yield f"{sublist.plmn} delete UPSC {_listed(deleted)}"
        case ManageUePolicyCommandReject():
            for subresult in message.subresults:
                failed = (
                    f"{r.upsc} (order {r.failed_instruction_order})" for r in subresult.results
                )
                yield f"{subresult.plmn} UPSC {_listed(failed)}"
        case UeStateIndication():
            for held in message.upsi_sublists:
                yield f"holds {held.plmn} UPSC {_listed(held.upscs)}"
        case UePolicyProvisioningReject():
            yield f"cause {message.cause}"


def _attributes(body: Body) -> Iterator[str]:
    """The few attributes that tell the story."""
    if "triggers" in body.json and body.get("triggers") != ["UE_POLICY"]:
        yield f"triggers {_quoted(body.get('triggers'))}"
    for name in ("pras", "praStatuses", "connectState"):
        if name in body.json:
            yield f"{name} {_quoted(body.get(name))}"
    if "uePolTransFailNotif" in body.json:
        ptis = body.get("uePolTransFailNotif", "ptis")
        yield "uePolTransFailNotif"
        yield f"H-PTI {_listed(map(_pti, ptis if isinstance(ptis, list) else [ptis]))}"
    for holder in (("uePolTransFailNotif",), ("error",), ()):
        cause = body.get(*holder, "cause")
        if cause not in (None, "N1_N2_TRANSFER_INITIATED"):
            yield _quoted(cause)
    if any(body.get(name) for name in ("n2InfoContainer", "n2Pc5Pol", "n2Pc5ProSePol")):
        yield "N2 PC5 policy"


def _supi(event: Event) -> str | None:
    return event.supi if isinstance(event, OverTheAir) else event.exchange.supi


def _rank(party: str) -> int:
    return next((rank for rank, role in enumerate(_ORDER) if role in party), len(_ORDER))


def _pti(pti: object) -> str:
    return f"0x{pti:02X}" if isinstance(pti, int) and 0 <= pti <= 0xFF else _quoted(pti)


def _listed(values: Iterable[object]) -> str:
    texts = [str(value)[:_MOST_QUOTED] for value in values]
    rest = len(texts) - _MOST_LISTED
    return ", ".join(texts[:_MOST_LISTED]) + (f" and {rest} more" if rest > 0 else "")


def _quoted(value: object) -> str:
    if isinstance(value, list | dict):
        return _listed(value)
    return "null" if value is None else str(value)[:_MOST_QUOTED]


def _plain(text: str) -> str:
    return text.encode("unicode_escape").decode()


def _put(row: str, column: int, text: str) -> str:
    return (row[:column] + text + row[column + len(text) :])[: len(row)]
