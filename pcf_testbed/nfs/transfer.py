"""Reading Namf_Communication requests, and refusing transfers (TS 29.518 5.2.2.3)."""

from dataclasses import dataclass, replace

from pcf_testbed.nfs.core_flavors import STANDARD, AmfHabits
from pcf_testbed.nfs.nf import present
from pcf_testbed.wire.json_body import NAS, NGAP, JsonBody, bad_attribute, read, respond
from shared.sbi.message import JSON, Request, Response
from shared.sbi.problem import ProblemError

_N2_CONTENTS = {
    "V2X": ("v2xInfo", "n2Pc5Pol"),
    "PROSE": ("proseInfo", "n2Pc5ProSePol"),
    "A2X": ("a2xInfo", "n2Pc5Pol"),
    "RSPP": ("rslpInfo", "n2Pc5RslpPol"),
}


@dataclass(frozen=True, slots=True)
class Transfer:
    n1: bytes | None
    n2: tuple[str, bytes] | None  # The information class, and the NGAP element.
    failure_uri: str | None


def read_transfer(request: Request, habits: AmfHabits = STANDARD.amf) -> Transfer:
    """Accept only UE policy and N2 PC5 policy. Raises ProblemError."""
    content_type = request.headers.get("content-type", "")
    if habits.finds_json_anywhere_in_content_type and JSON in content_type:
        request = replace(request, headers={"content-type": JSON})
    body = read(request)
    if "pduSessionId" in body.json:
        raise bad_attribute(("pduSessionId",), "has no place here", "OPTIONAL_IE_INCORRECT")
    n1 = n2 = None
    if "n2InfoContainer" in body.json:
        if not habits.carries_n2_policy:
            raise ProblemError(501, "NOT_IMPLEMENTED", "This AMF carries no N2 policy.")
        kind = body.require(str, "n2InfoContainer", "n2InformationClass")
        if kind not in _N2_CONTENTS:
            raise bad_attribute(("n2InfoContainer", "n2InformationClass"), "is of no PC5 policy")
        n2 = kind, _part(request, body, NGAP, "n2InfoContainer", *_N2_CONTENTS[kind], "ngapData")
    if "n1MessageContainer" in body.json or n2 is None:
        _require_updp(body, "n1MessageContainer", "n1MessageClass")
        n1 = _part(request, body, NAS, "n1MessageContainer", "n1MessageContent")
        n1 = n1[: habits.part_limit]
    notified = "n1n2FailureTxfNotifURI" in body.json
    return Transfer(n1, n2, _uri(body, "n1n2FailureTxfNotifURI") if notified else None)


def read_subscription(request: Request) -> str:
    """Return the callback URI. Raises ProblemError."""
    body = read(request)
    _require_updp(body, "n1MessageClass")
    return _uri(body, "n1NotifyCallbackUri")


def transfer_error(status: int, cause: str, retry_after: int | None = None) -> Response:
    """An N1N2MessageTransferError, which goes with 409 and 504."""
    details = None if retry_after is None else {"retryAfter": retry_after}
    error = {"status": status, "cause": cause}
    return respond(status, present({"error": error, "errInfo": details}))


def _require_updp(body: JsonBody, *path: str) -> None:
    if body.require(str, *path) != "UPDP":
        raise bad_attribute(path, "is not UPDP")


def _part(request: Request, body: JsonBody, content_type: str, *path: str) -> bytes:
    octets = body.part(*path)
    if content_type.encode() not in request.body.lower():
        raise bad_attribute(path, f"names a part that is not {content_type}")
    return octets


def _uri(body: JsonBody, name: str) -> str:
    uri = body.require(str, name)
    if not uri.startswith(("http://", "https://")):
        raise bad_attribute((name,), "is not an absolute URI")
    return uri
