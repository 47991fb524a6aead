"""Within a replica, steps on one record run one at a time, which avoids commit conflicts."""

import asyncio
from collections import deque


class KeyLocks:
    """A lock for each key, which costs next to nothing while nobody has to wait."""

    def __init__(self) -> None:
        self._waiting: dict[str, deque[asyncio.Future[None]]] = {}

    def is_locked(self, key: str) -> bool:
        return key in self._waiting

    async def acquire(self, key: str) -> None:
        if key not in self._waiting:
            self._waiting[key] = deque()
            return
        turn = asyncio.get_running_loop().create_future()
        self._waiting[key].append(turn)
        try:
            await turn
        except asyncio.CancelledError:
            if not turn.cancelled():  # The lock had just been handed to us.
                self.release(key)
            raise

    def release(self, key: str) -> None:
        waiting = self._waiting[key]
        while waiting:
            if not (turn := waiting.popleft()).cancelled():
                turn.set_result(None)
                return
        del self._waiting[key]
