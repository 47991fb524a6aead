"""A chaos run: steady load, faults spread over it, and then a count of what was lost."""

import asyncio
import random
from collections.abc import Callable, Coroutine, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from pcf_testbed.chaos.audit import Audit
from pcf_testbed.chaos.policies import ChaosPolicies
from pcf_testbed.chaos.process_faults import ProcessFaults
from pcf_testbed.chaos.site import Site
from pcf_testbed.chaos.subscribers import Subscribers
from pcf_testbed.env.processes import ServiceError
from pcf_testbed.load.generator import due_times
from pcf_testbed.load.running import Display
from pcf_testbed.nfs.ue import VISITED
from pcf_testbed.virtual_time.tasks import now

T = TypeVar("T")

_POLL = 0.05
_RECHECK = 0.5
_ASKED_AT_ONCE = 50


@dataclass(frozen=True, slots=True, kw_only=True)
class ChaosOptions:
    deliveries: int
    kills: int
    pauses: int
    rate: float
    ues: int
    replicas: int
    patience: float
    seed: int
    partners: int = 1
    outages: int = 0
    failovers: int = 0
    min_replicas: int = 1


@dataclass(frozen=True, slots=True)
class Losses:
    reports: list[tuple[str, int]]  # Owed to home: SUPI and H-PTI.
    ues: dict[str, list[str]]  # What is wrong, by SUPI.

    def __len__(self) -> int:
        return len(self.reports) + len(self.ues)


@dataclass(frozen=True, slots=True)
class Outcome:
    seconds: float
    subscribers: Subscribers
    faults: ProcessFaults
    audit: Audit
    losses: Losses


async def run(options: ChaosOptions, folder: Path, display: Display) -> Outcome:
    """Raises ServiceError."""
    rng = random.Random(options.seed)
    policies = ChaosPolicies(rng)
    min_replicas = options.min_replicas if options.failovers else None
    async with Site(folder, options.replicas, policies, options.partners, min_replicas) as site:
        subscribers = Subscribers(site, policies, rng, options.ues)
        faults, start = ProcessFaults(site, random.Random(options.seed)), now()
        try:
            async with asyncio.TaskGroup() as tasks:
                flows: set[asyncio.Task[None]] = set()
                script = tasks.create_task(_script(options, site, subscribers, faults, display))
                async for _ in due_times(options.rate):
                    if script.done():
                        break
                    flows.add(flow := tasks.create_task(subscribers.next_event()))
                    flow.add_done_callback(flows.discard)
                display.show("Comparing the UEs with both PCFs", 1)
                faults.require_survivors()
                losses = await count_losses(site.audit, subscribers, options.patience)
                for flow in flows:
                    flow.cancel()
        except* ServiceError as errors:
            raise _first(errors) from None
    return Outcome(now() - start, subscribers, faults, site.audit, losses)


async def count_losses(audit: Audit, subscribers: Subscribers, patience: float) -> Losses:
    """What is still wrong when the PCFs have had so long without a fault."""
    give_up = now() + patience
    while True:
        supis, wrong = list(subscribers.ues), dict[str, list[str]]()
        for first in range(0, len(supis), _ASKED_AT_ONCE):
            batch = supis[first : first + _ASKED_AT_ONCE]
            faults = await asyncio.gather(*map(subscribers.faults, batch))
            wrong |= {supi: found for supi, found in zip(batch, faults, strict=True) if found}
        losses = Losses(list(audit.owed()), wrong)
        if not losses or now() >= give_up:
            return losses
        await asyncio.sleep(_RECHECK)


async def _script(
    options: ChaosOptions,
    site: Site,
    subscribers: Subscribers,
    faults: ProcessFaults,
    display: Display,
) -> None:
    """Each event waits for its share of the deliveries, so that all of them fall under load."""
    events = [
        *_spread(faults.kill, faults.victims(options.kills)),
        *_spread(faults.pause, faults.victims(options.pauses)),
        *_spread(subscribers.change_general_policy, [*site.homes, VISITED]),
        *_spread(faults.cut_off, list(site.homes.values())[-1:] * options.outages),
        *_spread(faults.fail_over, [site.sentinel] * options.failovers if site.sentinel else []),
    ]

    async def reach(share: float) -> bool:
        """False if deliveries have come to a halt."""
        made, since = len(site.audit.made), now()
        while made < share * options.deliveries:
            kills = f"{faults.kills.total()} of {options.kills} kills"
            display.show(f"{made:,} deliveries, {kills}", made / options.deliveries)
            await asyncio.sleep(_POLL)
            if len(site.audit.made) > made:
                made, since = len(site.audit.made), now()
            elif now() - since > options.patience:
                return False
        return True

    async with asyncio.TaskGroup() as under_way:
        for share, event in sorted(events, key=lambda pair: pair[0]):
            if not await reach(share):
                return
            under_way.create_task(event())
        await reach(1)


def _first(error: BaseException) -> BaseException:
    return _first(error.exceptions[0]) if isinstance(error, BaseExceptionGroup) else error


def _spread(
    action: Callable[[T], Coroutine[Any, Any, None]], subjects: Sequence[T]
) -> list[tuple[float, Callable[[], Coroutine[Any, Any, None]]]]:
    count = len(subjects)
    return [((n + 1) / (count + 1), partial(action, each)) for n, each in enumerate(subjects)]
