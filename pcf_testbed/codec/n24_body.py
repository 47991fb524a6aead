"""The attributes of an Npcf_UEPolicyControl body that hold a message (TS 29.525 5.6.2)."""

import base64
import json
from collections.abc import Iterator
from typing import Any

from shared.nas import messages as nas

_ATTRIBUTES = {
    nas.ManageUePolicyCommand.TYPE: "uePolicy",
    nas.UePolicyProvisioningReject.TYPE: "uePolicy",
    nas.ManageUePolicyComplete.TYPE: "uePolDelResult",
    nas.ManageUePolicyCommandReject.TYPE: "uePolDelResult",
    nas.UeStateIndication.TYPE: "uePolReq",
    nas.UePolicyProvisioningRequest.TYPE: "uePolReq",
}


def attributes(text: str) -> list[tuple[str, str]]:
    """Each such attribute with its base64, at any depth: an answer may repeat the request."""
    try:
        # As tuples of pairs, objects keep an attribute that is repeated.
        found = list(_search(json.loads(text, object_pairs_hook=tuple, strict=False)))
    except json.JSONDecodeError as error:
        raise ValueError(f"this is not valid JSON: {error}") from None
    except RecursionError:
        raise ValueError("this JSON is nested too deeply") from None
    if not found:
        raise ValueError("this JSON has no uePolicy, uePolDelResult or uePolReq")
    return found


def _search(value: Any) -> Iterator[tuple[str, str]]:
    if isinstance(value, list):
        for item in value:
            yield from _search(item)
    elif isinstance(value, tuple):
        for key, item in value:
            if key not in _ATTRIBUTES.values() or item is None:
                yield from _search(item)
            elif isinstance(item, str):
                yield key, item
            else:
                raise ValueError(f"{key} must be a string of base64")


def write(message: bytes) -> str:
    return json.dumps({_ATTRIBUTES[message[1]]: base64.b64encode(message).decode()})
