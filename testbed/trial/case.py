"""Playing one scenario, and its verdict."""

import asyncio
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress

from shared.sbi.message import NoAnswerError
from testbed.openapi import OpenApi
from testbed.scenario.actions import Actor
from testbed.scenario.am_actions import AmActor
from testbed.scenario.files import Scenario
from testbed.scenario.setup import Setup
from testbed.scenario.steps import Expectation, Step
from testbed.scenario.subscriber import Subscriber
from testbed.scenario.terms import Level, NotPossibleError, NotReachedError, Role
from testbed.trace.exchange import Exchange
from testbed.trace.record import Trace
from testbed.trial import rules, sbi_rules
from testbed.trial.expectations import unmet, unwanted
from testbed.trial.results import CaseResult, Finding, Verdict
from testbed.trial.story import Story
from testbed.trial.wording import Breach
from testbed.virtual.tasks import now

_RULES = sbi_rules.RULES | rules.RULES
_PASSIVE = ("wait", "settle", "mend")  # Expectations look back across these.
_MOST_FINDINGS = 3  # Of one rule. More would only repeat them.


async def play(
    scenario: Scenario,
    setup: Setup,
    supis: Sequence[str],
    openapi: OpenApi | None = None,
    *,
    leave: bool = True,
) -> CaseResult:
    """`supis` has one for each of the scenario's UEs. With `leave` they deregister at the end."""
    start, case = now(), _Case(scenario, setup)
    verdict, reason = Verdict.PASS, ""
    try:
        await case.play(supis)
    except NotPossibleError as error:
        verdict, reason = Verdict.NOT_APPLICABLE, str(error)
    except (NotReachedError, NoAnswerError) as error:
        verdict, reason = Verdict.INCONCLUSIVE, str(error)
    await case.finish(leave)
    binds = setup.profile.conventions or not setup.profile.target
    # Validation is slow, and must not hold up the answers in other cases.
    broken = await asyncio.to_thread(
        lambda: [
            finding for each in case.cast for finding in _broken_rules(each, scenario, openapi)
        ]
    )
    if broken or (case.findings and (binds or scenario.level is not Level.CONVENTION)):
        verdict, reason = Verdict.FAIL, ""
    elif case.findings:
        verdict, reason = (
            Verdict.NOT_APPLICABLE,
            "the PCF does not follow this convention of ours, and need not",
        )
    return CaseResult(
        id=scenario.id,
        role=setup.role,
        title=scenario.title,
        clause=scenario.clause,
        level=scenario.level,
        verdict=verdict,
        reason=reason,
        findings=tuple(
            {(f.expected, f.seen, f.exchange): f for f in case.findings + broken}.values()
        ),
        trace=_joined(case.cast),
        supis=tuple(each.supi for each in case.cast),
        seconds=now() - start,
        essential=scenario.essential,
    )


