"""Playing one scenario, and its verdict."""

import asyncio
from collections.abc import Callable, Sequence
from contextlib import suppress

from pcf_testbed.trial.call_flow import CallFlow, Mismatch
from pcf_testbed.trial.expectations import unmet, unwanted
from pcf_testbed.trial.findings import MOST_FINDINGS, broken_rules
from pcf_testbed.trial.results import CaseResult, TrialFinding, Verdict
from pcf_testbed.trial.scenario.actions import Actor, AmActor
from pcf_testbed.trial.scenario.files import Scenario
from pcf_testbed.trial.scenario.setup import Setup
from pcf_testbed.trial.scenario.steps import Expectation, ScenarioStep
from pcf_testbed.trial.scenario.subscriber import Subscriber
from pcf_testbed.trial.scenario.terms import Check, Level, NotPossibleError, NotReachedError, Role
from pcf_testbed.trial.target import facts_of
from pcf_testbed.virtual_time.tasks import now
from pcf_testbed.wire.exchange import Operation
from pcf_testbed.wire.openapi import OpenApi
from pcf_testbed.wire.trace import Trace
from shared.sbi.message import NoAnswerError

_PASSIVE = ("wait", "settle", "mend")  # Expectations look back across these.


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
    try:
        await case.finish(leave)
    except NotReachedError as error:  # Later cases with this SUPI may suffer from that.
        verdict, reason = Verdict.INCONCLUSIVE, reason or str(error)
    if verdict is Verdict.PASS and not case.has_expected:
        verdict, reason = Verdict.NOT_APPLICABLE, "all that it expects is for our own services"
    binds = setup.profile.conventions or not setup.profile.target
    # Validation is slow, and must not hold up the answers in other cases.
    facts, is_am = facts_of(setup.profile), scenario.is_am
    flows = (CallFlow(each.trace, facts, is_am=is_am) for each in case.subscribers)
    broken = await asyncio.to_thread(lambda: [f for e in flows for f in broken_rules(e, openapi)])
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
        trace=_joined(case.subscribers),
        supis=tuple(each.supi for each in case.subscribers),
        seconds=now() - start,
        essential=scenario.essential,
    )


class _Case:
    def __init__(self, scenario: Scenario, setup: Setup) -> None:
        self.findings: list[TrialFinding] = []
        self.has_expected = False
        self._scenario = scenario
        self._setup = setup
        self._profile = setup.profile
        self._actors: dict[str, Actor] = {}
        self._since: dict[Subscriber, int] = {}  # The first exchange of its last action.

    @property
    def subscribers(self) -> list[Subscriber]:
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
            if step.ours_only and self._profile.target:
                continue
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
        failure = None
        for actor in self._actors.values():
            try:
                await actor.finish(leave=leave)
            except NotReachedError as error:
                failure = error
            self._setup.release(actor.subscriber)
        if failure:
            raise failure

    async def _judge(self, step: ScenarioStep, subscriber: Subscriber) -> None:
        wanted: Expectation = step.argument
        self.has_expected |= bool(step.expect or step.expect_no)
        since, profile = self._since.get(subscriber, 0), self._profile
        within = wanted.within.at(profile.timer) if wanted.within else 0.0
        if step.expect_no:
            with suppress(TimeoutError):
                await subscriber.until(
                    lambda: unwanted(wanted, subscriber, since), within or profile.quiet
                )
            mismatches = unwanted(wanted, subscriber, since)
        else:
            # A time that hangs on T3501 gets the usual patience on top.
            is_exact = wanted.within and not wanted.within.timers
            timeout = within if is_exact else within + profile.patience
            mismatches = await _lasting(
                subscriber,
                lambda: unmet(wanted, subscriber, since, self.subscribers),
                0 if wanted.feature else timeout,
            )
        if mismatches and _has_missed_the_amf(CallFlow(subscriber.trace, facts_of(profile))):
            amf = self._setup.consumers[0].origin
            raise NotReachedError(
                f"the V-PCF reports a failure, but has not called the AMF at {amf}"
            )
        if mismatches and (step.given or step.only_if):
            kind = NotReachedError if step.given else NotPossibleError
            raise kind(f"the case needs {mismatches[0].expected}; seen: {mismatches[0].seen}")
        clause, level = self._scenario.clause, self._scenario.level
        # Each difference from an agreement is another matter, and none repeats the first.
        most = None if wanted.check is Check.AS_AGREED else MOST_FINDINGS
        self.findings += [TrialFinding(clause, level, *each) for each in mismatches[:most]]


async def _lasting(
    subscriber: Subscriber, mismatches: Callable[[], list[Mismatch]], timeout: float
) -> list[Mismatch]:
    with suppress(TimeoutError):
        await subscriber.until(lambda: not mismatches(), timeout)
        return []
    return mismatches()


def _has_missed_the_amf(flow: CallFlow) -> bool:
    """The V-PCF says that it has tried to deliver, but the kit's AMF has seen none of that."""
    namf = (Operation.SUBSCRIBE, Operation.TRANSFER)
    has_tried = any(home.first.failure for home in flow.relayed)
    return has_tried and not any(each.operation in namf for each in flow.exchanges)


def _joined(subscribers: Sequence[Subscriber]) -> Trace:
    trace = Trace()
    trace.events = [event for each in subscribers for event in each.trace.events]
    if len(subscribers) > 1:
        trace.events.sort(key=lambda event: event.at)
    return trace
