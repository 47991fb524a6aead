"""Keeping bearer tokens out of whatever is shown."""

import re
from collections.abc import Iterable, Mapping

REMOVED = "[removed]"

_HEADERS = {
    "authorization",
    "proxy-authorization",
    "cookie",
    "set-cookie",
    "3gpp-sbi-access-token",  # TS 29.500 5.2.3.2
    "3gpp-sbi-client-credentials",
    "3gpp-sbi-source-nf-client-credentials",
}
_SHORTEST = 8  # Anything shorter is found in innocent text too.
_JWT = re.compile(r"\beyJ[\w-]{8,}(?:\.[\w-]*){0,4}", re.ASCII)  # Also one that was cut short.
_NAMED = re.compile(r'(access_token(?:=|"\s*:\s*"))[\w.~+/%=-]+', re.ASCII)


class Credentials:
    """Those in the given headers are also removed where a peer quotes them."""

    def __init__(self, seen: Iterable[Mapping[str, str]]) -> None:
        values = {headers[name] for headers in seen for name in _HEADERS & headers.keys()}
        tokens = {value.rpartition(" ")[2] for value in values}
        self._tokens = sorted((t for t in tokens if len(t) >= _SHORTEST), key=len, reverse=True)

    def hide(self, text: str) -> str:
        for token in self._tokens:
            text = text.replace(token, REMOVED)
        return _NAMED.sub(rf"\1{REMOVED}", _JWT.sub(REMOVED, text))

    @staticmethod
    def hide_header(name: str, value: str) -> str:
        if name not in _HEADERS:
            return value
        return f"Bearer {REMOVED}" if value.lower().startswith("bearer ") else REMOVED
