"""The time by which timers and leases run."""

import time

# While it is ahead of the system's clock, it runs at this pace until the two meet again.
CATCH_UP_PACE = 0.8


class SteadyClock:
    """Seconds since 1970 that never run backwards.

    Due times are stored as dates, so a system clock that is set back would put off every retry.
    """

    def __init__(self) -> None:
        self._now, self._read_at = time.time(), time.monotonic()

    def __call__(self) -> float:
        read_at = time.monotonic()
        self._now = max(time.time(), self._now + (read_at - self._read_at) * CATCH_UP_PACE)
        self._read_at = read_at
        return self._now

    @property
    def lead(self) -> float:
        """How far it is ahead of the system's clock."""
        return self() - time.time()

    def advance_to(self, moment: float) -> None:
        self._now = max(self(), moment)
