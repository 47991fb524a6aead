"""Under overload, work that we have taken on goes first. Creates wait, and then are refused."""

import asyncio
from collections import deque
from collections.abc import Callable

BUSY = 96  # Steps under way. Beyond this, creates wait.
MAX_WAITING = 416
MAX_WAIT = 0.5  # Once the oldest create has waited so long, new ones are refused.
GIVE_UP = 1.0  # Then a waiting create is refused: a slow CPU would outlast the caller's timeout.


class Admission:
    """A step waits only for the CPU and the store, so a slow peer never counts as load."""

    def __init__(self, clock: Callable[[], float]) -> None:
        self._clock = clock
        self._steps = 0
        self._is_letting_in = False
        self._last_moved = self._moving_since = 0.0
        self._queue: deque[tuple[float, asyncio.Future[bool]]] = deque()

    @property
    def is_overloaded(self) -> bool:
        return len(self._queue) >= MAX_WAITING or self._first_has_waited(MAX_WAIT)

    async def wait_for_room(self) -> bool:
        """Wait until a create may start. Return False if it has waited too long."""
        if self._steps < BUSY and not self._queue:
            return True
        turn: asyncio.Future[bool] = asyncio.get_running_loop().create_future()
        self._queue.append((self._clock(), turn))
        return await turn

    def step_begins(self) -> None:
        self._steps += 1

    def step_ends(self) -> None:
        self._steps -= 1
        self._let_in_soon()

    def _let_in_soon(self) -> None:
        """Admit creates in the next loop turn, so that responses received meanwhile go first."""
        if self._queue and not self._is_letting_in:
            self._is_letting_in = True
            asyncio.get_running_loop().call_soon(self._let_in)

    def _let_in(self) -> None:
        self._is_letting_in = False
        now = self._clock()
        if now - self._last_moved > MAX_WAIT:  # The store stood still. That says nothing of load.
            self._moving_since = now
        self._last_moved = now
        while now - self._moving_since > GIVE_UP and self._first_has_waited(GIVE_UP):
            self._wake_first(has_room=False)
        if (room := BUSY - self._steps) > 0:
            for _ in range(min(room, len(self._queue))):
                self._wake_first(has_room=True)
            self._let_in_soon()  # In case they take no step.

    def _first_has_waited(self, seconds: float) -> bool:
        return bool(self._queue) and self._clock() - self._queue[0][0] > seconds

    def _wake_first(self, *, has_room: bool) -> None:
        turn = self._queue.popleft()[1]
        if not turn.cancelled():
            turn.set_result(has_room)
