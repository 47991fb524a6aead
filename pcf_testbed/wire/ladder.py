"""A trace as a ladder diagram in plain text."""

import textwrap
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import accumulate

from pcf_testbed.wire.exchange import Exchange, Operation, carried_nas, decode_or_none
from pcf_testbed.wire.json_body import JsonBody, read_or_empty
from pcf_testbed.wire.trace import Event, OverTheAir, Responded, Sent, Trace, http_messages, supi_of
from pcf_testbed.wire.tracker import N24Command, Tracker, Transmission
from shared.nas import codec, vps
from shared.nas.messages import (
    DeliveryResult,
    ManageUePolicyCommand,
    ManageUePolicyCommandReject,
    Message,
    UePolicyProvisioningReject,
    UeStateIndication,
)
from shared.nas.octets import DecodeError

WIDTH = 100

_MARGIN = 9  # For the time.
_NARROWEST, _WIDEST = 12, 48
_RADIO = 20  # Between a UE and its AMF, where labels are short.
_MOST_LISTED = 12
_MOST_QUOTED = 80
_ORDER = ("UE", "AMF", "V-PCF", "H-PCF")
_AM_POLICY = (
    *("servAreaRes", "wlServAreaRes", "targetRfsp", "ueSliceMbrs", "smfSelInfo"),
    *("snssaiReplInfos", "sliceUsgCtrlInfoSets", "asTimeDisParam", "pcfUeInfo", "chfInfo"),
)


@dataclass(frozen=True, slots=True)
class _Arrow:
    at: float
    source: str
    target: str
    label: str
    notes: list[str]
    line: str = "-"
    arrives: bool = True


def ladder(trace: Trace, supi: str | None = None, *, brief: bool = False) -> str:
    """Show one UE's messages, or all. The result is printable ASCII, whatever peers sent.

    `brief` puts a success that has nothing to tell on its request's arrow, as in `(204)`.
    """
    events = [event for event in trace.as_given() if supi in (None, supi_of(event))]
    if not events:
        return "Nothing was exchanged."
    arrows = list(Annotator(events, brief).arrows())
    parties = dict.fromkeys(name for arrow in arrows for name in (arrow.source, arrow.target))
    canvas = _Canvas(sorted(parties, key=rank), arrows[0].at)
    return "\n".join([canvas.heading(), *(row for arrow in arrows for row in canvas.draw(arrow))])


