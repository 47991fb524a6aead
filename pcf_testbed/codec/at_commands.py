"""+CRUEPOLICY and +CSUEPOLICY (TS 27.007 10.1.51 and 10.1.52), and one vendor's ^CSUEPOLICY.

They carry the value of a message's IEs. Only the vendor's command has the PTI.
"""

import re
from contextlib import suppress
from typing import Any

from pcf_testbed.codec.decoded import Decoded
from pcf_testbed.codec.transcript import describe
from shared.nas import codec
from shared.nas import messages as nas
from shared.nas.octets import DecodeError, Reader, block, uint

NAME = re.compile(r"[+^]C[RS]UEPOLICY", re.IGNORECASE)
# The parameters, and the lines of hex that follow them: the vendor's modem prompts with ">".
_COMMAND = re.compile(
    r"([+^]C[RS]UEPOLICYU?)[ \t]*([:=])(.*)((?:\n[\s>]*[0-9a-f]+[ \t\x1a]*$)*)",
    re.IGNORECASE | re.MULTILINE,
)
_COMMAND_TYPE = nas.ManageUePolicyCommand.TYPE
_COMPLETE, _REJECT = nas.ManageUePolicyComplete.TYPE, nas.ManageUePolicyCommandReject.TYPE
_STATE, _REQUEST = nas.UeStateIndication.TYPE, nas.UePolicyProvisioningRequest.TYPE
_SENT_TYPES = (_COMPLETE, _REJECT, _STATE, _REQUEST)  # In the order of <message_type>.


def read(text: str) -> list[Decoded]:
    """Every command and result in a terminal's log that holds policy."""
    found = []
    for name, sign, line, further in _COMMAND.findall(re.sub(r"\r\n?", "\n", text)):
        name = name.upper()
        values = [re.sub("[\\s\"'\u201c\u201d;\x1a]", "", value) for value in line.split(",")]
        further = re.sub(r"[\s>\x1a]", "", further)
        if values[0].startswith(("?", "(")):  # The test command and its answer.
            continue
        try:
            if name == "^CSUEPOLICY":
                found.append(Decoded("at-vendor", f"AT{name}", _read_vendor(values, further)))
            elif name == "+CSUEPOLICY":
                found.append(Decoded("at", f"AT{name}, which has no PTI", _read_sent(values)))
            elif sign == ":" and any(values[1:]):
                length, digits = values[-2:]
                content = _describe(_COMMAND_TYPE, _information(length, digits + further))
                found.append(Decoded("at", f"{name}, which has no PTI", content))
        except ValueError as error:
            raise ValueError(f"{name}: {error}") from None
    if not found:
        raise ValueError("there is no +CRUEPOLICYU, +CRUEPOLICY or +CSUEPOLICY with policy in it")
    return found


def read_list(octets: bytes) -> list[Decoded]:
    """The string of +CRUEPOLICYU, copied without the rest of its line."""
    description = "a UE policy section management list, which has no PTI"
    return [Decoded("at", description, _describe(_COMMAND_TYPE, octets))]


def _read_sent(values: list[str]) -> dict[str, Any]:
    kind = _sent_type(values[0])
    if kind == _REQUEST and len(values) == 2:  # The length is only required for types 1 and 2.
        values = [values[0], "", values[1]]
    if len(values) > 4:
        raise ValueError(f"there are {len(values)} parameters, and the most is 4")
    length, digits, classmark = [*values, "", "", ""][1:4]
    return _describe(kind, _information(length, digits), classmark=classmark)


def _read_vendor(values: list[str], digits: str) -> dict[str, Any]:
    pti, kind, length, classmark, os_ids = [*values, "", "", "", ""][:5]
    if _sent_type(kind) != _STATE:
        # The protocol version may stand here, and some logs put the information on the same line.
        digits = digits or (classmark if _sent_type(kind) != _COMPLETE else "")
        classmark = os_ids = ""
    information = _information(length, digits)
    return _describe(_sent_type(kind), information, _number(pti, "the PTI"), classmark, os_ids)


def _sent_type(text: str) -> int:
    if (number := _number(text, "the message type")) >= len(_SENT_TYPES):
        raise ValueError(f"the message type is {number}, not one of 0 to 3")
    return _SENT_TYPES[number]


def _number(text: str, field: str) -> int:
    if not re.fullmatch("[0-9]{1,6}", text):
        raise ValueError(f"{field} must be a number, found {text[:20]!a}")
    return int(text)


