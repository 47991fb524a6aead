"""The 5GMM messages that carry a UE policy container (TS 24.501 8.2 and 9.11.3.39)."""

from collections.abc import Iterator

from pcf_testbed.codec.decoded import Decoded
from pcf_testbed.codec.transcript import describe
from shared.nas import messages as nas
from shared.nas.octets import DecodeError, Reader, block

_5GMM = 0x7E
_PLAIN = bytes([_5GMM, 0])
_CIPHERED = (2, 4)  # Security header types. 1 and 3 are only integrity protected.
_REGISTRATION_REQUEST, _SECURITY_MODE_COMPLETE, _UL, _DL = 0x41, 0x5E, 0x67, 0x68
_NAMES = {
    _REGISTRATION_REQUEST: "REGISTRATION REQUEST",
    _SECURITY_MODE_COMPLETE: "SECURITY MODE COMPLETE",
    _UL: "UL NAS TRANSPORT",
    _DL: "DL NAS TRANSPORT",
}
_UE_POLICY, _MULTIPLE_PAYLOADS = 0x5, 0xF
_LAST_VISITED_TAI, _NAS_CONTAINER, _PAYLOAD_CONTAINER, _CONTAINER_TYPE = 0x52, 0x71, 0x7B, 0x80
# An initial registration with no key, and the null-scheme SUCI of IMSI 001010000000001.
_REGISTRATION_START = bytes.fromhex("7e0041 79 000d 0100f110f0ff00000000000010 2e02e0e0")


def has_header(octets: bytes) -> bool:
    return len(octets) > 2 and octets[0] == _5GMM and octets[1] <= 4


def read(octets: bytes) -> list[Decoded]:
    return _read_message(Reader(octets), "", (*_NAMES,))


def _read_message(reader: Reader, around: str, expected: tuple[int, ...]) -> list[Decoded]:
    protection = _read_security_header(reader)
    kind = reader.uint(1, "5GMM message type")
    if kind not in expected:
        raise ValueError(f"this is 5GMM message type 0x{kind:02x}, which carries no UE policy here")
    place = f"{_NAMES[kind]}{protection}{around}"
    if kind in (_UL, _DL):
        container_type = reader.uint(1, "payload container type") & 0xF
        found = _read_container(container_type, reader.block(2, "payload container"), "nas", place)
        if reader:
            unread = f"; the {len(reader)} octets after the container are not shown"
            found = [Decoded(one.framing, one.description + unread, one.content) for one in found]
    else:
        found = _read_registration(reader, kind, place, nested=bool(around))
    if not found:
        raise ValueError(f"this {_NAMES[kind]} has no UE policy container")
    return found


def _read_security_header(reader: Reader) -> str:
    if reader.uint(1, "extended protocol discriminator") != _5GMM:
        raise ValueError("a 5GMM message starts with 7e, and this does not")
    kind = reader.uint(1, "security header type")
    if kind == 0:
        return ""
    if kind > 4:
        raise DecodeError("security header type", reader.offset - 1, f"{kind} is not one of 0 to 4")
    reader.take(5, "MAC and sequence number")
    # Nothing says that the cipher is null, except that a plain message follows.
    if reader.take(2, "header of the protected message") == _PLAIN:
        return " (null ciphering)" if kind in _CIPHERED else " (integrity protected)"
    if kind in _CIPHERED:
        raise ValueError(
            "this NAS message is ciphered; give the deciphered message, or capture with NEA0"
        )
    raise DecodeError("protected message", reader.offset - 2, "does not start with 7e00")


def _read_registration(reader: Reader, kind: int, place: str, nested: bool) -> list[Decoded]:
    if kind == _REGISTRATION_REQUEST:
        reader.take(1, "registration type")
        reader.block(2, "5GS mobile identity")
    found = []
    container_type = _UE_POLICY  # Rel-15 has no IE for the type, and no other payload.
    while reader:
        iei = reader.uint(1, "IEI")
        if iei & 0xF0 == _CONTAINER_TYPE:
            container_type = iei & 0xF
        elif iei == _LAST_VISITED_TAI:
            reader.take(6, "last visited registered TAI")
        elif iei < 0x80:
            value = reader.block(2 if iei >= 0x70 else 1, f"IE {iei:02X}")
            if iei == _PAYLOAD_CONTAINER:
                found += _read_container(container_type, value, "registration-request", place)
            elif iei == _NAS_CONTAINER and not nested:
                found += _read_nas_container(value.rest(), place)
    return found


def _read_nas_container(octets: bytes, place: str) -> list[Decoded]:
    if not octets.startswith(_PLAIN):
        raise ValueError(
            "the NAS message container (IE 71) is ciphered;"
            " give the deciphered message, or capture with NEA0"
        )
    return _read_message(Reader(octets), f" in IE 71 of a {place}", (_REGISTRATION_REQUEST,))


def _read_container(kind: int, contents: Reader, framing: str, place: str) -> list[Decoded]:
    if kind == _MULTIPLE_PAYLOADS:
        payloads = list(_payloads(contents))
        return [
            _read_payload(payload, framing, f"payload {number} of {len(payloads)} in a {place}")
            for number, (payload_type, payload) in enumerate(payloads, 1)
            if payload_type == _UE_POLICY
        ]
    if kind != _UE_POLICY:
        raise ValueError(f"this {place} has payload container type {kind}, and UE policy is 5")
    return [_read_payload(contents.rest(), framing, place)]


def _payloads(contents: Reader) -> Iterator[tuple[int, bytes]]:
    for _ in range(contents.uint(1, "number of payloads")):
        entry = contents.block(2, "payload container entry")
        ies, kind = divmod(entry.uint(1, "payload container type"), 16)
        for _ in range(ies):
            entry.take(1, "IEI")
            entry.block(1, "optional IE of a payload")
        yield kind, entry.rest()
    contents.finish("multiple payloads")


def _read_payload(payload: bytes, framing: str, place: str) -> Decoded:
    try:
        return Decoded(framing, place, describe(payload))
    except DecodeError as error:
        raise ValueError(f"in the UE policy container of this {place}: {error}") from None


def write_transport(message: bytes) -> bytes:
    downlink = message[1] in (nas.ManageUePolicyCommand.TYPE, nas.UePolicyProvisioningReject.TYPE)
    header = _PLAIN + bytes([_DL if downlink else _UL, _UE_POLICY])
    return header + block(message, 2, "payload container")


def write_registration_request(message: bytes) -> bytes:
    if message[1] != nas.UeStateIndication.TYPE:
        raise ValueError("a REGISTRATION REQUEST carries a UE STATE INDICATION; try --as nas")
    ieis = bytes([_CONTAINER_TYPE | _UE_POLICY, _PAYLOAD_CONTAINER])
    return _REGISTRATION_START + ieis + block(message, 2, "payload container")
