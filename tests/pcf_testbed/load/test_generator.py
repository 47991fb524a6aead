"""The generator hides neither the server's delays nor its own."""

import asyncio

import pytest

from pcf_testbed.load import generator
from pcf_testbed.load.generator import FlowError, offer, percentile
from pcf_testbed.virtual_time.loop import run
from pcf_testbed.virtual_time.tasks import now
from shared.sbi.message import NoAnswerError


@pytest.fixture
def stall(monkeypatch):
    """The generator runs in virtual time. Whatever is added to this list has blocked its loop."""
    seconds = []
    monkeypatch.setattr(generator, "perf_counter", lambda: now() + sum(seconds))
    return seconds


def test_flows_start_on_time_while_earlier_ones_are_open(stall):
    starts = []

    async def slow():
        starts.append(now())
        await asyncio.sleep(3)

    tally = run(offer(slow, 10, 1))
    assert [start - starts[0] for start in starts] == pytest.approx(
        [n / 10 for n in range(10)], abs=0.002
    )
    assert tally.latencies() == pytest.approx([3] * 10, abs=0.002)


def test_stall_of_the_generator_counts_as_latency_and_shows_as_lateness(stall):
    async def instant():
        stall[:] = [2]

    tally = run(offer(instant, 1, 4))
    assert tally.latencies() == pytest.approx([2, 2, 1, 0], abs=0.002)
    assert tally.lateness == pytest.approx([0, 2, 1, 0], abs=0.002)


def test_every_outcome_but_the_right_one_is_an_error(stall):
    outcomes = [FlowError("create answered 503"), NoAnswerError("a peer's text"), 6, 4]

    async def flow():
        if isinstance(outcome := outcomes.pop(0), Exception):
            raise outcome
        await asyncio.sleep(outcome)

    tally = run(offer(flow, 4, 1))
    assert tally.errors == {"create answered 503": 1, "no answer": 1, "no outcome within 5 s": 1}
    assert len(tally.good) == 1


def test_percentile_is_by_nearest_rank():
    assert [percentile(range(100, 0, -1), percent) for percent in (50, 99)] == [50, 99]
    assert percentile([1, 9], 99) == 9
    assert percentile([], 50) is None
