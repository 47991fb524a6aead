"""The requests of one loop turn go through their work in stages, side by side.

All the code that one request runs does not fit a CPU's caches, but that of one stage does. So each
stage is run for all waiting requests before the next begins. docs/performance.md has the gain.
"""

from collections.abc import Generator
from types import coroutine


@coroutine
def next_stage() -> Generator[None, None, None]:
    """Wait for one turn of the loop, as `asyncio.sleep(0)` does."""
    yield
