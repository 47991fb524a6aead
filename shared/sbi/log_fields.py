"""What the log says of a request that has failed, be it ours or a peer's."""

import re
from collections.abc import Callable, Mapping
from typing import Any

from shared.sbi.message import PROBLEM_JSON, Response, media_type
from shared.sbi.operation_names import operation_of
from shared.sbi.problem import json_of, member

MAX_TEXT = 400  # Characters of one field. A discovery URI with two PLMN lists fits.
MAX_BODY = 2**16  # No more of a body is read.

Fields = dict[str, Any]
OnRefusal = Callable[[Fields], None]

# A peer may quote our Authorization in its answer, and may put credentials in a callback URI.
_CREDENTIAL = re.compile(
    r"(?i:((?:\bbearer(?: |%20)+|token\"?: ?\"?)(?=[\w.~+/=-]{16})|token=))[\w.~+/=%-]+"
    r"|eyJ[\w-]{8,}(?:\.[\w-]*)*"
    r"|(?<=://)[^/@\s]+(?=@)"
)
_SUPI = re.compile(rb'"supi"\s*:\s*"([^"\\]{1,256})"')


def quoted(text: str, authorization: str = "") -> str:
    """A peer's text, without credentials and of bounded length."""
    if token := authorization.rpartition(" ")[2]:
        text = text.replace(token, "***")
    shown = _CREDENTIAL.sub(r"\1***", text[: 4 * MAX_TEXT])
    if len(shown) <= MAX_TEXT and len(text) <= 4 * MAX_TEXT:
        return shown
    return shown[:MAX_TEXT].rstrip("0123456789") + "..."  # Half an IMSI would escape its mask.


def of_answer(response: Response, authorization: str = "") -> Fields:
    """ProblemDetails, plain or wrapped, an AccessTokenErr (TS 29.510 6.3.5.2.5), or a page."""
    octets = response.body[:MAX_BODY]
    body = json_of(octets)
    problem = wrapped if isinstance(wrapped := member(body, "error"), dict) else body
    page = octets.decode(errors="replace").strip() if body is None else None
    texts = {
        "cause": member(problem, "cause") or member(body, "error"),
        "title": member(problem, "title"),
        "detail": member(problem, "detail") or member(body, "error_description") or page,
        "invalid_params": _invalid_params(member(problem, "invalidParams")),
        "server": response.headers.get("server"),
    }
    return {"status": response.status} | _quoted_texts(texts, authorization)


def of_refusal(
    method: str,
    target: str,
    headers: Mapping[str, str],
    client: str | None,
    answer: Response | str,
    body: bytes = b"",
) -> Fields:
    """`answer` is our error response, or else the reason why we have given none."""
    path = target.partition("?")[0]
    supi = _SUPI.search(body, 0, MAX_BODY)
    fields: Fields = {
        "supi": supi and supi[1].decode(errors="replace"),
        "operation": method and operation_of(method, path),
        "peer": headers.get("user-agent"),
        "client": client,
        "method": method,
        "path": path,
    }
    fields = _quoted_texts(fields)
    if isinstance(answer, str):
        return fields | {"reason": quoted(answer)}
    problem = json_of(answer.body) if media_type(answer.headers) == PROBLEM_JSON else None
    texts = {"cause": member(problem, "cause"), "reason": member(problem, "detail")}
    return fields | {"status": answer.status} | _quoted_texts(texts)


def _quoted_texts(texts: Mapping[str, object], authorization: str = "") -> Fields:
    return {
        name: quoted(text, authorization)
        for name, text in texts.items()
        if text and isinstance(text, str)
    }


def _invalid_params(params: object) -> str:
    entries = params[:10] if isinstance(params, list) else []
    pairs = ([member(each, "param"), member(each, "reason")] for each in entries)
    said = (": ".join(text for text in pair if isinstance(text, str)) for pair in pairs)
    return "; ".join(filter(None, said))
