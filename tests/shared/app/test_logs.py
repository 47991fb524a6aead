import json
import logging
import sys
from select import PIPE_BUF

import pytest
import structlog

from shared.app import logs
from shared.config.settings import LogSettings

FROM_A_PEER = 'x"\n{"event":"forged"}\x1b[2J\u2028\ud800'


@pytest.fixture
def start(monkeypatch):
    monkeypatch.setattr(logging.root, "handlers", [])
    level = logging.root.level

    def configure(**keys):
        logs.configure(LogSettings(**keys))
        return structlog.get_logger()

    yield configure
    structlog.reset_defaults()
    logging.captureWarnings(False)
    logging.root.setLevel(level)


def test_off_a_terminal_each_event_is_one_line_of_json(start, capsys):
    start().warning("transfer_failed", supi="imsi-001010000000001", v_pti=128, cause=FROM_A_PEER)

    (text,) = capsys.readouterr().err.splitlines()
    line = json.loads(text)
    assert line.pop("timestamp").endswith("Z")
    assert line == {
        "level": "warning",
        "event": "transfer_failed",
        "supi": "imsi-001010000000001",
        "v_pti": 128,
        "cause": FROM_A_PEER,
    }


def test_on_a_terminal_a_peers_text_stays_within_its_line(start, capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("NO_COLOR", "1")

    start().info("transfer_failed", v_pti=128, cause="\x1b[2J", causes=[FROM_A_PEER])

    text = capsys.readouterr().err.removesuffix("\n")
    assert text.isprintable()
    assert "v_pti=128 cause=\\x1b[2J" in text


def test_text_in_a_traceback_cannot_pass_for_a_line_of_the_log(start, capsys):
    start(format="console").error("failed", exc_info=ValueError(FROM_A_PEER))

    _, *traceback = capsys.readouterr().err.splitlines()
    assert traceback
    assert all(line.startswith("    ") and line.isprintable() for line in traceback)


def test_libraries_log_in_the_same_form(start, capsys):
    start()

    logging.getLogger("asyncio").error("%s failed", "a step", exc_info=KeyError("k"))

    line = json.loads(capsys.readouterr().err)
    assert (line["level"], line["library"]) == ("error", "asyncio")
    assert (line["message"], line["exception"]) == ("a step failed", "KeyError: 'k'")


def test_level_leaves_out_what_is_below_it(start, capsys):
    log = start(level="warning")

    log.info("command_sent")
    log.warning("no_answer")

    assert json.loads(capsys.readouterr().err)["event"] == "no_answer"


@pytest.mark.parametrize("supi", ["imsi-001017654321000", "nai-7654321@example.org"])
def test_masked_supi_is_in_no_field(start, capsys, supi):
    log = start(mask_supi=True)
    try:
        raise ValueError(supi)
    except ValueError:
        log.exception("failed", supi=supi, path=f"/ues/{supi}/x", others=[{"of": supi}])
    log.info("created", supi="7654321")

    text = capsys.readouterr().err
    assert "7654321" not in text
    assert json.loads(text.splitlines()[0])["path"] in ("/ues/imsi-00101***/x", "/ues/nai-***/x")


def test_lines_that_share_a_write_are_whole_and_fit_a_pipes_buffer(start, monkeypatch):
    """A pipe keeps only such a write in one piece, when several workers use it."""
    log, writes = start(), []
    monkeypatch.setattr(sys.stderr, "write", writes.append)

    with logs.together():
        for number in range(200):
            log.info("command_sent", number=number)

    assert 1 < len(writes) < 50
    assert all(len(text.encode()) <= PIPE_BUF and text.endswith("\n") for text in writes)
    assert [json.loads(line)["number"] for line in "".join(writes).splitlines()] == [*range(200)]


@pytest.mark.parametrize(
    ("supi", "text"),
    [
        (None, "http://nrf/nf-instances?supi=imsi-001017654321000&x=1"),
        (None, "UE 001017654321000 is unknown"),
        (None, "query=supi%3Dnai-7654321%40example.org"),
        (None, "[IMSI-001017654321000]"),
        (None, "suci-0-001-01-0000-0-0-7654321000"),
        (None, "/namf-comm/v1/ue-contexts/7654321/n1-n2-messages"),
        ("nai-o'7654321@example.org", "o'7654321@example.org at /x/nai-o%277654321@example.org"),
        ("imsi-001017654321", "No MSIN 7654321"),
    ],
)
def test_supi_is_masked_in_whatever_form_a_peer_quotes_it(start, capsys, supi, text):
    start(mask_supi=True).warning("no_answer", supi=supi, uri=text, detail=text, supis=["7654321"])

    line = json.loads(capsys.readouterr().err)
    assert "7654321" not in str(line)
    assert "***" in line["detail"]
    assert "****" not in line["detail"]