class _Case:
    def __init__(self, scenario: Scenario, setup: Setup) -> None:
        self.findings: list[Finding] = []
        self._scenario = scenario
        self._setup = setup
        self._profile = setup.profile
        self._actors: dict[str, Actor] = {}
        self._since: dict[Subscriber, int] = {}  # The first exchange of its last action.

    @property
    def cast(self) -> list[Subscriber]:
        return [actor.subscriber for actor in self._actors.values()]

    async def play(self, supis: Sequence[str]) -> None:
        """It ends at the first expectation that fails, since the rest builds on it."""
        if len(supis) < len(self._scenario.cast):
            raise NotPossibleError(
                "the profile lacks a SUPI for it: see --supis and --unknown-supi"
            )
        is_am = self._scenario.is_am
        for (name, traits), supi in zip(self._scenario.cast.items(), supis, strict=True):
            # An H-PCF gives AM policy only to subscribers at home.
            roaming = traits.roaming and not (is_am and self._setup.role is Role.HPCF)
            subscriber = self._setup.subscriber(supi, andsp=traits.andsp, roaming=roaming)
            self._actors[name] = (AmActor if is_am else Actor)(subscriber)
            await self._actors[name].prepare(self._scenario.policy)
        for step in self._scenario.steps:
            actor = self._actors[step.ue or next(iter(self._actors))]
            if isinstance(step.argument, Expectation):
                await self._judge(step, actor.subscriber)
            else:
                if step.name not in _PASSIVE:
                    self._since[actor.subscriber] = len(actor.subscriber.trace.find())
                await actor.perform(step)
            if self.findings:
                return

    async def finish(self, leave: bool) -> None:
        for actor in self._actors.values():
            await actor.finish(leave=leave)
            self._setup.release(actor.subscriber)

    async def _judge(self, step: Step, subscriber: Subscriber) -> None:
        wanted: Expectation = step.argument
        since, profile = self._since.get(subscriber, 0), self._profile
        within = wanted.within.at(profile.timer) if wanted.within else 0.0
        if step.expect_no:
            with suppress(TimeoutError):
                await subscriber.until(
                    lambda: unwanted(wanted, subscriber, since), within or profile.quiet
                )
            breaches = unwanted(wanted, subscriber, since)
        else:
            # A time that hangs on T3501 gets the usual patience on top.
            is_exact = wanted.within and not wanted.within.timers
            timeout = within if is_exact else within + profile.patience
            breaches = await _lasting(
                subscriber,
                lambda: unmet(wanted, subscriber, since, self.cast),
                0 if wanted.feature else timeout,
            )
        if breaches and Story(subscriber.trace, profile).has_missed_the_amf:
            amf = self._setup.consumers[0].origin
            raise NotReachedError(
                f"the V-PCF reports a failure, but has not called the AMF at {amf}"
            )
        if breaches and (step.given or step.only_if):
            kind = NotReachedError if step.given else NotPossibleError
            raise kind(f"the case needs {breaches[0].expected}; seen: {breaches[0].seen}")
        clause, level = self._scenario.clause, self._scenario.level
        self.findings += [Finding(clause, level, *each) for each in breaches[:_MOST_FINDINGS]]


async def _lasting(
    subscriber: Subscriber, breaches: Callable[[], list[Breach]], timeout: float
) -> list[Breach]:
    with suppress(TimeoutError):
        await subscriber.until(lambda: not breaches(), timeout)
        return []
    return breaches()


def _broken_rules(
    subscriber: Subscriber, scenario: Scenario, openapi: OpenApi | None
) -> Iterator[Finding]:
    story = Story(subscriber.trace, subscriber.setup.profile, is_am=scenario.is_am)
    annexes = "TS 29.507 annex A" if story.is_am else "TS 29.525 annex A, TS 29.518 annex A"
    for rule, clause in (sbi_rules.AM_RULES if story.is_am else _RULES).items():
        for breach in list(rule(story))[:_MOST_FINDINGS]:
            yield Finding(clause, Level.SHALL, *breach)
    if openapi:
        faults = {f: e for e in story.exchanges for f in _schema_faults(openapi, e, story.judged)}
        for fault, exchange in faults.items():
            expected = "a message as the OpenAPI files describe it"
            yield Finding(annexes, Level.SHALL, expected, fault, exchange)


def _schema_faults(openapi: OpenApi, exchange: Exchange, judged: Sequence[str]) -> Iterator[str]:
    """Only in what the PCF wrote: a scenario may have the kit send nonsense."""
    for fault in openapi.faults(exchange):
        is_of_request = fault.startswith(f"{exchange.name} request:")
        if (
            exchange.source in judged
            if is_of_request
            else exchange.target in judged and exchange.given
        ):
            yield fault


def _joined(cast: Sequence[Subscriber]) -> Trace:
    trace = Trace()
    trace.events = [event for each in cast for event in each.trace.events]
    if len(cast) > 1:
        trace.events.sort(key=lambda event: event.at)
    return trace
