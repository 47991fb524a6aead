"""Write what `decode` gives in any framing that can hold it."""

import json
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from pcf_testbed.codec import at_commands, n24_body, nas_transport, ursp_rules
from pcf_testbed.codec.decoded import check_framing
from pcf_testbed.codec.transcript import assemble
from shared.config import Document, DocumentError
from shared.nas import codec

_MESSAGE_WRITERS: dict[str, Callable[[bytes], bytes | str]] = {
    "message": bytes,
    "nas": nas_transport.write_transport,
    "registration-request": nas_transport.write_registration_request,
    "n24": n24_body.write,
    "at": at_commands.write,
    "at-vendor": at_commands.write_vendor,
}
_RULE_WRITERS = {"ef-ursp": ursp_rules.write_ef, "ursp": ursp_rules.write_bare}
_WITHOUT_PTI = ("at", *_RULE_WRITERS)


def encode(content: Mapping[str, Any] | str, framing: str | None = None) -> str:
    """The hex, AT command or JSON of a `Decoded.content`, or of the same as YAML text.

    Raises ValueError if the content is wrong, or if the framing cannot hold all of it.
    """
    check_framing(framing)
    text = content if isinstance(content, str) else json.dumps(dict(content), default=str)
    return encode_document(Document.parse(text, "content"), framing)


def encode_document(document: Document, framing: str | None) -> str:
    """Raises only DocumentError."""
    try:
        written = _write(document, framing)
    except DocumentError:
        raise
    except ValueError as error:
        raise document.error((), str(error)) from None
    return written if isinstance(written, str) else written.hex()


def _write(document: Document, framing: str | None) -> bytes | str:
    keys = document.data if isinstance(document.data, dict) else {}
    rules: ursp_rules.RulesByPlmn
    if "ef_ursp" in keys:
        framing = framing or "ef-ursp"
        rules = [(one.plmn, one.encode()) for one in document.validate(ursp_rules.EfUrsp).ef_ursp]
    elif "ursp" in keys and "message" not in keys:
        framing = framing or "ursp"
        rules = [(None, document.validate(ursp_rules.Rules).encode())]
    else:
        framing = framing or "message"
        if keys and framing in _WITHOUT_PTI:
            document = replace(document, data={"pti": "0"} | keys)
        message = assemble(document)
        if framing in _MESSAGE_WRITERS:
            return _MESSAGE_WRITERS[framing](message)
        rules = ursp_rules.rules_of(codec.decode(message))
    if framing not in _RULE_WRITERS:
        raise ValueError(f"--as {framing} needs a whole message, and these are only URSP rules")
    return _RULE_WRITERS[framing](rules)
