"""Requests and answers from their fields. What an unknown HPACK entry hides is worked out."""

import re
import zlib
from contextlib import suppress

from pcf_testbed.capture.frames import Message
from pcf_testbed.wire.exchange import AM_POLICIES, POLICIES, Exchange, Operation
from pcf_testbed.wire.json_body import Json, read_or_empty
from shared.sbi.message import JSON, PROBLEM_JSON, Request, Response
from shared.sbi.multipart import MULTIPART

UNKNOWN = "(unknown)"  # In a URI, for what could not be read.

# Names of fields, by what their values look like.
_LOOKS = {
    ":path": re.compile("/"),
    ":status": re.compile("[1-5][0-9][0-9]$"),
    ":method": re.compile("(DELETE|PUT|PATCH)$"),
    "content-type": re.compile(r"multipart/related|application/[\w+-]+$"),
    "location": re.compile("https?://[^/]+/."),
    "authorization": re.compile("(?i)bearer "),
}
_OF_REQUESTS = (":method", ":scheme", ":path", ":authority")
_BOUNDARY = re.compile(rb"(?:\r\n)?--([ -~]{1,70})\r\n")
_LARGEST_BODY = 1 << 24
_NOT_POLICY = {"pduSessionId", "ascReqData", "monitoredResourceUris"}
_ONLY_AM = {"servAreaRes", "rfsp", "ueAmbr", "allowedSnssais", "smfSelInfo", "ueSliceMbrs"}
_UE_CONTEXT = f"/namf-comm/v1/ue-contexts/{UNKNOWN}/n1-n2-messages"
# The path of a request, by an attribute that only that operation has.
_PATHS = {
    "n1NotifyCallbackUri": f"{_UE_CONTEXT}/subscriptions",
    "n1n2FailureTxfNotifURI": _UE_CONTEXT,
    "uePolDelResult": f"{POLICIES}/{UNKNOWN}/update",
    "uePolTransFailNotif": f"{POLICIES}/{UNKNOWN}/update",
}


def is_request(message: Message) -> bool | None:
    """None if it does not show. `:scheme` is in the static table, so every request has it."""
    if message.fields is None:
        return None
    return any(name in _OF_REQUESTS for name, _ in message.fields)


def exchange_of(message: Message, client: str, server: str) -> Exchange:
    headers, body, inferred = _contents(message, is_answer=False)
    method, path = headers.pop(":method", None), headers.pop(":path", None)
    origin = f"{headers.pop(':scheme', 'http')}://{headers.pop(':authority', server)}"
    if not method:  # GET and POST are in the static table.
        method = "POST" if body else "DELETE"
        inferred.append(":method")
    if not path:
        path = _path(read_or_empty(Request(method, "", headers, body)).json)
        inferred.append(":path")
    if any(name is None for name, _ in message.fields or ()):
        inferred.append("other headers, which are left out")
    request = Request(method, origin + path, headers, body)
    return Exchange(
        client, server, request, message.at, frame=message.frame, inferred=tuple(inferred)
    )


def add_answer(exchange: Exchange, message: Message) -> bool:
    """Return whether the answer could be read."""
    headers, body, inferred = _contents(message, is_answer=True)
    written = headers.pop(":status", "")
    status = int(written) if _LOOKS[":status"].match(written) else None
    if status and status < 200:
        exchange.interim.append(Response(status, headers))
        return True
    exchange.ended_at, exchange.answer_frame = max(message.at, exchange.sent_at), message.frame
    if not status:
        status = _status(exchange, Response(0, headers, body))
        inferred.append(":status")
    is_whole = message.fields is not None and (None, None) not in message.fields
    if not status or (status == 201 and not is_whole and "location" not in headers):
        exchange.no_answer = "There was an answer, whose headers cannot be read in this capture."
        return False
    response = Response(status, headers, body)
    if "content-type" in inferred and status >= 400 and not read_or_empty(response).get("error"):
        headers["content-type"] = PROBLEM_JSON
    exchange.response = response
    exchange.inferred += tuple(f"the answer's {name}" for name in inferred)
    if ":path" in exchange.inferred and exchange.operation is Operation.CREATE:
        _correct_service(exchange, headers.get("location", ""))
    return True


def _contents(message: Message, *, is_answer: bool) -> tuple[dict[str, str], bytes, list[str]]:
    headers, inferred, body = dict[str, str](), list[str](), bytes(message.body)
    for place, (name, value) in enumerate(message.fields or ()):
        if value is None:
            continue
        if name is None:
            fitting = (each for each, looks in _LOOKS.items() if looks.match(value))
            name = next(fitting, "")
            is_misplaced = (name == ":status" and place) or (name == "location" and not is_answer)
            if not name or is_misplaced or name in headers or (name == ":path" and is_answer):
                continue
        headers[name] = f"{headers[name]}, {value}" if name in headers else value
    is_whole = message.fields is not None and all(name for name, _ in message.fields)
    if body.startswith(b"\x1f\x8b"):  # TS 29.500 6.9
        with suppress(zlib.error):
            body = zlib.decompressobj(zlib.MAX_WBITS | 16).decompress(body, _LARGEST_BODY)
            headers.pop("content-encoding", None)
    if body and not is_whole and "content-type" not in headers:
        boundary = _BOUNDARY.match(body)
        headers["content-type"] = (
            f'{MULTIPART}; boundary="{boundary[1].decode()}"' if boundary else JSON
        )
        inferred.append("content-type")
    return headers, body, inferred


def _path(json: Json) -> str:
    if json.keys() & _NOT_POLICY:
        return f"/{UNKNOWN}"
    if path := next((path for name, path in _PATHS.items() if name in json), None):
        return path
    if {"notificationUri", "supi", "suppFeat"} <= json.keys():
        is_am = json.keys() & _ONLY_AM or "am-policy" in str(json["notificationUri"])
        return AM_POLICIES if is_am else POLICIES
    if "resourceUri" in json:
        return f"/{UNKNOWN}/terminate" if "cause" in json else f"/{UNKNOWN}/update"
    return f"/{UNKNOWN}"


def _correct_service(create: Exchange, location: str) -> None:
    """The creates of the two services look alike, but their Locations do not."""
    for wrong, right in ((POLICIES, AM_POLICIES), (AM_POLICIES, POLICIES)):
        if right in location and create.path == wrong:
            old = create.request
            create.request = Request(
                old.method, old.uri.replace(wrong, right), old.headers, old.body
            )
            create.is_am = right == AM_POLICIES


def _status(exchange: Exchange, answer: Response) -> int | None:
    """200, 204, 400, 404 and 500 are in the static table, so it is another."""
    body = read_or_empty(answer)
    if isinstance(status := body.get("status") or body.get("error", "status"), int):
        return status if 300 <= status < 600 else None
    if body.get("suppFeat") is not None and exchange.operation is Operation.CREATE:
        return 201
    if body.get("n1n2NotifySubscriptionId"):
        return 201
    causes = {"N1_N2_TRANSFER_INITIATED": 200, "ATTEMPTING_TO_REACH_UE": 202}
    return causes.get(str(body.get("cause")))
