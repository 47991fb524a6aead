"""Captures for the tests: those of trials, and the same packets as other tools would write them."""

import struct
from functools import cache

from pcf_testbed.capture import reader
from pcf_testbed.capture.analysis import Options, judged
from pcf_testbed.capture.packets import Segment
from pcf_testbed.trial.evidence import pcap
from tests.pcf_testbed.trial.trials import trial

ETHERNET = bytes(12) + b"\x08\x00"


@cache
def pair(*cases):
    """The capture of our own two PCFs in those cases, or in all."""
    return pcap.capture(trial(None, "pair", *cases))


def ip_packets(capture):
    """The time and the IPv4 packet of each TCP segment in a trial's capture."""
    at = 24
    while at < len(capture):
        seconds, micros, length, _ = struct.unpack_from("<IIII", capture, at)
        record, at = capture[at + 16 : at + 16 + length], at + 16 + length
        if record[4:6] == b"ip":
            yield seconds + micros / 1e6, record[28:]


def pcap_file(packets, link_type=1, wrap=lambda packet: ETHERNET + packet):
    octets = struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 2**18, link_type)
    for time, packet in packets:
        frame = wrap(packet)
        octets += struct.pack("<IIII", *divmod(round(time * 1e6), 10**6), *[len(frame)] * 2) + frame
    return octets


def segments(capture, is_exported=False):
    """As tshark gives them, for the tests that would start it too often."""
    found, last = [], 0
    for number, (time, packet) in enumerate(ip_packets(capture), 1):
        *ports, sequence, _, _, flags = struct.unpack_from(">HHIIBB", packet, 20)
        hosts = (".".join(map(str, packet[at : at + 4])) for at in (12, 16))
        ends = [f"{host}:{port}" for host, port in zip(hosts, ports, strict=True)]
        last = max(time, last + 1e-6)
        is_syn, payload = bool(flags & 2), packet[40:]
        if is_syn or payload:
            found.append(Segment(number, last, *ends, sequence, is_syn, payload, b"", is_exported))
    return found


def analysis_of(*files, **options):
    names = [f"{n}.pcap" * (len(files) > 1) for n in range(len(files))]
    return judged(reader.read(zip(names, files, strict=True)), names, Options(**options))


def exchanges(analysis):
    found = (each for case in analysis.run.cases for each in case.trace)
    return sorted(found, key=lambda each: each.sent_at)


def outline(analysis):
    return [(e.name, e.source, e.target, e.supi, e.status) for e in exchanges(analysis)]


def findings(run):
    return sorted((f.clause, f.expected, f.seen) for case in run.cases for f in case.findings)