class Annotator:
    """Gives each event its arrow, with a label and notes."""

    def __init__(self, events: list[Event], brief: bool) -> None:
        self._events = events
        self._brief = brief
        self._trackers: defaultdict[str | None, Tracker] = defaultdict(Tracker)
        self.subject: Transmission | None = None  # The command that the latest arrow is about.
        # Each command's V-PTIs so far. The kit's V-PCF has no Namf, and shows them over the air.
        self._v_ptis: defaultdict[N24Command, list[int]] = defaultdict(list)
        self._several_ues = len(set(map(supi_of, events))) > 1
        self._roamers = {
            supi_of(event)
            for event in events
            if isinstance(event, Sent) and "V-PCF" in event.exchange.source + event.exchange.target
        }

    def arrows(self) -> Iterator[_Arrow]:
        for event in self._events:
            self.subject = self._track(event)
            match event:
                case Sent(at, exchange):
                    notes = self._notes(exchange, exchange.body)
                    if self._several_ues and exchange.supi:
                        notes.insert(0, exchange.supi)
                    if exchange.fault:
                        notes.append(f"[{exchange.fault}]")
                    label = exchange.name
                    if self._is_folded(exchange):
                        label += f" ({exchange.status})"
                    yield _Arrow(at, exchange.source, exchange.target, label, notes)
                case Responded(_, exchange, _) if self._is_folded(exchange):
                    pass
                case Responded(at, exchange, None):
                    ends, notes = (exchange.target, exchange.source), [exchange.name]
                    yield _Arrow(at, *ends, "no answer", notes, ".", arrives=False)
                case Responded(at, exchange, response) if response:
                    notes = self._notes(exchange, read_or_empty(response))
                    name = exchange.name if exchange.is_am else exchange.operation
                    label = f"{response.status} {name.removeprefix('N1N2Message')}"
                    yield _Arrow(at, exchange.target, exchange.source, label, notes, ".")
                case OverTheAir(at, source, target, supi, nas):
                    name, *_ = self._nas(nas, supi, n24=False)
                    label = f"{name.split()[-1]} {_pti(nas[0])}" if nas else name
                    yield _Arrow(at, source, target, label, [], "=")

    def _track(self, event: Event) -> Transmission | None:
        tracker = self._trackers[supi_of(event)]
        if isinstance(event, OverTheAir):
            message = decode_or_none(event.nas)
            is_delivery = isinstance(message, ManageUePolicyCommand | DeliveryResult)
            return tracker.at_ue(event.nas[0]) if is_delivery else None
        return next((tracker.add(*each) for each in http_messages([event])), None)

    def _is_folded(self, exchange: Exchange) -> bool:
        response, body = exchange.response, read_or_empty(exchange.response)
        if not (self._brief and response and response.ok) or exchange.fault or exchange.interim:
            return False
        tells = carried_nas(body) is not None or any(_attributes(body))
        if exchange.is_am:  # An answer that only repeats the request has nothing to tell.
            policy = {k: v for k, v in body.json.items() if k not in ("suppFeat", "resourceUri")}
            return not tells and all(exchange.json.get(k) == v for k, v in policy.items())
        return not tells and exchange.operation is not Operation.CREATE

    def _notes(self, exchange: Exchange, body: JsonBody) -> list[str]:
        nas = carried_nas(body)
        notes = [] if nas is None else self._nas(nas, exchange.supi, exchange.name[:3] == "N24")
        is_folded = self._is_folded(exchange) and exchange.operation is Operation.CREATE
        return [*notes, *_attributes(body), *(() if is_folded else _am_policy(body))]

    def _nas(self, octets: bytes, supi: str | None, n24: bool) -> list[str]:
        """The message's name, its PTIs, and a line for each PLMN."""
        try:
            message = codec.decode(octets)
        except DecodeError as error:
            return ["malformed NAS", str(error)]
        name = message.NAME.removeprefix("MANAGE ").removeprefix("UE POLICY ")
        ptis = f"PTI {_pti(message.pti)}"
        if isinstance(message, UeStateIndication):
            return [name, *contents(message)]
        home = self.subject.home if self.subject else None
        if n24:
            ptis = f"H-{ptis}"
            if home and home in self._v_ptis and isinstance(message, DeliveryResult):
                v_ptis = dict.fromkeys(map(_pti, self._v_ptis[home]))
                return [name, ptis, f"for V-PTI {_listed(v_ptis)}", *contents(message)]
        elif supi in self._roamers:
            ptis = f"V-{ptis}" + (f" (H-PTI {_pti(home.pti)})" if home else "")
            if home:
                self._v_ptis[home].append(message.pti)
        size = [f"{len(octets)} octets"] if isinstance(message, ManageUePolicyCommand) else []
        return [name, ptis, *contents(message), *size]


