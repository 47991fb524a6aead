"""Work out which framing some input has, and read it."""

import re
from collections.abc import Callable

from pcf_testbed.codec import at_commands, n24_body, nas_transport, ursp_rules
from pcf_testbed.codec.decoded import Decoded, check_framing
from pcf_testbed.codec.pasted import read_pasted, tidy
from pcf_testbed.codec.transcript import describe
from shared.nas import codec
from shared.nas import messages as nas

CAPTURE = "this is a capture; read it with: pcf-testbed analyze FILE --report DIR"
# pcap in either byte order with micro- or nanoseconds, pcapng, and gzip.
_CAPTURE_STARTS = tuple(
    map(bytes.fromhex, ("a1b2c3d4", "d4c3b2a1", "a1b23c4d", "4d3cb2a1", "0a0d0d0a", "1f8b08"))
)
_JSON = re.compile(r'(\[\s*)?\{\s*("[^"]*"\s*:|\})')
_ONE_OTHER_MEMBER = re.compile(r'\{\s*"(?!uePol(icy|Req|DelResult)")\w+"\s*:\s*"[^"]*"\s*\}')
_5GSM, _5GSM_TYPES = 0x2E, range(0xC1, 0xD9)
_WITH_LISTS = (nas.ManageUePolicyCommand, nas.ManageUePolicyCommandReject, nas.UeStateIndication)


def decode(data: str | bytes, framing: str | None = None) -> list[Decoded]:
    """All the UE policy in pasted text or in raw octets. The list is never empty.

    Raises ValueError if there is none, or if no `framing` is given and the input fits several.
    """
    check_framing(framing)
    if not isinstance(data, str):
        return _read_octets(bytes(data), framing)
    text = tidy(data)
    # HTTP headers or the start of a log line may come before a body.
    start = _JSON.search(text)
    body = text[start.start() :] if start else text
    if framing == "n24" or (start and not _ONE_OTHER_MEMBER.fullmatch(text)):
        return _read_body(body, None if framing == "n24" else framing)
    if framing in (None, "at", "at-vendor") and at_commands.NAME.search(text):
        return at_commands.read(text)
    return _read_octets(read_pasted(text), framing)


def is_capture(octets: bytes) -> bool:
    return octets.startswith(_CAPTURE_STARTS)


def _read_body(text: str, framing: str | None) -> list[Decoded]:
    found = []
    for key, value in n24_body.attributes(text):
        try:
            for one in _read_octets(read_pasted(value), framing):
                found.append(Decoded("n24", f"{one.description} in JSON's {key}", one.content))
        except ValueError as error:
            raise ValueError(f"{key}: {error}") from None
    return found


def _read_message(octets: bytes) -> list[Decoded]:
    content = describe(octets)
    unknown = any("hex" in ie for ie in content.get("optional_ies", ()))
    description = "a UE policy message" + (" with unknown IEs at its end" if unknown else "")
    return [Decoded("message", description, content)]


_READERS: dict[str, Callable[[bytes], list[Decoded]]] = {
    "message": _read_message,
    "nas": nas_transport.read,
    "ef-ursp": ursp_rules.read_ef,
    "ursp": ursp_rules.read_bare,
    "at": at_commands.read_list,
}


def _read_octets(octets: bytes, framing: str | None) -> list[Decoded]:
    if framing is None:
        return _detect(octets)
    if framing in ("n24", "at-vendor"):
        raise ValueError(f"the framing {framing} is text: give the whole body or command")
    return _READERS["nas" if framing == "registration-request" else framing](octets)


def _detect(octets: bytes) -> list[Decoded]:
    readings, errors = {}, {}
    for framing, read in _READERS.items():
        try:
            readings[framing] = read(octets)
        except ValueError as error:
            errors[framing] = str(error)
    if "message" in readings and (reason := _why_not_a_message(octets)):
        name = readings.pop("message")[0].content["message"]
        errors["message"] = f"this starts like a {name}, but {reason}; --as message reads it so"
    if "message" in readings:  # As the file's length, a message type leaves no room for a rule.
        readings.pop("ef-ursp", None)
    if len(readings) > 1:
        choices = (f"--as {name} for {found[0].description}" for name, found in readings.items())
        raise ValueError(f"this fits more than one framing; choose {', or '.join(choices)}")
    if not readings:
        raise ValueError(_likeliest_error(octets, errors))
    return readings.popitem()[1]


def _why_not_a_message(octets: bytes) -> str | None:
    """A receiver ignores unknown IEs (TS 24.501 D.8.6), so much that is no message decodes as one.

    Anything with 02 in its second octet would be a MANAGE UE POLICY COMPLETE.
    """
    message = codec.decode(octets)
    if isinstance(message, _WITH_LISTS):
        return None  # The lengths inside their lists have all agreed.
    if octets[0] == _5GSM and len(octets) > 3 and octets[3] in _5GSM_TYPES:
        return "also like a 5GSM message"
    if message.optional_ies and nas_transport.has_header(octets):
        return "also like a protected NAS message"
    return None


def _likeliest_error(octets: bytes, errors: dict[str, str]) -> str:
    if is_capture(octets):
        return CAPTURE
    if nas_transport.has_header(octets):
        other = "; if it is a bare message with PTI 126, add --as message" if octets[1] else ""
        return errors["nas"] + other
    if len(octets) < 2 or 1 <= octets[1] <= 6:
        return errors["message"]
    if octets[0] == ursp_rules.EF_TAG:
        return f"as a message, {errors['message']}; as EF_URSP, {errors['ef-ursp']}"
    if set(octets) == {0xFF}:
        return "every octet is FF, as in an EF_URSP that was never written"
    return f"{errors['message']}; nor is this NAS, EF_URSP or URSP rules, and --as says why not"
