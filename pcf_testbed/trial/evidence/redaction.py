"""A copy of a run without its secrets. Every file is made from that one copy, so they agree."""

import base64
import json
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import Any, TypeVar
from urllib.parse import quote, unquote

from pcf_testbed.trial.evidence.credentials import Credentials
from pcf_testbed.trial.results import CaseResult, Run, TrialFinding
from pcf_testbed.wire import json_body
from pcf_testbed.wire.exchange import Exchange, Operation, split_uri
from pcf_testbed.wire.json_body import read_or_empty
from pcf_testbed.wire.trace import Event, OverTheAir, Responded, Sent, Trace
from shared.sbi.message import Request, Response
from shared.sbi.multipart import BodyPart
from shared.step.record import key_for_supi

# The forms of SUPI, SUCI, GPSI and PEI (TS 29.571 5.3.2), and those of IMS, which the header
# 3gpp-Sbi-Correlation-Info may hold (TS 29.500 5.2.3.3.4).
_IDENTITY = re.compile(
    r"(?:imsi|msisdn|imei|imeisv)-[0-9]{5,}(?:x+[0-9]+)?"
    r"|(?<![A-Za-z])(?:nai|gci|gli|extid|suci|5g-guti)-[\w.%@!+=~-]{4,}[\w=]"
    r"|(?<![A-Za-z])imp[iu]-[\w.%@!+=~:-]{4,}[\w=]"
    r"|(?<![A-Za-z])(?:mac|eui)(?:-[0-9a-f]{2}){6,8}",
    re.IGNORECASE,
)
# A vendor's own attribute or header, such as servedMsisdn or x-imei, may hold one bare.
_ATTRIBUTE = re.compile(
    r"(.*(supi|suci|gpsi|imsi|msisdn|imei|imeisv)|(.*[-_])?(pei|ueid))(s|list)?", re.IGNORECASE
)
_CHANGE = re.compile(r"(?:answer: )?(?:header |attribute )?(\S+)(?: was added)?: (.*)")
_KIND = re.compile(r"(?:imsi-[0-9]{5}|[a-z]{3,6}-)?")
_PLAIN_WORDS = re.compile(r"(?:[A-Za-z_.-]|[nN][12]|[vV][12]|5[gG])*")
_ALIAS = re.compile("-[0-9]*x+[0-9]+$")
_HEX = re.compile("[0-9a-f]{8,}")
_SHORTEST = 8  # Of a text that is replaced wherever it stands.
_UNMISTAKABLE = 12  # So many digits are not in a longer number by chance.


