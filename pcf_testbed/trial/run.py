"""A whole trial: set-ups, and cases side by side on different SUPIs."""

import asyncio
from collections.abc import AsyncIterator, Callable, Coroutine, Iterable, Sequence
from contextlib import asynccontextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, TypeVar

from pcf_testbed.env.environment import Environment
from pcf_testbed.policy.files import LoadedPolicy
from pcf_testbed.trial.case import play
from pcf_testbed.trial.results import CaseResult, Run
from pcf_testbed.trial.scenario.files import Scenario
from pcf_testbed.trial.scenario.profile import Profile
from pcf_testbed.trial.scenario.prompting import Guide
from pcf_testbed.trial.scenario.setup import Setup
from pcf_testbed.trial.scenario.terms import Role
from pcf_testbed.trial.scenario.trial_processes import TrialProcesses
from pcf_testbed.trial.target import assumptions
from pcf_testbed.virtual_time.tasks import now
from pcf_testbed.wire.openapi import OpenApi
from shared.sbi.message import Response

T = TypeVar("T")

Case = tuple[Role, Scenario]

JOBS = 24


def cases_of(scenarios: Sequence[Scenario], role: Role | None) -> list[Case]:
    """Without a role, each scenario in each of its roles."""
    roles = [role] if role else list(Role)
    return [(each, scenario) for each in roles for scenario in scenarios if each in scenario.role]


@dataclass(frozen=True, slots=True, kw_only=True)
class Trial:
    profile: Profile
    cases: Sequence[Case]
    jobs: int = JOBS
    openapi: OpenApi | None = None
    agreement: LoadedPolicy | None = None
    guide: Guide | None = None
    probe: Response | None = None  # What `require_reachable` got.
    environment: Callable[[Profile], Environment] = TrialProcesses
    on_result: Callable[[CaseResult], None] = lambda result: None

    async def run(self) -> Run:
        """Raises SetupError or OpenApiError."""
        started, clock = datetime.now(UTC), now()
        pool, jobs = _Supis(self.profile), asyncio.Semaphore(self.jobs)

        async def run_case(setup: Setup, scenario: Scenario) -> CaseResult:
            async with jobs, pool.lend(scenario) as supis:
                result = await play(scenario, setup, supis, self.openapi)
            self.on_result(result)
            return result

        async def run_role(role: Role) -> list[CaseResult]:
            profile = self.profile.model_copy(update={"role": role})
            scenarios = [each for of, each in self.cases if of is role]
            # An engineer, or a command, is asked for one thing at a time, after the other cases.
            prompts = profile.target and (self.guide or profile.commands.model_fields_set)
            last = [each for each in scenarios if prompts and each.has_pcf_act(role)]
            async with Setup(profile, self.environment(profile), self.guide) as setup:
                setup.probe, setup.agreement = self.probe, self.agreement
                first = await _all(run_case(setup, each) for each in scenarios if each not in last)
                return first + [await run_case(setup, each) for each in last]

        roles = list(dict.fromkeys(role for role, _ in self.cases))
        if self.profile.listen:  # The set-ups cannot share its ports.
            results = [await run_role(role) for role in roles]
        else:
            results = await _all(map(run_role, roles))
        return Run(
            target=self.profile.target,
            cases=tuple(case for cases in results for case in cases),
            settings=assumptions(self.profile, roles),
            about=self.profile.about,
            started=started,
            clock_at_start=clock,
            seconds=now() - clock,
        )


async def _all(works: Iterable[Coroutine[Any, Any, T]]) -> list[T]:
    """The first error cancels the others, and is raised as itself."""
    try:
        async with asyncio.TaskGroup() as group:
            tasks = [group.create_task(work) for work in works]
    except ExceptionGroup as errors:
        raise errors.exceptions[0] from None
    return [task.result() for task in tasks]


class _Supis:
    """The SUPI that has rested longest goes first."""

    def __init__(self, profile: Profile) -> None:
        self._unknown = [profile.unknown] if profile.unknown else []
        self._free = [*profile.subscribers(), *self._unknown]
        self._known = len(self._free) - len(self._unknown)
        self._returned = asyncio.Condition()

    @asynccontextmanager
    async def lend(self, scenario: Scenario) -> AsyncIterator[list[str]]:
        """None at all if the profile has too few."""
        wanted = [traits.unknown for traits in scenario.cast.values()]
        if sum(wanted) > len(self._unknown) or wanted.count(False) > self._known:
            yield []
            return
        async with self._returned:
            supis = await self._returned.wait_for(lambda: self._available(wanted))
            self._free = [each for each in self._free if each not in supis]
        try:
            yield supis
        finally:
            async with self._returned:
                self._free += supis
                self._returned.notify_all()

    def _available(self, wanted: list[bool]) -> list[str]:
        known = (each for each in self._free if each not in self._unknown)
        supis = [self._unknown[0] if unknown else next(known, "") for unknown in wanted]
        return supis if all(each in self._free for each in supis) else []