def _hex(digits: str, field: str) -> bytes:
    try:
        return bytes.fromhex(digits)
    except ValueError:
        raise ValueError(f"{field} is not a whole number of hex octets") from None


def _information(length: str, digits: str) -> bytes:
    octets = _hex(digits, "the information")
    # TS 27.007 counts octets, and some modems count hex digits.
    if length and _number(length, "the length") not in (len(octets), len(digits)):
        raise ValueError(f"the length says {length}, and {len(octets)} octets follow")
    return octets


def _describe(
    kind: int, information: bytes, pti: int | None = None, classmark: str = "", os_ids: str = ""
) -> dict[str, Any]:
    """Rebuild the message around the information, and leave out what the command did not say."""
    if (information and kind == _COMPLETE) or (classmark and kind != _STATE):
        raise ValueError("there are more parameters than this message type has")
    head, tail = uint(pti or 0, 1, "PTI") + bytes([kind]), b""
    if kind == _STATE:
        bits = re.fullmatch("[01]{8}", classmark)
        value = bytes([int(classmark, 2)]) if bits else _hex(classmark or "00", "the classmark")
        tail = block(value, 1, "UE policy classmark")
    if os_ids:
        tail += bytes([nas.OS_ID_IEI]) + block(_hex(os_ids, "the OS Id"), 1, "UE OS Id")
    if kind == _COMPLETE:
        content = describe(head)
    elif kind == _REQUEST:
        content = describe(head + block(information, 1, "requested UE policies"))
    else:
        content = _describe_list(head, information, tail)
    if pti is None:
        del content["pti"]
    if not classmark:
        content.pop("classmark", None)
    return content


def _describe_list(head: bytes, information: bytes, tail: bytes) -> dict[str, Any]:
    # Some modems keep the IE's own length. A list of one sublist starts with such a length too.
    if int.from_bytes(information[:2]) == len(information) - 2:
        with suppress(DecodeError):
            return describe(head + information + tail)
    return describe(head + block(information, 2, "list") + tail)


def write(octets: bytes) -> str:
    message = codec.decode(octets)
    if message.optional_ies:
        raise ValueError("TS 27.007 has no parameter for optional_ies; remove them")
    information = _value_part(octets)
    parameters = f'{len(information)},"{information.hex()}"'
    if isinstance(message, nas.ManageUePolicyCommand):
        return f"+CRUEPOLICYU: {parameters}"
    if message.TYPE not in _SENT_TYPES:
        raise ValueError(f"no AT command carries a {message.NAME}")
    if isinstance(message, nas.UeStateIndication):
        if len(message.classmark) > 1:
            raise ValueError("+CSUEPOLICY has room for one octet of the classmark")
        parameters += f',"{message.classmark[0]:08b}"'
    elif message.TYPE == _REQUEST:
        parameters = f',"{information.hex()}"'
    command = f"AT+CSUEPOLICY={_SENT_TYPES.index(message.TYPE)}"
    return command if message.TYPE == _COMPLETE else f"{command},{parameters}"


def write_vendor(octets: bytes) -> str:
    message = codec.decode(octets)
    if message.TYPE not in (_COMPLETE, _REJECT, _STATE):
        raise ValueError(f"^CSUEPOLICY does not carry a {message.NAME}; try --as at")
    digits = block(_value_part(octets), 2, "list").hex()
    parameters = [str(message.pti), str(_SENT_TYPES.index(message.TYPE)), str(len(digits))]
    ies = list(message.optional_ies)
    if isinstance(message, nas.UeStateIndication):
        parameters.append(f'"{message.classmark.hex()}"')
        if message.os_ids and ies[0][0] == nas.OS_ID_IEI:
            parameters.append(f'"{ies.pop(0)[2:].hex()}"')
    if ies:
        raise ValueError("^CSUEPOLICY has no parameter for these optional_ies; remove them")
    if message.TYPE == _COMPLETE:
        return f"AT^CSUEPOLICY={message.pti},0"
    return f"AT^CSUEPOLICY={','.join(parameters)}\n{digits}"


def _value_part(message: bytes) -> bytes:
    """Of the first IE behind the message type."""
    if message[1] in (_COMPLETE, nas.UePolicyProvisioningReject.TYPE):
        return b""
    return Reader(message, 2).block(1 if message[1] == _REQUEST else 2, "information").rest()
