"""Taking apart URIs that peers give us. Nothing here raises on a bad one."""

import re
from urllib.parse import urljoin

_ABSOLUTE = re.compile(
    r"(?P<origin>(?i:(?P<scheme>https?://)(?P<host>[\w.-]+|\[[0-9a-f:.]+\]))(?P<port>:[0-9]{1,5})?)"
    r"(?P<rest>[/?][!-~]*)?",
    re.ASCII,
)


def origin(uri: str) -> str:
    """Scheme and authority, or nothing if the URI cannot be called."""
    match = _ABSOLUTE.fullmatch(uri)
    return match["origin"] if match else ""


def endpoint(uri: str) -> tuple[str, str, int]:
    """Scheme, host and port, spelt in one way only. They are empty if the URI cannot be called."""
    match = _ABSOLUTE.fullmatch(uri)
    if not match:
        return "", "", 0
    scheme = match["scheme"].lower().removesuffix("://")
    port = int(match["port"][1:]) if match["port"] else 443 if scheme == "https" else 80
    return scheme, match["host"].lower().strip("[]").removesuffix("."), port


def split(uri: str, service: str) -> tuple[str, str]:
    """The apiRoot and the rest. Without the name of a service, the apiRoot is the origin."""
    start = len(origin(uri))
    at = max(uri.find(f"/{service}/", start), start) if service else start
    return uri[:at], uri[at:]


def resolve(base: str, reference: str) -> str:
    """The callable URI that a `Location` means, or nothing."""
    if origin(reference):
        return reference
    try:
        uri = urljoin(base, reference)
    except ValueError:
        return ""
    return uri if reference and origin(uri) else ""


def with_host(uri: str, host: str) -> str:
    """An alternate address has no port, so the URI keeps its own (TS 29.525 4.2.4.2)."""
    match = _ABSOLUTE.fullmatch(uri)
    if not match:
        return ""
    literal = f"[{host}]" if ":" in host else host
    return uri[: match.start("host")] + literal + uri[match.end("host") :]
