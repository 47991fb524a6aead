"""An analysis at the terminal, and as report.html, junit.xml and analysis.json."""

import json
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from pcf_testbed.capture.analysis import Analysis
from pcf_testbed.trial.console import details, plain, styled
from pcf_testbed.trial.evidence import html_report, junit
from pcf_testbed.trial.evidence.redaction import Identities, Redactor
from pcf_testbed.trial.results import CaseResult, Verdict
from pcf_testbed.wire.exchange import Exchange, Frame
from pcf_testbed.wire.json_body import Json
from pcf_testbed.wire.trace import Trace

# A page with more would be slow to open. The other subscribers are listed without their ladders.
MOST_LADDERS, MOST_DRAWN = 300, 4000  # Subscribers, and exchanges.
_MOST_SHOWN, _MOST_LINES = 5, 9  # At the terminal: subscribers, and lines for each.


class Output:
    """Credentials are always left out, and with `mask` subscriber identities too."""

    def __init__(self, analysis: Analysis, *, mask: bool) -> None:
        self._analysis, self._mask = analysis, mask
        self._exchanges: list[Json] = []
        self._findings: list[Json] = []
        self._cases: list[CaseResult] = []  # Problems first. The later ones have no events.
        self._undrawn: list[Json] = []
        self._times = defaultdict[str, list[float]](list)
        self._serials: dict[str, int] = {}
        room = MOST_DRAWN
        for case in sorted(analysis.run.cases, key=lambda c: (not c.findings, not c.notes)):
            exchanges, excerpt = list(case.trace), _excerpt(case, room)
            redactor = self._redactor(case, list(excerpt))
            self._record(case, exchanges, redactor)
            if len(self._cases) < MOST_LADDERS and room > 0:
                self._cases.append(redactor.case(replace(case, trace=excerpt)))
                room -= len(exchanges)
            else:
                self._cases.append(shown := redactor.case(replace(case, trace=Trace())))
                row = {
                    "supi": plain(shown.id),
                    "verdict": case.verdict,
                    "exchanges": len(exchanges),
                }
                self._undrawn.append(
                    row | {"problems": list(details(replace(shown, reason="")))[:_MOST_LINES]}
                )
        self._exchanges.sort(key=lambda each: each["time"])

    def _redactor(self, case: CaseResult, exchanges: list[Exchange]) -> Redactor:
        """For a few exchanges at a time, since it looks for all that it knows in every text."""
        identities = Identities(case.supis, exchanges, "", self._serials) if self._mask else None
        return Redactor(exchanges, identities)

    def _hops(self, case: CaseResult, exchange: Exchange) -> list[Json]:
        hide = self._redactor(case, [exchange]).text
        return [
            hop._asdict() | _place(hop.frame) | {"changes": list(map(hide, hop.changes))}
            for hop in exchange.hops
        ]

    def _record(self, case: CaseResult, exchanges: list[Exchange], redactor: Redactor) -> None:
        hide = redactor.text
        supi = hide(case.supis[0]) if case.supis else None
        for each in exchanges:
            seconds = each.ended_at - each.sent_at if each.response and each.ended_at else None
            if seconds is not None:
                self._times[each.name].append(seconds)
            self._exchanges.append(
                {
                    **_place(each.frame),
                    "operation": each.name,
                    "supi": supi,
                    "status": each.status,
                    "source": each.source,
                    "target": each.target,
                    "time": each.sent_at,
                    "seconds": seconds and round(seconds, 6),
                    "answer_frame": each.answer_frame and each.answer_frame.number,
                    "inferred": each.inferred,
                    "hops": self._hops(case, each) if each.hops else [],
                }
            )
        for found in case.findings:
            expected, seen = hide(found.expected), hide(found.seen)
            self._findings.append(
                {"supi": supi, "level": found.level, "clause": found.clause}
                | _place(found.exchange.frame if found.exchange else None)
                | {"text": f"Expected {expected}; seen: {seen}", "expected": expected, "seen": seen}
            )
        for note in case.notes:
            self._findings.append(
                {"supi": supi, "level": "note", "clause": note.clause}
                | _place(note.exchange.frame)
                | {"text": hide(note.text)}
            )

    def summary(self) -> Iterator[str]:
        analysis, run = self._analysis, self._analysis.run
        subscribers = sum(bool(case.supis) for case in run.cases)
        yield (
            f"{_counted(len(self._exchanges), 'policy exchange')} of "
            f"{_counted(subscribers, 'subscriber')} in {run.seconds:.1f} s, and "
            f"{_counted(analysis.other.total(), 'other request')}."
        )
        for name, addresses in analysis.parties.items():
            yield plain(f"  {name:<6} {_some(list(addresses))}")
        if analysis.unread:
            yield "Not read or not matched:"
            yield from (f"  {what}: {count:,}" for what, count in analysis.unread.items())
        problems = [case for case in self._cases if case.findings or case.notes]
        for case in problems[:_MOST_SHOWN]:
            yield f"{styled(case.verdict) if case.findings else 'note'}: {plain(case.id)}"
            lines = list(details(replace(case, reason="")))
            yield from (f"    {line}" for line in lines[:_MOST_LINES])
            if lines[_MOST_LINES:]:
                yield "    ... and more, which --report has."
        if more := len(problems[_MOST_SHOWN:]):
            yield f"... and {_counted(more, 'more subscriber')} with problems, which --report has."
        if partial := sum(bool(case.reason and case.supis) for case in run.cases):
            yield f"For {_counted(partial, 'subscriber')}, some rules lack their evidence."
        counts = ", ".join(f"{run.count(each):,} {each}" for each in Verdict if run.count(each))
        yield f"\nVerdict: {styled(run.verdict)} ({counts})"

    def write(self, directory: Path) -> None:
        analysis, times = self._analysis, self._procedures()
        run = replace(analysis.run, cases=tuple(self._cases))
        drawn = replace(run, cases=run.cases[: len(run.cases) - len(self._undrawn)])
        page = html_report.page(
            drawn,
            masked=self._mask,
            kind="capture",
            analysis=analysis,
            exchanges=len(self._exchanges),
            times=times,
            undrawn=self._undrawn,
        )
        document = {
            "verdict": run.verdict,
            "files": analysis.files,
            "warnings": analysis.warnings,
            "parties": analysis.parties,
            "unread": analysis.unread,
            "other": analysis.other,
            "times": times,
            "findings": self._findings,
            "exchanges": self._exchanges,
        }
        directory.mkdir(parents=True, exist_ok=True)
        (directory / "report.html").write_text(page, encoding="utf-8", errors="backslashreplace")
        (directory / "junit.xml").write_bytes(junit.document(run, "analyze"))
        with (directory / "analysis.json").open("w") as file:
            json.dump(document, file, indent=1)

    def _procedures(self) -> dict[str, Json]:
        """From each request to its answer, in milliseconds."""
        shares = {"median_ms": 0.5, "p95_ms": 0.95, "max_ms": 1.0}
        table: dict[str, Json] = {}
        for name, seconds in sorted(self._times.items()):
            seconds.sort()
            places = {
                key: min(int(s * len(seconds)), len(seconds) - 1) for key, s in shares.items()
            }
            table[name] = {"count": len(seconds)}
            table[name] |= {key: round(seconds[at] * 1000, 2) for key, at in places.items()}
        return table


def _excerpt(case: CaseResult, most: int) -> Trace:
    """Of a very long trace: the exchanges that have findings or notes, and the first others."""
    kept = {each.exchange for each in case.findings} | {each.exchange for each in case.notes}
    kept.update(list(case.trace)[: max(most, MOST_DRAWN // 4)])
    trace = Trace()
    trace.events = [each for each in case.trace.events if getattr(each, "exchange", None) in kept]
    return trace


def _place(frame: Frame | None) -> Json:
    return {"frame": frame and frame.number} | (
        {"file": frame.file} if frame and frame.file else {}
    )


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _some(texts: list[str]) -> str:
    more = len(texts) - _MOST_SHOWN
    return ", ".join(texts[:_MOST_SHOWN]) + (f" and {more} more" if more > 0 else "")
