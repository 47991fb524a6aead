"""Packets in Wireshark's "exported PDU" form, which names the protocol that each begins with."""

import struct
from dataclasses import dataclass
from ipaddress import IPv4Address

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
