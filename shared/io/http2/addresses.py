"""Reaching a host that has several addresses, of which some may be silent (RFC 8305)."""

import asyncio
from collections.abc import Callable, Coroutine, Sequence
from itertools import chain, zip_longest
from typing import Any, TypeVar

ATTEMPT_DELAY = 0.25  # RFC 8305 5

T = TypeVar("T")


def in_order(addresses: Sequence[str], preferred: str | None) -> list[str]:
    """The preferred address, then the resolver's order with families alternating (RFC 8305 4)."""
    families: dict[bool, list[str]] = {}
    for address in sorted(dict.fromkeys(addresses), key=lambda each: each != preferred):
        families.setdefault(":" in address, []).append(address)
    return [address for address in chain(*zip_longest(*families.values())) if address]


async def first_reached(
    addresses: Sequence[str], connect: Callable[[str], Coroutine[Any, Any, T]]
) -> T:
    """Try each address once the one before has failed or is late, and cancel those that lose.

    aiohappyeyeballs races only the TCP handshake, which the kernel of a frozen peer still wins.
    """
    untried = list(addresses)
    running: set[asyncio.Task[T]] = set()
    failure: BaseException = ConnectionError("the host has no address")
    try:
        while untried or running:
            if untried:
                running.add(asyncio.create_task(connect(untried.pop(0))))
            done, running = await asyncio.wait(
                running,
                timeout=ATTEMPT_DELAY if untried else None,
                return_when=asyncio.FIRST_COMPLETED,
            )
            errors = {attempt: attempt.exception() for attempt in done}
            for attempt, error in errors.items():
                if error is None:
                    return attempt.result()
                failure = error
        raise failure
    finally:
        for attempt in running:
            attempt.cancel()
        await asyncio.gather(*running, return_exceptions=True)
