"""Wireshark as an outside judge of UE policy messages. Mark its users with `needs("tshark")`."""

import os
import struct
import subprocess
import tempfile
from dataclasses import dataclass
from xml.etree import ElementTree

_USER_LINK_TYPE = 147
_FROM_UE = (2, 3, 4, 5)


@dataclass(frozen=True)
class Dissection:
    fields: list[tuple[str, str]]  # Each name with the value that tshark shows, in order.
    complaints: list[str]  # Expert infos, among them "IE not dissected yet" for valid fields.

    def __getitem__(self, name):
        """All values of a field. The name leaves out `nas_5gs.`, which varies with the version."""
        return [value for field, value in self.fields if field == name]


def dissect(*messages):
    """One Dissection for each message. Starting tshark is slow, so give it many at once."""
    return _dissect("nas-5gs", [_in_nas_transport(message) for message in messages])


def dissect_ngap(ie_id, *values):
    """Each value as that IE of a UE CONTEXT MODIFICATION REQUEST (TS 38.413 9.2.2.7)."""
    ue_ids = bytes.fromhex("000003 000a00020001 005500020001")
    bodies = [ue_ids + ie_id.to_bytes(2) + bytes([0x40, len(value)]) + value for value in values]
    return _dissect("ngap", [bytes([0, 0x28, 0, len(body)]) + body for body in bodies])


def _dissect(protocol, frames):
    link = f'uat:user_dlts:"User 0 (DLT={_USER_LINK_TYPE})","{protocol}","0","","0",""'
    capture = struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 2**18, _USER_LINK_TYPE)
    for frame in frames:
        capture += struct.pack("<IIII", 0, 0, len(frame), len(frame)) + frame
    with tempfile.TemporaryDirectory() as no_preferences:
        pdml = subprocess.run(
            ["tshark", "-n", "-r", "-", "-T", "pdml", "-o", link],
            input=capture,
            capture_output=True,
            env=os.environ | {"WIRESHARK_CONFIG_DIR": no_preferences},
            timeout=60,
            check=True,
        ).stdout
    packets = ElementTree.fromstring(pdml).findall("packet")
    assert len(packets) == len(frames)
    return [_dissection(packet) for packet in packets]


def _in_nas_transport(message):
    """TS 24.501 8.2.10 and 8.2.11, with payload container type 5."""
    transport = 0x67 if message[1] in _FROM_UE else 0x68
    return bytes([0x7E, 0, transport, 5]) + len(message).to_bytes(2) + message


def _dissection(packet):
    fields = [
        (field.get("name").removeprefix("nas_5gs.").removeprefix("nas-5gs."), field.get("show"))
        for field in packet.iter("field")
    ]
    return Dissection(fields, [text for name, text in fields if name == "_ws.expert.message"])
