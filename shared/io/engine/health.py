"""Whether one address of a peer can be sent to, as this replica has learnt from its own requests.

Times are those of the event loop, which no setting of the clock moves.
"""

import asyncio
import math
from collections.abc import Callable
from typing import Literal

from shared.sbi import log_fields
from shared.sbi.message import NoAnswerError, NotSentError, Response
from shared.sbi.problem import read_refusal, read_retry_after
from shared.step.step import Note

State = Literal["up", "down", "unknown"]

FAILURES = 3  # In a row, and of different UEs unless a partner could not be reached.
PROBE_PAUSE = 2.0  # After a failure.
PROBE_PATIENCE = 5.0  # After a probe that is still unanswered.
LONGEST_HOLD = 30.0  # For Retry-After.
MAX_SUSPECTS = 4096


def loop_time() -> float:
    return asyncio.get_running_loop().time()


class Health:
    """`about` names the peer in the log."""

    def __init__(
        self, about: dict[str, str], report: Callable[[Note], None], clock: Callable[[], float]
    ) -> None:
        self.state: State = "unknown"
        self.last_error: str | None = None
        self.last_error_at: float | None = None
        self.held_until = 0.0
        self.answered_at = self.down_since = -math.inf
        self._about, self._report, self._clock = about, report, clock
        self._probe_at = 0.0
        self._failures = 0
        self._failing: set[str] = set()  # The senders that have failed since the last success.
        # Those that failed while others then succeeded. The fault may be their own.
        self._suspects: dict[str, None] = {}

    def is_unavailable(self, now: float) -> bool:
        return self.state == "down" or now < self.held_until

    @property
    def next_attempt(self) -> float:
        return max(self.held_until, self._probe_at if self.state == "down" else 0.0)

    def has_failed(self, sender: str) -> bool:
        return sender in self._failing or sender in self._suspects

    def on_attempt(self, now: float) -> None:
        if self.state == "down":
            self._probe_at = now + PROBE_PATIENCE

    def on_attempt_withdrawn(self) -> None:
        self._probe_at = 0.0

    def on_outcome(self, sender: str, outcome: Response | NoAnswerError, now: float) -> None:
        """`sender` is whom the request was about, such as the key of a UE's record."""
        error: str | None
        if isinstance(outcome, NoAnswerError):
            answer, error = outcome.from_proxy, log_fields.quoted(str(outcome))
        else:
            answer, error = outcome, _error_in(outcome)
        if error is None:
            self.answered_at = now
            self._on_success(sender)
            return
        self.last_error, self.last_error_at = error, self._clock()
        if answer and (seconds := hold_asked(answer, self._clock())):
            self._hold(seconds, now)
        # What was never sent cannot be at fault. But it may be the NRF that hides an NF of ours.
        is_unreached = isinstance(outcome, NotSentError) and "plmn" in self._about
        self._on_failure(sender, is_unreached, now)

    def _hold(self, seconds: float, now: float) -> None:
        if now >= self.held_until:
            self._report(Note("peer_overloaded", True, self._about | {"seconds": seconds}))
        self.held_until = max(self.held_until, now + seconds)

    def _on_success(self, sender: str) -> None:
        if self.state == "down":
            self._report(Note("peer_up", False, dict(self._about)))
        self.state, self._failures = "up", 0
        if self._failing or self._suspects:
            self._suspects |= dict.fromkeys(sorted(self._failing))
            self._failing.clear()
            self._suspects.pop(sender, None)
            while len(self._suspects) > MAX_SUSPECTS:
                del self._suspects[next(iter(self._suspects))]

    def _on_failure(self, sender: str, is_unreached: bool, now: float) -> None:
        if sender not in self._suspects and (is_unreached or sender not in self._failing):
            self._failures += 1
            if len(self._failing) < MAX_SUSPECTS:
                self._failing.add(sender)
        if self.state != "down" and self._failures >= FAILURES:
            self.state, self.down_since, self._probe_at = "down", now, math.inf
            self._report(Note("peer_down", True, self._about | {"reason": self.last_error}))
        self._probe_at = min(self._probe_at, now + PROBE_PAUSE)


def hold_asked(response: Response, now: float) -> float:
    """For how long all traffic to the sender is to wait (TS 29.500 6.4.2.2, 6.4.2.3)."""
    if response.status not in (429, 503):
        return 0
    return min(read_retry_after(response.headers, now) or 0, LONGEST_HOLD)


def _error_in(response: Response) -> str | None:
    """None if the answer shows a working peer. An AMF's 504 may only say that a UE is away."""
    if response.status < 500 and response.status != 429:
        return None
    cause = read_refusal(response).cause or ""
    if cause.startswith("UE_") or response.status == 501:
        return None
    return f"answered {response.status} {cause}".rstrip()
