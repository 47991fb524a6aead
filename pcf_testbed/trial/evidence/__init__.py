"""What a trial leaves behind: a report to read, results for CI, and a capture for Wireshark."""

from pathlib import Path

from pcf_testbed.trial import history
from pcf_testbed.trial.evidence import html_report, junit, pcap
from pcf_testbed.trial.evidence.redaction import redacted
from pcf_testbed.trial.results import Run


def write(
    run: Run, directory: Path, mask: bool = False, earlier: history.SavedRun | None = None
) -> None:
    """Credentials are always left out, and with `mask` subscriber identities too."""
    shown = redacted(run, mask=mask)
    files = {
        "report.html": html_report.page(shown, masked=mask, earlier=earlier).encode(),
        history.FILE: history.SavedRun.of(shown).model_dump_json(indent=1).encode(),
        "junit.xml": junit.document(shown),
        "trace.pcap": pcap.capture(shown),
    }
    directory.mkdir(parents=True, exist_ok=True)
    for name, octets in files.items():
        (directory / name).write_bytes(octets)
