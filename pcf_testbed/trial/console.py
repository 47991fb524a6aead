"""A run at a terminal. A peer's text cannot break a line, or drive the terminal."""

import asyncio
import signal
from collections.abc import Coroutine, Iterator
from textwrap import wrap
from typing import Any, TypeVar

import click

from pcf_testbed.trial.results import CaseResult, Run, Verdict
from pcf_testbed.trial.scenario.terms import Level, SetupError
from pcf_testbed.wire.openapi import OpenApiError

T = TypeVar("T")

EXIT_CODES = {Verdict.PASS: 0, Verdict.FAIL: 1, Verdict.INCONCLUSIVE: 3}

_MOST_NAMED = 20
_COLOURS = {Verdict.PASS: "green", Verdict.FAIL: "red", Verdict.INCONCLUSIVE: "yellow"}


class CannotRun(click.ClickException):
    """Exit status 1 is for a verdict."""

    exit_code = 2


def run_to_the_end(work: Coroutine[Any, Any, T]) -> T:
    """A signal cancels the work, which then stops what it has started."""
    signals: list[int] = []

    async def main() -> T:
        task = asyncio.create_task(work)

        def stop(number: int) -> None:
            signals.append(number)
            task.cancel()

        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            asyncio.get_running_loop().add_signal_handler(number, stop, number)
        return await task

    try:
        return asyncio.run(main())
    except (SetupError, OpenApiError) as error:
        raise CannotRun(str(error)) from None
    except asyncio.CancelledError:
        click.echo("Interrupted.", err=True)
        raise SystemExit(128 + signals[0]) from None


def plain(text: str) -> str:
    if text.isprintable():
        return text
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)


def styled(verdict: Verdict, width: int = 0) -> str:
    return click.style(f"{verdict:<{width}}", fg=_COLOURS.get(verdict), bold=verdict in _COLOURS)


def details(case: CaseResult) -> Iterator[str]:
    """Why it did not pass."""
    if case.reason:
        yield plain(case.reason)
    numbers = case.trace.numbers()
    for finding in case.findings:
        at = finding.exchange
        place = at and (at.frame or f"exchange {numbers[at]}")
        where = f", at {place} ({at.name}, {at.source} to {at.target})" if at else ""
        yield plain(f"{finding.clause} ({finding.level}){where}")
        yield plain(f"  expected: {finding.expected}")
        yield plain(f"  seen:     {finding.seen}")
    yield from (plain(note.text) for note in case.notes)


def _listed(names: list[str]) -> str:
    if len(names) <= _MOST_NAMED:
        return ", ".join(names)
    return f"{len(names)} cases, such as {', '.join(names[:2])}"


def summary(run: Run) -> Iterator[str]:
    """What was not judged, by its reason, and last the failures."""
    unjudged: dict[tuple[Verdict, str], list[str]] = {}
    for case in (each for each in run.cases if each.reason):
        unjudged.setdefault((case.verdict, case.reason), []).append(case.name)
    for (verdict, reason), names in sorted(unjudged.items(), key=lambda e: e[0][0], reverse=True):
        yield f"{styled(verdict)}: {plain(reason)}"
        yield from wrap(
            _listed(names),
            96,
            initial_indent="    ",
            subsequent_indent="    ",
            break_on_hyphens=False,
        )
    for case in run.cases:
        if case.verdict is Verdict.FAIL:
            yield f"{styled(case.verdict)}: {case.name}: {plain(case.title)}"
            yield from (f"    {line}" for line in details(case))
    counts = ", ".join(f"{run.count(each)} {each}" for each in Verdict if run.count(each))
    yield f"\nVerdict: {styled(run.verdict)} ({counts}; {run.seconds:.1f} s)"
    if run.verdict is Verdict.INCONCLUSIVE:
        yield "Too little could be judged for a pass. The reasons are above."
    elif run.verdict is Verdict.PASS and run.count(Verdict.FAIL):
        yield f'Only a broken "{Level.SHALL}" fails a run.'
