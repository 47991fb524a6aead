"""One replica of a PCF. A process or a simulator supplies its `Io` and serves its routes."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Generic
from urllib.parse import urlsplit

from shared.app import sbi_routes
from shared.app.admin_partners import with_partners
from shared.app.admin_policy import policy_routes
from shared.app.admin_subscribers import SubscriberAdmin
from shared.app.live_partners import LivePartners, Reloading
from shared.app.live_policy import LivePolicy
from shared.app.refused_creates import RefusedCreates
from shared.app.rehearsal import Rehearsals
from shared.app.rollout import Rollouts, counting
from shared.config import Document
from shared.io.engine.runtime import Io, Runtime, wait_at_most
from shared.io.redis.interface import StoreUnavailableError
from shared.procedures.am_policy.operations import AmPolicyControl
from shared.procedures.ue_policy.operations import U, UePolicyControl
from shared.sbi.message import HttpRoute
from shared.sbi.problem import ProblemError
from shared.step.service import S
from shared.step.step import Note, Step


@dataclass(frozen=True, slots=True)
class Program(Generic[U, S]):
    """What differs between `vpcf` and `hpcf`."""

    settings_type: type[S]
    ue_policy: UePolicyControl[U, S]
    am_policy: AmPolicyControl[S]
    serves: Callable[[Step[U, S], str], bool]  # Whether a SUPI may have an association here.
    callbacks: Callable[[Runtime[S]], list[HttpRoute]] = lambda runtime: []  # This PCF's own.
    unused_in_create: tuple[str, ...] = ()  # Attributes that this PCF never reads.


class Pcf(Generic[U, S]):
    """Await `start`, keep `run` going while `routes` are served, and end with `runtime.drain`."""

    def __init__(
        self,
        program: Program[U, S],
        settings: S,
        read_policy: Callable[[], Document],
        io: Io,
        reloading: Reloading | None = None,
    ) -> None:
        self._io = io
        self.settings = settings
        self.policy = LivePolicy(settings, read_policy(), io)
        self.partners = LivePartners(settings, reloading or Reloading(), io)
        services = [counting(program.ue_policy), counting(program.am_policy)]
        rehearsals = Rehearsals(services, settings, self.policy, io)
        self.rollouts = Rollouts(self.policy, rehearsals, io, settings.delivery.rollout_rate)
        self.runtime = Runtime(
            services, settings, self.policy, replace(io, report=self.rollouts.report)
        )
        self._refused_creates = refused = RefusedCreates(self.runtime)
        prefix, unused = urlsplit(settings.sbi.root).path, program.unused_in_create
        routes = [
            *sbi_routes.ue_policy_control(self.runtime, program.ue_policy, unused, refused),
            *sbi_routes.am_policy_control(self.runtime, program.am_policy, unused, refused),
            *program.callbacks(self.runtime),
        ]
        self.routes = [replace(route, path=prefix + route.path) for route in routes]
        admin_routes = [
            *policy_routes(self.policy, read_policy, self.rollouts, rehearsals),
            *SubscriberAdmin(
                self.runtime, self.policy, io, program.ue_policy, program.am_policy, program.serves
            ).routes(),
        ]
        self.admin_routes = with_partners(admin_routes, self.runtime, self.partners)

    async def start(self, *, publish: bool = True) -> None:
        """Put this replica's policy in force, or else follow the one that is."""
        await self.policy.start(publish=publish)
        await self.partners.refresh()

    async def ready(self) -> bool:
        return not self.policy.is_behind and await self._io.store.ready()

    async def run(self, poll: float = 1.0) -> None:
        """Run timers and follow the policy and the partners, until cancelled."""
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self.runtime.run_timers())
            tasks.create_task(self._refused_creates.run())
            tasks.create_task(self._follow_policy(poll))
            tasks.create_task(self._follow_partners(poll))

    async def _follow_partners(self, poll: float) -> None:
        known = self.settings.partners
        while True:
            with suppress(StoreUnavailableError, ProblemError):  # `_follow_policy` reports these.
                await self.partners.refresh()
                if any(self.settings.partner(each.plmn) != each for each in known):
                    self.runtime.reconsider_waiting()
                known = self.settings.partners
                await self.partners.end_removed(self.runtime.step)
            await wait_at_most(self.partners.changed, poll)

    async def _follow_policy(self, poll: float) -> None:
        is_failing = False
        while True:
            try:
                await self.policy.refresh()
                await self.rollouts.take_part(self.runtime)
                is_failing = False
            except (StoreUnavailableError, ProblemError) as error:
                if not is_failing:
                    self._io.report(Note("store_unavailable", True, {"reason": str(error)}))
                is_failing = True
            await wait_at_most(self.policy.changed, poll)
