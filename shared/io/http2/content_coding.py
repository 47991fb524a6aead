"""Decoding a response that the peer has compressed (TS 29.500 6.9.2.2)."""

import zlib

from shared.sbi.message import Response

_GZIP = (["gzip"], ["x-gzip"])  # RFC 9110 8.4.1.3
_GZIP_FORMAT = 16 + zlib.MAX_WBITS
_MAX_MEMBERS = 16  # A gzip file is a series of members (RFC 1952 2.2), and nearly always of one.


def decoded(response: Response, limit: int) -> Response:
    """The response as if it had never been gzipped. Raises ValueError.

    We send no Accept-Encoding, which leaves a peer free to compress (RFC 9110 12.5.3).
    """
    stated = response.headers.get("content-encoding")
    if not stated or not response.body:
        return response
    codings = [name for name in stated.lower().replace(",", " ").split() if name != "identity"]
    if codings not in _GZIP:
        return response
    body = _gunzip(response.body, limit)
    headers = {**response.headers, "content-length": str(len(body))}
    del headers["content-encoding"]
    return Response(response.status, headers, body)


def _gunzip(packed: bytes, limit: int) -> bytes:
    body = b""
    for _ in range(_MAX_MEMBERS):
        member = zlib.decompressobj(_GZIP_FORMAT)
        try:
            body += member.decompress(packed, limit + 1 - len(body))
        except zlib.error as error:
            raise ValueError(f"its body is not gzip ({error})") from None
        if len(body) > limit:
            raise ValueError(f"its body inflates to more than {limit} octets")
        if not member.eof:
            raise ValueError("its gzip body breaks off")
        if not (packed := member.unused_data):
            return body
    raise ValueError(f"its gzip body has more than {_MAX_MEMBERS} members")