class _Canvas:
    def __init__(self, parties: list[str], start: float) -> None:
        self._start = start
        room, gaps = WIDTH - _MARGIN - 1, max(len(parties) - 1, 1)
        radio = _RADIO if parties[0] == "UE" and 1 < gaps <= 3 else 0
        self._gap = min(max((room - radio) // (gaps - bool(radio)), 2), _WIDEST)
        widths = [0, radio or self._gap, *[self._gap] * (gaps - 1)]
        self._columns = dict(zip(parties, accumulate(widths), strict=False))
        columns = self._columns.values()
        self._lifelines = "".join("|" if at in columns else " " for at in range(sum(widths) + 1))

    def heading(self) -> str:
        row = " " * len(self._lifelines)
        for party, column in self._columns.items():
            name = _plain(party)[: max(self._gap * 2 // 3 - 1, 1)]
            row = _put(row, min(max(column - len(name) // 2, 0), len(row) - len(name)), name)
        return "time/s".rjust(_MARGIN - 1) + " " + row

    def draw(self, arrow: _Arrow) -> Iterator[str]:
        source, target = self._columns[arrow.source], self._columns[arrow.target]
        left = min(source, target)
        span = max(abs(target - source) - 1, 1)
        forms = (_plain(form) for form in _forms(arrow.label))
        label = next((f" {form} " for form in forms if len(form) <= span - 4), "")
        notes = arrow.notes if label else [arrow.label, *arrow.notes]
        shaft = label.center(span - 1, arrow.line)
        head = "x" if not arrow.arrives else ">" if source < target else "<"
        shaft = shaft + head if source < target else head + shaft
        time = f"{arrow.at - self._start:.3f}"[: _MARGIN - 1]
        yield f"{time:>{_MARGIN - 1}} {_put(self._lifelines, left + 1, shaft)}"
        for text in _lines(map(_plain, notes), span - 2):
            # A word that is too long crosses a lifeline, and is not broken.
            column = max(min(left + 2, len(self._lifelines) - len(text) - 1), 0)
            yield " " * _MARGIN + _put(self._lifelines, column, text)


def _forms(label: str) -> Iterator[str]:
    """The label, and then ever shorter forms of it."""
    yield label
    yield label.removeprefix("N1N2")
    yield label.removeprefix("N1N2").removeprefix("Message").replace("Notification", "")


def _lines(notes: Iterable[str], room: int) -> list[str]:
    """Notes share a line where they fit whole."""
    lines: list[str] = []
    for note in notes:
        if lines and len(lines[-1]) + len(note) + 2 <= room:
            lines[-1] += f"  {note}"
        else:
            lines += textwrap.wrap(
                note,
                max(room, _NARROWEST),
                subsequent_indent="  ",
                break_long_words=False,
                break_on_hyphens=False,
            )
    return lines


def contents(message: Message) -> Iterator[str]:
    match message:
        case ManageUePolicyCommand():
            for sublist in message.sublists:
                stored = [each.upsc for each in sublist.instructions if each.parts]
                deleted = [each.upsc for each in sublist.instructions if not each.parts]
                if stored:
                    yield f"{sublist.plmn} UPSC {_listed(stored)}"
                if deleted:
                    yield f"{sublist.plmn} delete UPSC {_listed(deleted)}"
            if ie := vps.find(message.optional_ies):
                yield from _vps_configuration(ie)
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


def _vps_configuration(ie: bytes) -> Iterator[str]:
    configuration = vps.read(ie)
    named = [each for each in configuration.tuples if each.upscs] if configuration else []
    if not named:
        yield "VPS URSP configuration"
    for each in named[:_MOST_LISTED]:
        yield f"VPS: UPSC {_listed(each.upscs)} in {_quoted(each.networks)}"


def _attributes(body: JsonBody) -> Iterator[str]:
    """The few attributes that a reader needs to follow the procedure."""
    if "triggers" in body.json and body.get("triggers") != ["UE_POLICY"]:
        yield f"triggers {_quoted(body.get('triggers'))}"
    for name in ("pras", "praStatuses", "connectState", "vpsUePolGuidance", "delivReport"):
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


def _am_policy(body: JsonBody) -> Iterator[str]:
    if "rfsp" in body.json:
        yield f"rfsp {_quoted(body.get('rfsp'))}"
    if "ueAmbr" in body.json:
        up, down = (_quoted(body.get("ueAmbr", way)) for way in ("uplink", "downlink"))
        yield f"ueAmbr {up} up, {down} down"
    yield from (name for name in _AM_POLICY if name in body.json)


def rank(party: str) -> int:
    return next((place for place, role in enumerate(_ORDER) if role in party), len(_ORDER))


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
