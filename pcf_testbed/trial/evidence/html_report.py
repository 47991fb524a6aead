"""A run as one HTML file, which loads nothing."""

from base64 import b64encode
from hashlib import sha256
from importlib.metadata import version
from importlib.resources import files

from jinja2 import Environment, FunctionLoader, StrictUndefined

from pcf_testbed.trial.console import plain
from pcf_testbed.trial.evidence import pcap
from pcf_testbed.trial.evidence.diagram import diagram
from pcf_testbed.trial.results import Run, Verdict

ASSETS = files("pcf_testbed.trial.evidence") / "assets"

_WORST_FIRST = (Verdict.FAIL, Verdict.INCONCLUSIVE, Verdict.PASS, Verdict.NOT_APPLICABLE)


def page(run: Run, *, masked: bool, kind: str = "report", **more: object) -> str:
    """Another `kind` has a template that extends report.html, and a style and a script besides."""
    kinds = dict.fromkeys(["report", kind])
    environment = Environment(
        loader=FunctionLoader(_read),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"plain": plain, "csp_hash": _csp_hash}
    cases = sorted(
        run.cases, key=lambda case: (_WORST_FIRST.index(case.verdict), not case.fails_run)
    )
    return environment.get_template(f"{kind}.html").render(
        run=run,
        masked=masked,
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


def _read(*names: str) -> str:
    return "\n".join((ASSETS / name).read_text(encoding="utf-8") for name in names)


def _csp_hash(source: str) -> str:
    return f"sha256-{b64encode(sha256(source.encode()).digest()).decode()}"
