"""A run as a capture for Wireshark. It is rebuilt from the recorded exchanges, and not captured.

Headers, bodies and times are the recorded ones. Addresses, ports, TCP and HTTP/2 framing are not.
"""

import struct
from collections.abc import Mapping
from ipaddress import IPv4Address

from hpack import Encoder
from hyperframe.frame import (
    ContinuationFrame,
    DataFrame,
    Frame,
    HeadersFrame,
    RstStreamFrame,
    SettingsFrame,
    WindowUpdateFrame,
)

from pcf_testbed.trial.evidence.packets import Capture, End, TcpConnection
from pcf_testbed.trial.results import Run
from pcf_testbed.wire.exchange import Exchange, split_uri
from pcf_testbed.wire.record import Responded, OverTheAir, Sent
from shared.nas.messages import MAX_MESSAGE

PORT = 80  # Wireshark looks for HTTP/2 there unasked.

_NETWORK = IPv4Address("192.0.2.0")  # For documentation (RFC 5737).
_HOSTS = {"UE": 1, "AMF": 2, "V-PCF": 3, "H-PCF": 4, "new AMF": 5, "new V-PCF": 6}
_FIRST_CLIENT_PORT = 61_000
_PREFACE = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"
_FRAME = 16_384
_WINDOW = 2**31 - 1
_CANCEL = 8
_UL_NAS_TRANSPORT, _DL_NAS_TRANSPORT = 0x67, 0x68


def addresses(run: Run) -> dict[str, IPv4Address]:
    """Those that the parties have in the capture."""
    events = (event for case in run.cases for event in case.trace.events)
    ends = (event if isinstance(event, OverTheAir) else event.exchange for event in events)
    parties = {party for each in ends for party in (each.source, each.target)}
    others = enumerate(sorted(parties - _HOSTS.keys()), len(_HOSTS) + 1)
    hosts = _HOSTS | {party: host for host, party in others}
    return {party: _NETWORK + host for party, host in hosts.items() if party in parties}


def capture(run: Run) -> bytes:
    """Each case has connections of its own, so that "Follow stream" stays within it."""
    file, hosts = Capture(), addresses(run)
    connections: dict[tuple[int, str, str], _Connection] = {}
    events = [(n, event) for n, case in enumerate(run.cases) for event in case.trace.as_given()]
    for case, event in sorted(events, key=lambda each: each[1].at):
        file.time = run.started.timestamp() + event.at - run.clock_at_start
        if isinstance(event, OverTheAir):
            file.add("nas-5gs", hosts[event.source], hosts[event.target], _nas_transport(event))
            continue
        source, target = event.exchange.source, event.exchange.target
        if (case, source, target) not in connections:
            client = End(hosts[source], _FIRST_CLIENT_PORT + len(connections) % 4000)
            tcp = TcpConnection(file, client, End(hosts[target], PORT))
            connections[case, source, target] = _Connection(tcp)
        if isinstance(event, Sent):
            connections[case, source, target].request(event.exchange)
        else:
            connections[case, source, target].answer(event)
    return bytes(file.octets)


class _Connection:
    """HTTP/2 frames are written directly, since a peer's wrong message must be shown as it was."""

    def __init__(self, tcp: TcpConnection) -> None:
        self._tcp = tcp
        self._encoders = {True: Encoder(), False: Encoder()}
        self._streams: dict[Exchange, int] = {}
        settings = SettingsFrame(settings={SettingsFrame.INITIAL_WINDOW_SIZE: _WINDOW})
        opening = settings.serialize() + WindowUpdateFrame(0, _WINDOW - 0xFFFF).serialize()
        acknowledgement = SettingsFrame(flags=["ACK"]).serialize()
        tcp.send(_PREFACE + opening, from_client=True)
        tcp.send(opening + acknowledgement, from_client=False)
        tcp.send(acknowledgement, from_client=True)

    def request(self, exchange: Exchange) -> None:
        request = exchange.request
        origin = split_uri(request.uri)[0]
        scheme, _, authority = origin.partition("://")
        pseudo = {":method": request.method, ":scheme": scheme, ":authority": authority}
        headers = {**pseudo, ":path": request.uri.removeprefix(origin), **request.headers}
        headers.pop("host", None)  # Our server has made it from :authority.
        stream = self._streams[exchange] = 2 * len(self._streams) + 1
        self._send(True, stream, headers, request.body)

    def answer(self, event: Responded) -> None:
        if not (stream := self._streams.get(event.exchange)):
            return
        if response := event.response:
            headers = {":status": str(response.status), **response.headers}
            self._send(False, stream, headers, response.body, ends=response.status >= 200)
        else:
            self._tcp.send(RstStreamFrame(stream, _CANCEL).serialize(), from_client=True)

    def _send(
        self, client: bool, stream: int, headers: Mapping[str, str], body: bytes, ends: bool = True
    ) -> None:
        fields = [
            (n.encode(errors="replace"), v.encode(errors="replace")) for n, v in headers.items()
        ]
        first, *more = _pieces(self._encoders[client].encode(fields))
        head: list[Frame] = [HeadersFrame(stream, first)]
        head += (ContinuationFrame(stream, piece) for piece in more)
        head[-1].flags.add("END_HEADERS")
        data = [DataFrame(stream, piece) for piece in _pieces(body)]
        if ends:
            (data[-1] if data else head[0]).flags.add("END_STREAM")
        self._tcp.send(b"".join(each.serialize() for each in (*head, *data)), from_client=client)


def _pieces(octets: bytes) -> list[bytes]:
    return [octets[start : start + _FRAME] for start in range(0, len(octets), _FRAME)]


def _nas_transport(event: OverTheAir) -> bytes:
    """A plain NAS TRANSPORT with a UE policy container (TS 24.501 8.2.10, 8.2.11)."""
    kind = _UL_NAS_TRANSPORT if event.source == "UE" else _DL_NAS_TRANSPORT
    container = event.nas[:MAX_MESSAGE]
    return struct.pack(">BBBBH", 0x7E, 0, kind, 5, len(container)) + container
