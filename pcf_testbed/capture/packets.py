"""The TCP segments of a capture file. tshark undoes file formats, link layers, IP and TLS.

Its HTTP/2 dissector is not used: it is slow, and gives up on a connection whose start is missing.
"""

import os
import shutil
import subprocess
from collections.abc import Callable, Iterator
from pathlib import Path
from tempfile import TemporaryDirectory, TemporaryFile
from typing import NamedTuple

_FIELDS = (
    *("frame.number", "frame.time_epoch", "frame.protocols", "ip.src", "ip.dst", "ipv6.src"),
    *("ipv6.dst", "tcp.srcport", "tcp.dstport", "tcp.seq_raw", "tcp.flags", "tcp.payload"),
)
_ALWAYS = (
    *("-n", "-r", "-", "-T", "fields", "--disable-protocol", "http2"),
    *("-d", "udp.port==8472,vxlan"),  # Linux's port, beside the standard one.
    *("-Y", "(tcp.len > 0 || tcp.flags.syn == 1) && !icmp && !icmpv6"),
)
_CLEAR = (
    *("-d", "tcp.port==1-65535,data", "-o", "tcp.desegment_tcp_streams:FALSE"),
    *("-o", "tcp.analyze_sequence_numbers:FALSE", "-o", "tcp.calculate_timestamps:FALSE"),
)
_TLS = ("-d", "tcp.port==1-65535,tls", "-o", "tcp.reassemble_out_of_order:TRUE", "-e", "data.data")
_SYN = 0x02
_TICK = 1e-6


class CaptureError(Exception):
    """A file cannot be read at all."""


class Segment(NamedTuple):
    frame: int
    at: float
    source: str  # Address and port.
    target: str
    sequence: int
    is_syn: bool
    payload: bytes
    decrypted: bytes
    is_exported: bool  # It is in Wireshark's "exported PDU" form, as in a trial's trace.pcap.


def segments(
    path: Path, key_log: Path | None, warn: Callable[[str], None], progress: Callable[[int], None]
) -> Iterator[Segment]:
    """`warn` is told what is wrong with the file, and `progress` how many octets have been read."""
    if not (tshark := shutil.which("tshark")):
        raise CaptureError("tshark is needed: apt install tshark, or dnf install wireshark-cli")
    command = [tshark, *_ALWAYS, *(word for name in _FIELDS for word in ("-e", name))]
    command += [*_TLS, "-o", f"tls.keylog_file:{key_log}"] if key_log else _CLEAR
    with path.open("rb") as file, TemporaryFile() as errors, TemporaryDirectory() as empty:
        environment = os.environ | {"WIRESHARK_CONFIG_DIR": empty}  # Not the user's preferences.
        with subprocess.Popen(
            command, stdin=file, stdout=subprocess.PIPE, stderr=errors, env=environment, text=True
        ) as process:
            assert process.stdout
            count, last = 0, 0.0
            try:
                for count, line in enumerate(process.stdout, 1):
                    segment = _segment(line, last)
                    last = segment.at
                    yield segment
                    if count % 2000 == 0:  # tshark shares our position in the file.
                        progress(os.lseek(file.fileno(), 0, os.SEEK_CUR))
            except BaseException:
                process.kill()
                raise
        errors.seek(0)
        complaint = errors.read().decode(errors="replace").rpartition("tshark: ")[2]
    if not process.returncode:
        return
    if "cut short" in complaint:
        warn("is truncated in the middle of a packet. What comes before was read.")
    elif count:
        warn("is damaged. What comes before the damage was read.")
    elif "format" in complaint:
        raise CaptureError(
            f"{path} is not a capture: expected pcap or pcapng, which may be gzipped"
        )
    else:
        raise CaptureError(f"tshark cannot read {path}: {' '.join(complaint.split())}")


def _segment(line: str, last: float) -> Segment:
    """In a tunnel a field has several values, of which the last is the innermost."""
    fields = line.rstrip("\n").split("\t")
    frame, time, layers, *inner = (each.rpartition(",")[2] for each in fields[: len(_FIELDS)])
    source, target, source6, target6, source_port, target_port, sequence, flags, payload = inner
    if layers.rfind("ipv6:") > layers.rfind("ip:"):
        source, target = f"[{source6}]", f"[{target6}]"
    at = float(time or 0)
    return Segment(
        int(frame),
        last + _TICK if last - 1 < at <= last else at,  # Equal times must keep the file's order.
        f"{source}:{source_port}",
        f"{target}:{target_port}",
        int(sequence),
        bool(int(flags, 16) & _SYN),
        _octets(payload),
        _octets("".join(fields[len(_FIELDS) :])),
        layers.startswith("exported_pdu"),
    )


def _octets(text: str) -> bytes:
    return bytes.fromhex(text.replace("<MISSING>", "").replace(",", ""))


def host_of(endpoint: str) -> str:
    return endpoint.rpartition(":")[0].strip("[]")
