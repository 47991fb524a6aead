"""What a trial found, as plain values. Every text may quote a peer."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from enum import StrEnum
from typing import Protocol

from pcf_testbed.trial.scenario.terms import Level, Role
from pcf_testbed.wire.exchange import Exchange
from pcf_testbed.wire.trace import Trace


class Verdict(StrEnum):
    PASS = "pass"
    FAIL = "fail"
    INCONCLUSIVE = "inconclusive"  # The situation that the case judges did not come about.
    NOT_APPLICABLE = "not applicable"  # The PCF lacks an option, or makes another allowed choice.


@dataclass(frozen=True, slots=True)
class TrialFinding:
    """Some rules hold in every case, so clause and level may differ from the case's."""

    clause: str
    level: Level
    expected: str
    seen: str
    exchange: Exchange | None = None  # The wrong message, or the one that called for a missing one.


@dataclass(frozen=True, slots=True)
class TrialNote:
    """A failure that breaks no rule, such as a UE that could not be reached."""

    clause: str
    text: str
    exchange: Exchange


@dataclass(frozen=True, slots=True, kw_only=True)
class CaseResult:
    id: str
    role: Role
    title: str
    clause: str
    level: Level
    verdict: Verdict
    trace: Trace  # Of this case's UEs alone.
    reason: str = ""  # Why it is inconclusive or not applicable.
    findings: tuple[TrialFinding, ...] = ()  # Also of a convention that does not bind this PCF.
    notes: tuple[TrialNote, ...] = ()
    supis: tuple[str, ...] = ()
    seconds: float = 0.0
    essential: bool = False  # A run is no pass while this case is inconclusive.

    @property
    def name(self) -> str:
        """Unique in a run."""
        return f"{self.role}/{self.id}"

    @property
    def fails_run(self) -> bool:
        return any(finding.level is Level.SHALL for finding in self.findings)


@dataclass(frozen=True, slots=True, kw_only=True)
class Run:
    target: str | None  # None for our own services.
    cases: tuple[CaseResult, ...]
    settings: Mapping[str, str]  # What the verdicts assume, in words: PLMNs, size limit, T3501.
    about: Mapping[str, str] = field(default_factory=dict)  # Partner, product, version, tester.
    started: datetime  # In UTC.
    clock_at_start: float  # The same instant, on the clock of the traces.
    seconds: float

    @property
    def roles(self) -> tuple[Role, ...]:
        return tuple(dict.fromkeys(case.role for case in self.cases))

    @property
    def verdict(self) -> Verdict:
        return verdict_of(self.cases)

    def count(self, verdict: Verdict) -> int:
        return sum(case.verdict is verdict for case in self.cases)


class _Outcome(Protocol):
    @property
    def verdict(self) -> Verdict: ...
    @property
    def essential(self) -> bool: ...
    @property
    def fails_run(self) -> bool: ...


def verdict_of(cases: Sequence[_Outcome]) -> Verdict:
    """Only a broken "shall" fails a run, and one that has judged nothing is no pass."""
    if any(case.fails_run for case in cases):
        return Verdict.FAIL
    judged = any(case.verdict in (Verdict.PASS, Verdict.FAIL) for case in cases)
    unproven = any(case.essential and case.verdict is Verdict.INCONCLUSIVE for case in cases)
    return Verdict.PASS if judged and not unproven else Verdict.INCONCLUSIVE
