"""results.json, which outlives a run: for what has changed since, and for a summary of several."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Literal, NamedTuple, Self

from pydantic import AwareDatetime, BaseModel, ValidationError

from pcf_testbed.trial.console import plain
from pcf_testbed.trial.results import CaseResult, Run, Verdict, verdict_of
from pcf_testbed.trial.scenario.terms import Level, SetupError

FILE = "results.json"


class SavedCase(BaseModel):
    name: str
    title: str
    level: Level
    verdict: Verdict
    fails_run: bool
    essential: bool
    reason: str


class SavedRun(BaseModel):
    format: Literal[1]
    target: str | None
    about: dict[str, str]
    started: AwareDatetime
    cases: list[SavedCase]

    @classmethod
    def of(cls, run: Run) -> Self:
        cases = [
            SavedCase(
                name=plain(case.name),
                title=plain(case.title),
                level=case.level,
                verdict=case.verdict,
                fails_run=case.fails_run,
                essential=case.essential,
                reason=plain(case.reason or _first_finding(case)),
            )
            for case in run.cases
        ]
        about = {name: plain(value) for name, value in run.about.items()}
        return cls(format=1, target=run.target, about=about, started=run.started, cases=cases)

    @classmethod
    def read(cls, path: Path) -> Self:
        """From a report's folder, or a file in it. Raises SetupError."""
        file = path if path.suffix == ".json" else (path.parent if path.is_file() else path) / FILE
        try:
            return cls.model_validate_json(file.read_bytes().removeprefix(b"\xef\xbb\xbf"))
        except OSError as error:
            raise SetupError(f"cannot read {file}: {error.strerror}") from None
        except ValidationError:
            raise SetupError(f"{file} does not hold the results of a trial") from None

    @property
    def verdict(self) -> Verdict:
        return verdict_of(self.cases)

    @property
    def subject(self) -> str:
        return self.target or "our own services"


class Change(NamedTuple):
    case: SavedCase
    before: Verdict | None  # None if the earlier run lacks the case.


def changes(earlier: SavedRun, later: SavedRun) -> list[Change]:
    """New failures come first."""
    before = {case.name: case.verdict for case in earlier.cases}
    found = [Change(c, before.get(c.name)) for c in later.cases if before.get(c.name) != c.verdict]
    return sorted(found, key=lambda each: (each.case.verdict is not Verdict.FAIL, not each.before))


def not_repeated(earlier: SavedRun, later: SavedRun) -> list[SavedCase]:
    names = {case.name for case in later.cases}
    return [case for case in earlier.cases if case.name not in names]


class SummaryRow(NamedTuple):
    case: SavedCase  # The result that stands.
    verdicts: list[Verdict | None]  # In each run.
    subject: str


def summarise(runs: Sequence[SavedRun]) -> list[SummaryRow]:
    """Of runs in their order in time. The latest that has judged a case stands, for each target."""
    rows: dict[tuple[str | None, str], SummaryRow] = {}
    for place, run in enumerate(runs):
        for case in run.cases:
            row = rows.get((run.target, case.name))
            row = row or SummaryRow(case, [None] * len(runs), run.subject)
            row.verdicts[place] = case.verdict
            stands = max(case, row.case, key=_weight)
            rows[run.target, case.name] = row._replace(case=stands)
    return list(rows.values())


def overall(rows: Iterable[SummaryRow]) -> Verdict:
    return verdict_of([row.case for row in rows])


def _first_finding(case: CaseResult) -> str:
    return "".join(f"expected {each.expected}; seen: {each.seen}" for each in case.findings[:1])


def _weight(case: SavedCase) -> int:
    return {Verdict.NOT_APPLICABLE: 0, Verdict.INCONCLUSIVE: 1}.get(case.verdict, 2)
