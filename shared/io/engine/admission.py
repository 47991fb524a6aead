"""Under overload, work that we have taken on goes first. Creates wait, and then are refused.

Among creates, the message priority decides (TS 29.500 6.8.6). None stands for the default.
"""

import asyncio
import math
from collections import deque
from collections.abc import Callable

from shared.config.settings import Settings
from shared.sbi.overload import DEFAULT_PRIORITY, write_oci

BUSY = 96  # Steps under way. Beyond this, creates wait.
MAX_WAITING = 416
MAX_WAIT = 0.5  # Once the oldest create has waited so long, new ones are refused.
GIVE_UP = 1.0  # Then a waiting create is refused: a slow CPU would outlast the caller's timeout.
OCI_VALIDITY = 3
MAX_REDUCTION = 90  # Some requests must come, for their answers to say that the overload is over.

_Queue = deque[tuple[float, asyncio.Future[bool]]]


class Admission:
    """A step waits only for the CPU and the store, so a slow peer never counts as load."""

    def __init__(self, clock: Callable[[], float]) -> None:
        self._clock = clock
        self._steps = 0
        self._is_letting_in = False
        self._last_moved = self._moving_since = 0.0
        self._queues: dict[int, _Queue] = {}  # By priority. None is empty.
        self.has_shed = False  # Lately, so that `oci` has something to say.
        self._admitted = self._shed = 0  # Since `_oci` was written.
        self._oci, self._oci_second, self._shed_at = "", 0, 0.0

    def is_overloaded(self, priority: int | None) -> bool:
        """Only the creates that would go before this one count."""
        own = DEFAULT_PRIORITY if priority is None else priority
        ahead = [queue for each, queue in self._queues.items() if each <= own]
        is_slow = any(self._clock() - queue[0][0] > MAX_WAIT for queue in ahead)
        return is_slow or sum(map(len, ahead)) >= MAX_WAITING

    async def wait_for_room(self, priority: int | None) -> bool:
        """Wait until a create may start. Return False if it has waited too long."""
        if self._steps >= BUSY or self._queues:
            turn: asyncio.Future[bool] = asyncio.get_running_loop().create_future()
            own = DEFAULT_PRIORITY if priority is None else priority
            self._queues.setdefault(own, deque()).append((self._clock(), turn))
            if not await turn:
                return False
        self._admitted += 1
        return True

    def on_shed(self) -> None:
        if not self.has_shed:  # With no history, ask for the least.
            self.has_shed, self._admitted, self._shed, self._oci_second = True, 9, 0, 0
        self._shed += 1
        self._shed_at = self._clock()

    def oci(self, settings: Settings) -> str:
        """Ask for the reduction that we have lately made ourselves (TS 29.500 6.4.3.4).

        The element changes at most once a second, which is what its timestamp can show. Once we
        shed no more it is not renewed, and the peers let it expire.
        """
        second = int(self._clock())
        if second != self._oci_second:
            if not self._shed or self._clock() - self._shed_at > OCI_VALIDITY:
                self.has_shed, self._oci = False, ""
                return ""
            tenths = math.ceil(10 * self._shed / (self._shed + self._admitted))
            reduction = min(10 * tenths, MAX_REDUCTION)
            self._oci = write_oci(second, OCI_VALIDITY, reduction, settings.instance_id)
            self._oci_second, self._admitted, self._shed = second, 0, 0
        return self._oci

    def step_begins(self) -> None:
        self._steps += 1

    def step_ends(self) -> None:
        self._steps -= 1
        self._let_in_soon()

    def _let_in_soon(self) -> None:
        """Admit creates in the next loop turn, so that responses received meanwhile go first."""
        if self._queues and not self._is_letting_in:
            self._is_letting_in = True
            asyncio.get_running_loop().call_soon(self._let_in)

    def _let_in(self) -> None:
        self._is_letting_in = False
        now = self._clock()
        if now - self._last_moved > MAX_WAIT:  # The store stood still. That says nothing of load.
            self._moving_since = now
        self._last_moved = now
        if now - self._moving_since > GIVE_UP:
            for priority, queue in list(self._queues.items()):
                while queue and now - queue[0][0] > GIVE_UP:
                    self._wake_first(priority, has_room=False)
        if (room := BUSY - self._steps) > 0:
            while room and self._queues:
                self._wake_first(min(self._queues), has_room=True)
                room -= 1
            self._let_in_soon()  # In case they take no step.

    def _wake_first(self, priority: int, *, has_room: bool) -> None:
        turn = self._queues[priority].popleft()[1]
        if not self._queues[priority]:
            del self._queues[priority]
        if not turn.cancelled():
            turn.set_result(has_room)
