"""The unit of speed: an ASGI handler under Hypercorn with uvloop, which only answers 201."""

import sys
from collections.abc import Awaitable, Callable
from typing import Any

import uvloop
from hypercorn.asyncio import serve
from hypercorn.config import Config


async def app(
    scope: Any, receive: Callable[[], Awaitable[Any]], send: Callable[[Any], Awaitable[None]]
) -> None:
    if scope["type"] == "http":
        while (await receive()).get("more_body"):
            pass
        await send({"type": "http.response.start", "status": 201, "headers": []})
        await send({"type": "http.response.body", "body": b""})


if __name__ == "__main__":
    # By default Hypercorn would close each connection after 1,000 requests.
    config = Config.from_mapping(bind=sys.argv[1], keep_alive_max_requests=sys.maxsize)
    uvloop.run(serve(app, config))
