"""What one peer may cost us. The defaults lie well above what network functions send."""

from dataclasses import dataclass

KIB = 1024
MIB = 1024 * KIB


@dataclass(frozen=True, slots=True)
class Limits:
    """Sizes are in octets, times in seconds. After a comment's colon: what happens if exceeded."""

    body: int = MIB  # Of a request or a response: 413, or no answer.
    headers: int = 32 * KIB  # Counted as in RFC 9113 6.5.2: 431, or no answer.
    streams: int = 256  # Open on one connection: REFUSED_STREAM, or another connection.
    abandoned: int = 256  # Handlers that outlive a connection's reset streams: REFUSED_STREAM.
    handlers: int = 8192  # Running in one server: 503, over HTTP/2.
    connections: int = 512  # To one server: GOAWAY, or 503 over HTTP/1.1.
    connections_per_origin: int = 4  # From one client: requests wait for a free stream.
    retries: int = 3  # Of a request that the peer refuses: it counts as not sent.
    # Of a request that only crossed the peer's graceful GOAWAY, or its first SETTINGS: likewise.
    crossings: int = 32
    # On one connection, of unfinished requests: REFUSED_STREAM. Of unread output: it is dropped.
    buffered: int = 16 * MIB
    # To connect, finish a request, take a response or answer a PING: 408, a reset or a close.
    patience: float = 10.0
    idle: float = 300.0  # Without a request on a connection: GOAWAY.
    # Between a connection's PINGs (TS 29.500 5.2.6): one that is in doubt sooner is replaced.
    ping_interval: float = 60.0


DEFAULT_LIMITS = Limits()