class Identities:
    """Aliases for subscriber identities, and for identifiers that may be derived from them.

    An alias is a serial number, so nothing can be computed back from it. That of an identity has
    the identity's length, so that a NAS message which holds one stays well formed. `home` is the
    MCC and MNC, which an IMSI keeps. Those that share `serials` give the same aliases.
    """

    def __init__(
        self,
        supis: Iterable[str],
        exchanges: Iterable[Exchange],
        home: str,
        serials: dict[str, int] | None = None,
    ) -> None:
        self._home = f"imsi-{home}"
        self._serials = {} if serials is None else serials
        self._aliases: dict[str, str] = {}
        self._digests: set[str] = set()
        for supi in supis:
            self._learn_identity(supi)
        for exchange in exchanges:
            self._learn_from(exchange)
        self._known = sorted(self._aliases, key=len, reverse=True)

    def hide(self, text: str) -> str:
        for known in self._known:
            if known in text:
                stands_alone = known.isdecimal() and len(known) < _UNMISTAKABLE
                pattern = f"(?<![0-9]){known}(?![0-9])" if stands_alone else re.escape(known)
                text = self._aliases[known].join(re.split(pattern, text))
        return _HEX.sub(self._hide_digest, _IDENTITY.sub(self._hide_unknown, text))

    def _hide_unknown(self, match: re.Match[str]) -> str:
        return match[0] if _ALIAS.search(match[0]) else self._alias(match[0])

    def _hide_digest(self, match: re.Match[str]) -> str:
        """Ours start with a digest of the SUPI, and a quotation may end anywhere in it."""
        return self._opaque(match[0]) if match[0][:_SHORTEST] in self._digests else match[0]

    def _learn_from(self, exchange: Exchange) -> None:
        self._learn_identity(exchange.supi or "")
        self._learn_uri(exchange.request.uri)
        for message in messages_of(exchange):
            if location := message.headers.get("location"):
                self._learn_uri(location, names_resource=exchange.operation is Operation.CREATE)
            for name, text in [*message.headers.items(), *_texts(read_or_empty(message).json)]:
                self._learn_text(name, text)
        for change in (change for hop in exchange.hops for change in hop.changes):
            for name, text in _changed_texts(change):
                self._learn_text(name, text)

    def _learn_text(self, name: str, text: str) -> None:
        if _ATTRIBUTE.fullmatch(name):
            self._learn_identity(text)
        elif name == "path" or text.startswith(("http://", "https://")):
            self._learn_uri(text)
        for identity in _IDENTITY.findall(text):
            self._learn_identity(unquote(identity))

    def _learn_identity(self, identity: str) -> None:
        if len(identity) < _SHORTEST or identity in self._aliases or not identity.isprintable():
            return
        alias = self._alias(identity)
        self._aliases |= {quote(identity, safe=""): alias, identity: alias}
        self._digests.add(key_for_supi("", identity)[1 : 1 + _SHORTEST])
        for start in (identity.find("-") + 1, len(self._kept(identity))):  # Bare, and the MSIN.
            if len(identity[start:]) >= _SHORTEST:
                self._aliases.setdefault(identity[start:], alias[start:])

    def _learn_uri(self, uri: str, *, names_resource: bool = False) -> None:
        """Nobody can tell how a peer makes its identifiers, so every long one is hidden."""
        origin, path = split_uri(uri)
        for piece in re.split("[/?&=]", uri.removeprefix(origin)):
            for identity in _IDENTITY.findall(piece):
                self._learn_identity(unquote(identity))
            rest = _IDENTITY.sub("", piece)
            is_id = names_resource and path.endswith(piece)
            if len(rest) >= _SHORTEST and (is_id or not _PLAIN_WORDS.fullmatch(rest)):
                self._aliases.setdefault(piece, self._opaque(piece))

    def _alias(self, identity: str) -> str:
        kept = self._kept(identity)
        room = len(identity.encode(errors="replace")) - len(kept)
        return kept + f"x{self._serial(identity)}".rjust(room, "x")

    def _kept(self, identity: str) -> str:
        kind = _KIND.match(identity)
        return max(kind[0] if kind else "", self._home * identity.startswith(self._home), key=len)

    def _opaque(self, identifier: str) -> str:
        return f"masked-{self._serial(identifier)}"

    def _serial(self, text: str) -> int:
        return self._serials.setdefault(text, len(self._serials) + 1)


def messages_of(exchange: Exchange) -> list[Request | Response]:
    answers = (*exchange.interim, exchange.response, exchange.given)
    return [exchange.request, *filter(None, answers)]


def _texts(root: object) -> Iterator[tuple[str, str]]:
    """Each string and whole number of a JSON value, with the name of its attribute."""
    waiting = [("", root)]
    while waiting:
        name, value = waiting.pop()
        if isinstance(value, dict):
            waiting += value.items()
        elif isinstance(value, list):
            waiting += ((name, item) for item in value)
        elif isinstance(value, str | int):
            yield name, str(value)


def _changed_texts(change: str) -> Iterator[tuple[str, str]]:
    """What a proxy has written stands only in the changes of a hop."""
    if match := _CHANGE.fullmatch(change):
        for value in match[2].split(" became "):
            try:
                yield from _texts({match[1]: json.loads(value)})
            except (RecursionError, ValueError):
                yield match[1], value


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
        about={name: redactor.text(value) for name, value in run.about.items()},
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
            notes=tuple(
                replace(note, text=self.text(note.text), exchange=self._exchange(note.exchange))
                for note in case.notes
            ),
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
                return Responded(
                    at, self._exchange(exchange), response and self._response(response)
                )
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
                hops=tuple(
                    hop._replace(changes=tuple(map(self.text, hop.changes)))
                    for hop in exchange.hops
                ),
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
        body = json_body.read_or_empty(message)
        text = json.dumps(body.json, ensure_ascii=False)
        root = json.loads(self.text(text))
        root |= {name: self._base64(root[name]) for name in _BASE64_NAS if name in root}
        if json.dumps(root, ensure_ascii=False) == text:
            return message
        n1 = body.get("n1MessageContainer", "n1MessageContent", "contentId")
        parts = [
            BodyPart(name, json_body.NAS if name == n1 else json_body.NGAP, data)
            for name, data in body.parts.items()
        ]
        content_type, octets = json_body.write(root, parts)
        headers = {**message.headers, **content_type} if parts else message.headers
        return replace(message, headers=headers, body=octets)

    def _base64(self, value: Any) -> Any:
        with suppress(TypeError, ValueError):
            octets = base64.b64decode(value, validate=True)
            if (hidden := self._octets(octets)) != octets:
                return base64.b64encode(hidden).decode()
        return value
