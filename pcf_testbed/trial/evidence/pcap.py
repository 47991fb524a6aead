"""A run as a capture for Wireshark. It is rebuilt from the recorded exchanges, and not captured.

Headers, bodies and times are the recorded ones. Addresses, ports, TCP and HTTP/2 framing are not.
"""

import struct
from collections.abc import Mapping
from dataclasses import dataclass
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

from pcf_testbed.trial.results import Run
from pcf_testbed.trial.scenario.terms import Role
from pcf_testbed.wire.exchange import Exchange, split_uri
from pcf_testbed.wire.trace import Event, OverTheAir, Responded, Sent, Trace
from shared.nas.messages import MAX_MESSAGE

_UPPER_PDU = 252  # The link type.
_SNAP_LENGTH = 262_144
_PROTOCOL_NAME, _IPV4_SOURCE, _IPV4_TARGET = 12, 20, 21  # Tags.
_SYN, _PSH, _ACK = 0x02, 0x08, 0x10
_SEGMENT = 32_000
_TCP = 6


class Capture:
    """A pcap file. `time` is that of the packets that are added next."""

    def __init__(self) -> None:
        self.time = 0.0
        self.octets = bytearray(
            struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, _SNAP_LENGTH, _UPPER_PDU)
        )

    def add(self, protocol: str, source: IPv4Address, target: IPv4Address, pdu: bytes) -> None:
        name = protocol.encode() + bytes(-len(protocol) % 4)
        tags = {
            _PROTOCOL_NAME: name,
            _IPV4_SOURCE: source.packed,
            _IPV4_TARGET: target.packed,
            0: b"",
        }
        packet = b"".join(struct.pack(">HH", tag, len(v)) + v for tag, v in tags.items()) + pdu
        seconds, micros = divmod(round(self.time * 1e6), 1_000_000)
        self.octets += struct.pack("<IIII", seconds, micros, len(packet), len(packet)) + packet


@dataclass(slots=True)
class End:
    address: IPv4Address
    port: int
    sequence: int = 0


class TcpConnection:
    """It opens with a handshake, and loses nothing."""

    def __init__(self, capture: Capture, client: End, server: End) -> None:
        self._capture = capture
        self._ends = {True: (client, server), False: (server, client)}
        self._segment(True, _SYN)
        self._segment(False, _SYN | _ACK)
        self._segment(True, _ACK)

    def send(self, data: bytes, *, from_client: bool) -> None:
        for start in range(0, len(data), _SEGMENT):
            self._segment(from_client, _PSH | _ACK, data[start : start + _SEGMENT])
            if len(data) > _SEGMENT:  # Or the window would fill.
                self._segment(not from_client, _ACK)

    def _segment(self, from_client: bool, flags: int, data: bytes = b"") -> None:
        source, target = self._ends[from_client]
        addresses = source.address.packed + target.address.packed
        numbers = source.port, target.port, source.sequence, target.sequence
        head, rest = struct.pack(">HHIIBBH", *numbers, 5 << 4, flags, 0xFFFF), bytes(2) + data
        length = len(head) + 2 + len(rest)
        tcp = head + _checksum(addresses + struct.pack(">HH", _TCP, length) + head + rest) + rest
        ip = struct.pack(">BBHHHBB", 0x45, 0, 20 + length, 0, 0x4000, 64, _TCP)
        packet = ip + _checksum(ip + addresses) + addresses + tcp
        self._capture.add("ip", source.address, target.address, packet)
        source.sequence += len(data) + bool(flags & _SYN)


def _checksum(octets: bytes) -> bytes:
    """RFC 1071. A ones' complement sum of 16-bit words is a remainder by 0xFFFF."""
    return (-int.from_bytes(octets + bytes(len(octets) % 2)) % 0xFFFF).to_bytes(2)


PORT = 80  # Wireshark looks for HTTP/2 there unasked.

_NETWORK = IPv4Address("192.0.2.0")  # For documentation (RFC 5737).
_HOSTS = {"UE": 1, "AMF": 2, "V-PCF": 3, "H-PCF": 4, "new AMF": 5, "new V-PCF": 6}
PARTIES = {str(_NETWORK + host): party for party, host in _HOSTS.items()}  # By address.
# A client's port tells `analyze` which PCFs were under test, and so which were the kit's.
_CLIENT_PORTS = {
    Role.VPCF: range(61_000, 62_500),
    Role.HPCF: range(62_500, 64_000),
    Role.PAIR: range(64_000, 65_500),
}
_PREFACE = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"
_FRAME = 16_384
_WINDOW = 2**31 - 1
_CANCEL = 8
_UL_NAS_TRANSPORT, _DL_NAS_TRANSPORT = 0x67, 0x68


def addresses(run: Run) -> dict[str, IPv4Address]:
    """Those that the NFs have in the capture."""
    events = (event for case in run.cases for event in case.trace.events)
    ends = (event if isinstance(event, OverTheAir) else event.exchange for event in events)
    parties = {party for each in ends for party in (each.source, each.target)}
    others = enumerate(sorted(parties - _HOSTS.keys()), len(_HOSTS) + 1)
    hosts = _HOSTS | {party: host for host, party in others}
    return {party: _NETWORK + host for party, host in hosts.items() if party in parties}


def role_under_test(client_address: str, client_port: int) -> Role | None:
    """Of a connection in a file that `capture` wrote."""
    is_ours = client_address in PARTIES
    return next((r for r, ports in _CLIENT_PORTS.items() if is_ours and client_port in ports), None)


def capture(run: Run) -> bytes:
    """Each case has connections of its own, so that "Follow stream" stays within it."""
    file, hosts = Capture(), addresses(run)
    connections: dict[tuple[int, str, str], _Connection] = {}
    events = [(n, event) for n, case in enumerate(run.cases) for event in _events(case.trace)]
    for case, event in sorted(events, key=lambda each: each[1].at):
        file.time = run.started.timestamp() + event.at - run.clock_at_start
        if isinstance(event, OverTheAir):
            file.add("nas-5gs", hosts[event.source], hosts[event.target], _nas_transport(event))
            continue
        source, target = event.exchange.source, event.exchange.target
        if (case, source, target) not in connections:
            ports = _CLIENT_PORTS[run.cases[case].role]
            client = End(hosts[source], ports[len(connections) % len(ports)])
            tcp = TcpConnection(file, client, End(hosts[target], PORT))
            connections[case, source, target] = _Connection(tcp)
        if isinstance(event, Sent):
            connections[case, source, target].request(event.exchange)
        else:
            connections[case, source, target].answer(event)
    return bytes(file.octets)


def _events(trace: Trace) -> list[Event]:
    """With the answers that had been given, and were still on their way when the case ended."""
    late = (each for each in trace if each.ended_at is None and not each.fault)
    return [*trace.as_given(), *(Responded(e.given_at, e, e.given) for e in late if e.given_at)]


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
