"""A copy of a run without its secrets. Every file is made from that one copy, so they agree."""

import base64
import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import Any, TypeVar

from pcf_testbed.trial.evidence.credentials import Credentials
from pcf_testbed.trial.evidence.identities import Identities, messages_of
from pcf_testbed.trial.results import CaseResult, TrialFinding, Run
from pcf_testbed.wire import bodies
from pcf_testbed.wire.exchange import Exchange
from pcf_testbed.wire.record import Responded, Event, OverTheAir, Sent, Trace
from shared.sbi.message import Request, Response
from shared.sbi.multipart import BodyPart

M = TypeVar("M", Request, Response)

_BASE64_NAS = ("uePolicy", "uePolDelResult", "uePolReq")


def redacted(run: Run, *, mask: bool) -> Run:
    exchanges = [exchange for case in run.cases for exchange in case.trace]
    identities = None
    if mask:
        supis = (supi for case in run.cases for supi in case.supis)
        home = run.settings.get("home PLMN", "").replace("-", "")
        identities = Identities(supis, exchanges, home)
    redactor = Redactor(exchanges, identities)
    return replace(
        run,
        target=run.target and redactor.text(run.target),
        settings={name: redactor.text(value) for name, value in run.settings.items()},
        cases=tuple(map(redactor.case, run.cases)),
    )


class Redactor:
    """What has nothing to hide keeps its octets."""

    def __init__(self, exchanges: list[Exchange], identities: Identities | None = None) -> None:
        self._credentials = Credentials(m.headers for e in exchanges for m in messages_of(e))
        self._identities = identities
        self._exchanges: dict[Exchange, Exchange] = {}
        self._responses: dict[int, Response] = {}  # A trace tells answers apart by identity.
        self.text = cache(self._text)

    def case(self, case: CaseResult) -> CaseResult:
        return replace(
            case,
            id=self.text(case.id),
            title=self.text(case.title),
            reason=self.text(case.reason),
            supis=tuple(map(self.text, case.supis)),
            findings=tuple(map(self._finding, case.findings)),
            trace=self.trace(case.trace),
        )

    def trace(self, trace: Trace) -> Trace:
        copy = Trace()
        copy.events = list(map(self._event, trace.events))
        return copy

    def _text(self, text: str) -> str:
        text = self._credentials.hide(text)
        return self._identities.hide(text) if self._identities else text

    def _octets(self, octets: bytes) -> bytes:
        return self.text(octets.decode(errors="surrogateescape")).encode(errors="surrogateescape")

    def _finding(self, finding: TrialFinding) -> TrialFinding:
        return replace(
            finding,
            expected=self.text(finding.expected),
            seen=self.text(finding.seen),
            exchange=finding.exchange and self._exchange(finding.exchange),
        )

    def _event(self, event: Event) -> Event:
        match event:
            case Sent(at, exchange):
                return Sent(at, self._exchange(exchange))
            case Responded(at, exchange, response):
                return Responded(at, self._exchange(exchange), response and self._response(response))
            case OverTheAir():
                return replace(event, supi=self.text(event.supi), nas=self._octets(event.nas))

    def _exchange(self, exchange: Exchange) -> Exchange:
        if exchange not in self._exchanges:
            request = self._message(exchange.request)
            self._exchanges[exchange] = replace(
                exchange,
                request=replace(request, uri=self.text(request.uri)),
                supi=exchange.supi and self.text(exchange.supi),
                interim=list(map(self._response, exchange.interim)),
                response=exchange.response and self._response(exchange.response),
                given=exchange.given and self._response(exchange.given),
                no_answer=exchange.no_answer and self.text(exchange.no_answer),
            )
        return self._exchanges[exchange]

    def _response(self, response: Response) -> Response:
        if id(response) not in self._responses:
            self._responses[id(response)] = self._message(response)
        return self._responses[id(response)]

    def _message(self, message: M) -> M:
        headers = self._headers(message.headers)
        # Nothing can be found in a compressed body, and Wireshark would unpack it.
        is_packed = headers.get("content-encoding", "").lower() not in ("", "identity")
        body = b"" if is_packed and self._identities else self._octets(message.body)
        copy = replace(message, headers=headers, body=body)
        with suppress(RecursionError, ValueError):
            copy = self._without_encoded(copy)
        if "content-length" in headers and len(copy.body) != len(message.body):
            copy = replace(copy, headers={**copy.headers, "content-length": str(len(copy.body))})
        return copy

    def _headers(self, headers: Mapping[str, str]) -> dict[str, str]:
        return {
            self.text(name): self.text(Credentials.hide_header(name, value))
            for name, value in headers.items()
        }

    def _without_encoded(self, message: M) -> M:
        """Write the body anew if JSON escapes or base64 have kept a secret from being seen."""
        body = bodies.read_or_empty(message)
        text = json.dumps(body.json, ensure_ascii=False)
        root = json.loads(self.text(text))
        root |= {name: self._base64(root[name]) for name in _BASE64_NAS if name in root}
        if json.dumps(root, ensure_ascii=False) == text:
            return message
        n1 = body.get("n1MessageContainer", "n1MessageContent", "contentId")
        parts = [
            BodyPart(name, bodies.NAS if name == n1 else bodies.NGAP, data)
            for name, data in body.parts.items()
        ]
        content_type, octets = bodies.write(root, parts)
        headers = {**message.headers, **content_type} if parts else message.headers
        return replace(message, headers=headers, body=octets)

    def _base64(self, value: Any) -> Any:
        with suppress(TypeError, ValueError):
            octets = base64.b64decode(value, validate=True)
            if (hidden := self._octets(octets)) != octets:
                return base64.b64encode(hidden).decode()
        return value
