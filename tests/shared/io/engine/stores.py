"""A store in memory that a test can hold up or take away."""

import asyncio

from shared.io.redis.interface import StoreUnavailableError


class Gate:
    """Every commit passes through it."""

    def __init__(self, service):
        self.open = asyncio.Event()
        self.open.set()
        self.delay = 0.0
        self.is_away = False
        self.lose_next_reply = False
        self.hang_after_next = False
        self._hold = None
        self._commit = service.store.commit
        service.store.commit = self._pass

    def hold_next(self):
        """The next commit alone waits, until the event that is returned is set."""
        self._hold = asyncio.Event()
        return self._hold

    async def _pass(self, commit):
        hold, self._hold = self._hold, None
        if hold:
            await hold.wait()
        await self.open.wait()
        if self.delay:
            await asyncio.sleep(self.delay)
        if self.is_away:
            raise StoreUnavailableError("away")
        await self._commit(commit)
        if self.lose_next_reply:
            self.lose_next_reply = False
            raise StoreUnavailableError("no reply")
        if self.hang_after_next:
            self.hang_after_next = False
            await asyncio.Event().wait()
