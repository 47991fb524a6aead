"""A run as one HTML file, which loads nothing."""

from base64 import b64encode
from hashlib import sha256
from importlib.metadata import version
from importlib.resources import files

from jinja2 import Environment, StrictUndefined

from pcf_testbed.trial.console import plain
from pcf_testbed.trial.evidence import pcap
from pcf_testbed.trial.evidence.diagram import diagram
from pcf_testbed.trial.results import Run, Verdict

ASSETS = files("pcf_testbed.trial.evidence") / "assets"

_WORST_FIRST = (Verdict.FAIL, Verdict.INCONCLUSIVE, Verdict.PASS, Verdict.NOT_APPLICABLE)


def page(run: Run, *, masked: bool) -> str:
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"plain": plain, "csp_hash": _csp_hash}
    cases = sorted(
        run.cases, key=lambda case: (_WORST_FIRST.index(case.verdict), not case.fails_run)
    )
    return environment.from_string(_read("report.html")).render(
        run=run,
        masked=masked,
        counts={verdict: run.count(verdict) for verdict in _WORST_FIRST},
        cases=[(case, case.trace.numbers()) for case in cases],
        diagrams=[diagram(case.trace, [f.exchange for f in case.findings]) for case in cases],
        addresses=pcap.addresses(run),
        port=pcap.PORT,
        version=version("roaming-pcf"),
        style=_read("base.css", "ladder.css", "report.css"),
        script=_read("ladder.js", "report.js"),
    )


def _read(*names: str) -> str:
    return "\n".join((ASSETS / name).read_text(encoding="utf-8") for name in names)


def _csp_hash(source: str) -> str:
    return f"sha256-{b64encode(sha256(source.encode()).digest()).decode()}"
