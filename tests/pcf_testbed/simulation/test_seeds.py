"""The fixed set of seeds, and that a seed is all there is to a run."""

import os
import subprocess
import sys

import pytest

from pcf_testbed.simulation.fault_model import RandomFault
from pcf_testbed.simulation.runs import in_batches, replay, simulate

EVENTS = {
    *("crash", "commit conflict", "store outage", "policy change", "home forgets"),
    *("UE rejects", "UE silent", "UE answers late", "UE idle", "UE unreachable"),
    *("UE asks for policy", "AMF refuses transfers"),
    *("re-registration", "deregistration", "relocation", "UE moves"),
    *("partner outage", "UDR change", "UDR outage", "UDR notification lost"),
    *("partner added", "partner changed", "partner removed"),
}


@pytest.mark.parametrize("first", [0, 150])
def test_invariants_hold_under_every_kind_of_fault(first):
    summary = simulate(range(first, first + 150))

    assert [str(failure) for failure in summary.failures] == []
    assert set(summary.faults) == {*RandomFault, *EVENTS}
    assert summary.deliveries["results taken home"] > summary.seeds
    assert summary.deliveries["failure notices taken home"] > 0


def test_seed_gives_the_same_ladder_in_another_process():
    script = (
        "from pcf_testbed.simulation.runs import replay\nfor s in range(8, 16): print(replay(s)[1])"
    )
    other = subprocess.run(
        [sys.executable, "-c", script],
        env=os.environ | {"PYTHONHASHSEED": "1"},
        capture_output=True,
        text=True,
        check=True,
    )

    assert other.stdout == "".join(replay(seed)[1] + "\n" for seed in range(8, 16))


def test_replay_is_the_run_that_was_not_traced():
    for seed in range(8, 16):
        assert replay(seed)[0] == simulate(range(seed, seed + 1))


def test_several_processes_give_the_summaries_of_one():
    assert list(in_batches(range(30), jobs=2)) == list(in_batches(range(30), jobs=1))
