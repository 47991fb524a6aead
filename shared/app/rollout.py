"""Taking a new policy to the associations that exist, at a pace, under a lease."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import replace

from shared.app.live_policy import LivePolicy
from shared.io.engine.runtime import Edge
from shared.io.redis.interface import SHARDS, ConflictError
from shared.sbi.problem import ProblemError
from shared.step.step import Note

LEASE = 3.0
BATCHES_PER_SECOND = 10


async def roll_out(
    policy: LivePolicy, edge: Edge, step: Callable[[str], Awaitable[None]], rate: int
) -> None:
    """Go on from where any replica left off, unless one is at it. A plain step does the work."""
    head, version = await policy.head()
    if not head or head.is_rolled_out or head.generation != policy.current[0]:
        return
    if edge.clock() < head.leased_until:
        return

    async def visit(key: str) -> None:
        with suppress(ProblemError):  # A record that we cannot read must not stop the others.
            await step(key)

    batch_size = max(1, min(rate // BATCHES_PER_SECOND, 100))
    done = head.done
    with suppress(ConflictError):  # A later policy has come, or the lease is another's.
        for shard in range(head.shard, SHARDS):
            # The fence first: what is created behind our back must use this policy too.
            await edge.store.fence(shard, head.generation)
            keys = [key async for key in edge.store.scheduled(shard)]
            for start in range(0, len(keys), batch_size):
                if edge.clock() > head.leased_until - LEASE * 2 / 3:
                    head = replace(head, shard=shard, done=done, leased_until=edge.clock() + LEASE)
                    version = await policy.move_head(head, version)
                batch = keys[start : start + batch_size]
                await asyncio.gather(*map(visit, batch), asyncio.sleep(len(batch) / rate))
                done += len(batch)
        await policy.move_head(replace(head, shard=SHARDS, done=done, total=done), version)
        edge.report(Note("policy_rolled_out", False, {"generation": head.generation, "ues": done}))
