"""Capture files as exchanges between addresses, with an account of what could not be read."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import partial

from pcf_testbed.capture import messages
from pcf_testbed.capture.frames import Direction, Message
from pcf_testbed.capture.packets import Segment
from pcf_testbed.wire.exchange import Exchange, Operation

RESET = "The stream was reset."

_API = re.compile(r"/(n[a-z0-9]+-[a-z0-9-]+)/v[0-9]+/|/(oauth2)/")
_UE_POLICY_CLASS = "UPDP"  # TS 29.518 6.1.6.3.5


@dataclass(slots=True)
class Reading:
    """An exchange here is one hop, and its parties are addresses with ports."""

    exchanges: list[Exchange] = field(default_factory=list)
    other: Counter[str] = field(default_factory=Counter)  # Requests, by API.
    unread: Counter[str] = field(default_factory=Counter)  # How many of what.
    # The file, and the times between which a message about policy may have been missed.
    gaps: list[tuple[str, float, float]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    is_exported: bool = False
    end: float = 0.0

    def count_other(self, exchange: Exchange) -> None:
        api = _API.search(exchange.path)
        self.other[(api[1] or api[2])[:40] if api else "unknown API"] += 1


def read(files: Iterable[tuple[str, Iterable[Segment]]]) -> Reading:
    """Each file comes with the name that its frames are to have."""
    reading, connections, last = Reading(), dict[tuple[str, str], _Connection](), 0.0
    for name, segments in files:
        for place, segment in enumerate(segments):
            if not place and segment.at < last:  # Else it continues the last, as with tcpdump -C.
                _close(connections)
            last, reading.end = segment.at, max(reading.end, segment.at)
            reading.is_exported |= segment.is_exported
            ends = min(segment.source, segment.target), max(segment.source, segment.target)
            if ends in connections and connections[ends].is_replaced_by(segment):
                connections.pop(ends).close()
            if ends not in connections:
                connections[ends] = _Connection(reading, ends, name)
            connections[ends].add(segment, name)
    _close(connections)
    return reading


def _close(connections: dict[tuple[str, str], "_Connection"]) -> None:
    while connections:
        connections.popitem()[1].close()


class _Connection:
    def __init__(self, reading: Reading, ends: tuple[str, str], file: str) -> None:
        self._reading, self._ends, self._file = reading, ends, file
        self._directions = {end: Direction(partial(self._on_message, end)) for end in ends}
        self._syns: dict[str, int] = {}
        self._has_data = self._is_http2 = self._has_policy = self._has_other = False
        self._client: str | None = None
        self._open: dict[int, Exchange | None] = {}  # By stream. None for other traffic.
        self._early: dict[int, Message] = {}  # Answers whose requests have not been read.
        self._gaps: list[tuple[float, float]] = []

    def is_replaced_by(self, segment: Segment) -> bool:
        """Whether the ports are being used again."""
        is_new = segment.is_syn and self._syns.get(segment.source) != segment.sequence
        return is_new and (self._has_data or segment.source in self._syns)

    def add(self, segment: Segment, file: str) -> None:
        if segment.is_syn:
            self._syns[segment.source] = segment.sequence
        self._has_data |= bool(segment.payload)
        self._directions[segment.source].add(segment, file)

    def close(self) -> None:
        both, unread = self._directions.values(), self._reading.unread
        for direction in both:
            direction.close()
        if not self._is_http2:
            if any(each.is_tls and not each.is_decrypted for each in both):
                unread["TLS connections that were not decrypted (see --key-log)"] += 1
            elif any(each.incomplete for each in both):
                unread["incomplete messages"] += sum(each.incomplete for each in both)
            return
        unread["TCP octets missing from the capture"] += sum(each.missing for each in both)
        unread["octets of HTTP/2 frames that are not whole"] += sum(each.skipped for each in both)
        unread["incomplete messages"] += sum(each.incomplete for each in both)
        unread["answers whose requests are not in the capture"] += len(self._early)
        if self._has_policy or not self._has_other:
            self._gaps += (gap for each in both for gap in each.gaps)
            self._gaps += ((answer.at, answer.at) for answer in self._early.values())
            self._reading.gaps += ((self._file, *gap) for gap in self._gaps)

    def _on_message(self, sender: str, message: Message) -> None:
        if message.is_reset:
            if exchange := self._open.pop(message.stream, None):
                exchange.ended_at, exchange.answer_frame = message.at, message.frame
                exchange.no_answer = RESET
            return
        is_request = messages.is_request(message)
        if is_request is None:
            if self._client is None or message.stream not in self._open:
                self._reading.unread["bodies whose headers are not in the capture"] += (
                    self._is_http2
                )
                self._gaps.append((message.at, message.at))
                return
            is_request = sender == self._client
        self._is_http2 = True
        if is_request:
            self._on_request(sender, message)
        elif message.stream in self._open:
            self._on_answer(message)
        else:  # Its request may be waiting for a segment that comes late.
            self._early[message.stream] = message

    def _on_request(self, client: str, message: Message) -> None:
        self._client = client
        exchange = messages.exchange_of(message, client, self._ends[self._ends[0] == client])
        if is_policy := _may_be_policy(exchange):
            self._reading.exchanges.append(exchange)
            self._has_policy = True
        elif exchange.path == f"/{messages.UNKNOWN}":
            self._reading.unread["requests whose path is in the missed HPACK table"] += 1
            self._gaps.append((message.at, message.at))
        else:
            self._reading.count_other(exchange)
            self._has_other = True
        self._open[message.stream] = exchange if is_policy else None
        if answer := self._early.pop(message.stream, None):
            self._on_answer(answer)

    def _on_answer(self, message: Message) -> None:
        exchange = self._open[message.stream]
        if exchange and not messages.add_answer(exchange, message):
            self._reading.unread["answers whose status is in the missed HPACK table"] += 1
            self._gaps.append((message.at, message.at))
        if not exchange or exchange.ended_at is not None:
            del self._open[message.stream]


def _may_be_policy(exchange: Exchange) -> bool:
    """Namf carries the messages of other NFs too. Notifications are sorted out later."""
    match exchange.operation:
        case Operation.OTHER:
            return False
        case Operation.TRANSFER | Operation.N1_NOTIFY:
            kind = exchange.body.get("n1MessageContainer", "n1MessageClass")
            return kind == _UE_POLICY_CLASS or exchange.body.get(
                "n2InfoContainer", "n2InformationClass"
            ) in ("V2X", "PROSE")
        case Operation.SUBSCRIBE:
            return exchange.json.get("n1MessageClass") == _UE_POLICY_CLASS
    return True
