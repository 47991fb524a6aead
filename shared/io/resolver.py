"""Name lookups that cannot hold each other up.

A loop's own lookups share a few threads, so a few names that hang would stop all the others.
"""

import asyncio
import socket
import threading
from contextlib import suppress
from functools import partial
from typing import Any

MAX_LOOKUPS = 256  # Beyond so many at once, only names that have resolved before are looked up.
_MAX_KNOWN = 4096


class Resolver:
    """Each name has one thread, which all who ask for that name share."""

    def __init__(self) -> None:
        self._loop = asyncio.get_running_loop()
        self._running: dict[tuple[Any, ...], asyncio.Future[Any]] = {}
        self._known: dict[str, None] = {}

    def install(self) -> None:
        """The loop keeps its threads for the connections that it opens by name: those to Redis."""
        self._loop.getaddrinfo = self.getaddrinfo  # type: ignore[method-assign,assignment]

    async def getaddrinfo(self, host: str, port: int | None, **options: int) -> Any:
        query = (host, port, *options.items())
        if query not in self._running:
            if len(self._running) >= MAX_LOOKUPS and host not in self._known:
                raise socket.gaierror(socket.EAI_AGAIN, f"{MAX_LOOKUPS} name lookups are under way")
            # A daemon, so that a lookup that hangs does not delay our exit.
            work = partial(self._look_up, query, options)
            threading.Thread(target=work, name="resolver", daemon=True).start()
            self._running[query] = self._loop.create_future()
        outcome = await asyncio.shield(self._running[query])
        if isinstance(outcome, Exception):
            raise outcome
        return outcome

    def _look_up(self, query: tuple[Any, ...], options: dict[str, int]) -> None:
        outcome: object
        try:
            outcome = socket.getaddrinfo(query[0], query[1], **options)
        except Exception as error:
            outcome = error
        with suppress(RuntimeError):  # The loop has closed.
            self._loop.call_soon_threadsafe(self._finish, query, outcome)

    def _finish(self, query: tuple[Any, ...], outcome: object) -> None:
        self._running.pop(query).set_result(outcome)
        if not isinstance(outcome, Exception):
            self._known.pop(query[0], None)
            self._known[query[0]] = None
            if len(self._known) > _MAX_KNOWN:
                del self._known[next(iter(self._known))]
