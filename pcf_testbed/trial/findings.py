"""Applying the rules that always hold, to a trial's case or to a bare list of exchanges."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from itertools import islice

from pcf_testbed.trial import delivery_rules, sbi_rules
from pcf_testbed.trial.call_flow import CallFlow, Evidence, KnownFacts
from pcf_testbed.trial.results import CaseResult, Run, TrialFinding, TrialNote, Verdict
from pcf_testbed.trial.scenario.terms import Level, Role
from pcf_testbed.wire.exchange import Exchange
from pcf_testbed.wire.openapi import OpenApi
from pcf_testbed.wire.trace import Trace

MOST_FINDINGS = 3  # Of one rule. More would only repeat them.


NO_SUPI = "no SUPI"

# What each rule needs beside the message that it judges. A rule that is not here needs HISTORY.
_NEEDS: dict[delivery_rules.Rule, set[Evidence]] = {
    sbi_rules.well_formed_requests: {Evidence.KIT},
    sbi_rules.success_statuses: set(),
    sbi_rules.created_resources: set(),
    delivery_rules.readable_nas: set(),
    delivery_rules.size_limit: set(),
    delivery_rules.own_plmn_only: set(),
    delivery_rules.subscribes: {Evidence.HISTORY, Evidence.END},
    delivery_rules.reports_use_home_ptis: {Evidence.HISTORY, Evidence.N24},
    delivery_rules.results_are_true: {Evidence.HISTORY, Evidence.N24, Evidence.NAMF},
}

# Cuts one subscriber's trace into parts that are judged apart, each with what is known of it.
Divide = Callable[[Trace, KnownFacts], Iterable[tuple[Trace, KnownFacts]]]


def judge(
    exchanges: Iterable[Exchange],
    facts: KnownFacts,
    openapi: OpenApi | None = None,
    divide: Divide = lambda trace, facts: [(trace, facts)],
    explain: Callable[[CallFlow], Iterable[TrialNote]] = lambda flow: (),
) -> Run:
    """A run for the report, with one case for each SUPI, and one for exchanges without any.

    Times are in seconds since 1970.
    """
    whole, cases = Trace.of(exchanges), []
    role = next(each for each in Role if set(each.parties) == set(facts.judged))
    for supi, trace in whole.by_supi().items():
        found, notes, lacking = list[TrialFinding](), list[TrialNote](), set[Evidence]()
        for part, known in divide(trace, facts):
            if not supi:  # They may be about several subscribers.
                known = replace(known, lacking=known.lacking | {Evidence.HISTORY})
            lacking |= known.lacking - {Evidence.KIT}
            for is_am in sorted({each.is_am for each in part}):
                flow = CallFlow(part, known, is_am=is_am)
                found += broken_rules(flow, openapi)
                notes += explain(flow)
        needs = "; ".join(each.value for each in Evidence if each in lacking)
        case = CaseResult(
            id=supi or NO_SUPI,
            role=role,
            title="The rules that always hold",
            clause="TS 29.525, TS 29.507",
            level=Level.SHALL,
            verdict=Verdict.FAIL if found else Verdict.PASS,
            trace=trace,
            reason=needs and f"Some rules were left out, as the capture does not show: {needs}.",
            findings=tuple(found),
            notes=tuple(notes),
            supis=(supi,) if supi else (),
            seconds=trace.events[-1].at - trace.events[0].at,
        )
        cases.append(case)
    start, end = (whole.events[0].at, whole.events[-1].at) if whole.events else (0.0, 0.0)
    return Run(
        target="recorded traffic",
        cases=tuple(cases),
        settings=facts.in_words(),
        started=datetime.fromtimestamp(start, UTC),
        clock_at_start=start,
        seconds=end - start,
    )


def broken_rules(flow: CallFlow, openapi: OpenApi | None) -> Iterator[TrialFinding]:
    for rule, clause in (
        sbi_rules.AM_RULES if flow.is_am else sbi_rules.RULES | delivery_rules.RULES
    ).items():
        if flow.facts.lacking & _NEEDS.get(rule, {Evidence.HISTORY}):
            continue
        for mismatch in islice(rule(flow), MOST_FINDINGS):
            yield TrialFinding(clause, Level.SHALL, *mismatch)
    if openapi:
        annexes = "TS 29.507 annex A" if flow.is_am else "TS 29.525 annex A, TS 29.518 annex A"
        faults = {f: e for e in flow.exchanges for f in _schema_faults(openapi, e, flow.judged)}
        for fault, exchange in faults.items():
            expected = "a message as the OpenAPI files describe it"
            yield TrialFinding(annexes, Level.SHALL, expected, fault, exchange)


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
