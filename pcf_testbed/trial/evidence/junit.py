"""A run as JUnit XML. It is red exactly when the command's exit status is not 0."""

from xml.etree.ElementTree import Element, SubElement, indent, tostring

from pcf_testbed.trial.console import details, plain
from pcf_testbed.trial.results import CaseResult, Run, Verdict
from pcf_testbed.wire.ladder import ladder

_COUNTED = {"failures": "failure", "errors": "error", "skipped": "skipped"}


def document(run: Run, command: str = "trial") -> bytes:
    root = Element("testsuites", name=f"pcf-testbed {command}", time=f"{run.seconds:.3f}")
    settings = {"target": run.target or "our own services", **run.about, **run.settings}
    for role in run.roles:
        cases = [case for case in run.cases if case.role is role]
        suite = _suite(root, role, run, sum(case.seconds for case in cases))
        properties = SubElement(suite, "properties")
        for name, value in settings.items():
            SubElement(properties, "property", name=name, value=plain(value))
        suite.extend(map(_case, cases))
    if run.verdict is Verdict.INCONCLUSIVE:  # Skipped cases alone would pass in CI.
        verdict = SubElement(
            _suite(root, "run", run, 0), "testcase", classname="run", name="verdict"
        )
        message = "no policy was delivered that could be judged"
        SubElement(verdict, "error", type=Verdict.INCONCLUSIVE, message=message)
    for holder in (root, *root):
        holder.set("tests", str(len(holder.findall(".//testcase"))))
        for attribute, tag in _COUNTED.items():
            holder.set(attribute, str(len(holder.findall(f".//{tag}"))))
    indent(root)
    octets: bytes = tostring(root, "utf-8", xml_declaration=True)
    return octets + b"\n"


def _suite(root: Element, name: str, run: Run, seconds: float) -> Element:
    started = f"{run.started:%Y-%m-%dT%H:%M:%S}"
    return SubElement(root, "testsuite", name=name, timestamp=started, time=f"{seconds:.3f}")


def _case(case: CaseResult) -> Element:
    time = f"{case.seconds:.3f}"
    element = Element("testcase", classname=case.role, name=plain(case.id), time=time)
    lines = [plain(f"{case.title} [{case.clause}, {case.level}]"), *details(case)]
    if case.fails_run or case.verdict is not Verdict.PASS:
        outcome = SubElement(element, "failure" if case.fails_run else "skipped")
        outcome.set("message", plain(f"{case.verdict}: {_cause(case)}"))
        outcome.text = "\n".join(lines)
    if case.findings and case.trace.events:
        lines += ["", ladder(case.trace)]
    SubElement(element, "system-out").text = "\n".join(lines)
    return element


def _cause(case: CaseResult) -> str:
    if not case.findings or (case.reason and not case.fails_run):
        return case.reason
    first = case.findings[0]
    return f"{first.clause} ({first.level}): expected {first.expected}; seen: {first.seen}"
