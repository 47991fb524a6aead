import re

import pytest
from click.testing import CliRunner

from pcf_testbed.commands.simulate import simulate
from shared.procedures.delivery import ptis


def run(*arguments):
    return CliRunner().invoke(simulate, arguments)


def test_summary_counts_faults_deliveries_and_seeds():
    result = run("--seeds", "5", "--first", "10")

    assert result.exit_code == 0
    assert re.search(r"^ +[1-9]\d*  policy change$", result.stdout, re.M)
    assert re.search(r"^ +[1-9]\d*  results taken home$", result.stdout, re.M)
    assert result.stdout.endswith("5 of 5 seeds passed.\n")


def test_failure_prints_its_seed_which_replays_as_a_ladder(monkeypatch):
    monkeypatch.setattr(ptis, "allocate", lambda step: 0x80)

    result = run("--seeds", "5")
    failure = result.stdout.splitlines()[0]
    seed = re.search(r"pcf-testbed simulate --seed (\d+)", result.stdout)[1]
    replayed = run("--seed", seed)

    assert result.exit_code == replayed.exit_code == 1
    assert failure.startswith(f"seed {seed}: pti: ")
    assert "- N15 create -" in replayed.stdout
    assert replayed.stdout.endswith(failure + "\n")


def test_exception_in_a_pcf_fails_the_seed_and_its_replay_shows_where(monkeypatch):
    monkeypatch.setattr(ptis, "allocate", lambda step: 1 // 0)

    result = run("--seed", "1")

    assert result.exit_code == 1
    assert "own_sections.py" in result.stdout
    assert "seed 1: ZeroDivisionError: " in result.stdout


@pytest.mark.parametrize(
    "arguments", [("--seeds", "0"), ("--jobs", "0"), ("--seed", "-1"), ("--seed=1", "--seeds=9")]
)
def test_bad_options_are_refused(arguments):
    result = run(*arguments)

    assert result.exit_code == 2
    assert arguments[0].partition("=")[0] in result.stderr
