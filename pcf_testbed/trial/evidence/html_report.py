"""A run as one HTML file, which loads nothing."""

import re
from base64 import b64encode
from collections import Counter
from collections.abc import Iterable, Sequence
from hashlib import sha256
from importlib.metadata import version
from importlib.resources import files

from jinja2 import Environment, FunctionLoader, StrictUndefined

from pcf_testbed.trial import history
from pcf_testbed.trial.console import plain
from pcf_testbed.trial.evidence import pcap
from pcf_testbed.trial.evidence.diagram import diagram
from pcf_testbed.trial.results import Run, Verdict

ASSETS = files("pcf_testbed.trial.evidence") / "assets"

_WORST_FIRST = (Verdict.FAIL, Verdict.INCONCLUSIVE, Verdict.PASS, Verdict.NOT_APPLICABLE)


# Those of docs/relay.md, for a reader who has only the report.
_RELAY_RULES = (
    "A command of home's that fits the size limit stays whole. Only its PTI changes.",
    "The visited network's sections may travel in the same command as home's.",
    "A command above the limit is cut between sections.",
    "A section that is too large even alone, or is of another network, is not relayed.",
    "Contents pass unchanged.",
    "Home hears only of its own sections, under its own PTI.",
    "The fragments of a command give one result, once the last is answered.",
    "A failed transfer ends the delivery, and home is told.",
    "Each PCF resends its own sections.",
    "When home repeats a command, only what is unanswered goes to the UE again.",
    "A second result, or one under a PTI that is not open, is dropped.",
    "The V-PCF's PTIs rotate, so that none is used again at once.",
    "An answer to the UE's own request keeps the UE's PTI.",
    "A message that overtakes an earlier one's answer changes nothing.",
    "Registration does not depend on home being reachable.",
    "Reports wait until home can take them.",
)


def page(
    run: Run,
    *,
    masked: bool,
    kind: str = "report",
    earlier: history.SavedRun | None = None,
    **more: object,
) -> str:
    """Another `kind` has a template that extends report.html, and a style and a script besides."""
    kinds = dict.fromkeys(["report", kind])
    saved = history.SavedRun.of(run)
    unjudged = (Verdict.INCONCLUSIVE, Verdict.NOT_APPLICABLE)
    reasons = Counter((c.verdict, c.reason) for c in run.cases if c.verdict in unjudged)
    cases = sorted(
        run.cases, key=lambda case: (_WORST_FIRST.index(case.verdict), not case.fails_run)
    )
    return (
        _environment()
        .get_template(f"{kind}.html")
        .render(
            run=run,
            masked=masked,
            parties=list(dict.fromkeys(party for role in run.roles for party in role.parties)),
            reasons=sorted(reasons.most_common(), key=lambda each: unjudged.index(each[0][0])),
            rules=_rules_in(f"{case.title} {case.clause}" for case in run.cases),
            earlier=earlier,
            changes=earlier and history.changes(earlier, saved),
            not_repeated=earlier and history.not_repeated(earlier, saved),
            counts={verdict: run.count(verdict) for verdict in _WORST_FIRST},
            cases=[(case, case.trace.numbers()) for case in cases],
            diagrams=[diagram(case.trace, {f.exchange for f in case.findings}) for case in cases],
            addresses=pcap.addresses(run),
            port=pcap.PORT,
            version=version("roaming-pcf"),
            style=_read("base.css", "ladder.css", *(f"{each}.css" for each in kinds)),
            script=_read("ladder.js", *(f"{each}.js" for each in kinds)),
            **more,
        )
    )


def summary_page(runs: Sequence[history.SavedRun]) -> str:
    rows = sorted(history.summarise(runs), key=lambda row: _WORST_FIRST.index(row.case.verdict))
    template = _environment().get_template("summary.html")
    return template.render(
        runs=runs,
        rows=rows,
        verdict=history.overall(rows),
        rules=_rules_in(row.case.title for row in rows),
        style=_read("base.css", "report.css"),
    )


def _environment() -> Environment:
    environment = Environment(
        loader=FunctionLoader(_read),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"plain": plain, "csp_hash": _csp_hash}
    return environment


def _rules_in(texts: Iterable[str]) -> dict[str, str]:
    named = set(re.findall(r"\bR[0-9]+\b", " ".join(texts)))
    return {f"R{n}": words for n, words in enumerate(_RELAY_RULES, 1) if f"R{n}" in named}


def _read(*names: str) -> str:
    return "\n".join((ASSETS / name).read_text(encoding="utf-8") for name in names)


def _csp_hash(source: str) -> str:
    return f"sha256-{b64encode(sha256(source.encode()).digest()).decode()}"
