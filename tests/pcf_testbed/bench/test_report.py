"""The arithmetic of the benchmark's table."""

from dataclasses import replace
from types import SimpleNamespace

import pytest

from pcf_testbed.bench import report
from pcf_testbed.bench.measure import LoadStep
from pcf_testbed.bench.report import as_text, figures, unexpected_errors


@pytest.fixture(autouse=True)
def engine(monkeypatch):
    monkeypatch.setattr(report, "ENGINE", SimpleNamespace(NAME="h2"))
    return report.ENGINE


def step(workload, load, cpu=None, **fields):
    usual = {"throughput": 100, "seconds": 10, "flows": 1000, "exchanges_per_flow": 1}
    usual |= {
        "errors": {},
        "p50_ms": 1,
        "p99_ms": 2,
        "cpu_seconds": {"generator": 3, **(cpu or {})},
    }
    return LoadStep(workload=workload, load=load, **usual | fields)


def verdicts(*steps):
    return [(figure.value, figure.reached) for figure in figures(steps)]


BASELINE = step("baseline", "closed loop", {"baseline": 1})


def costed(workload, cpu=None, **fields):
    return step(workload, "closed loop", cpu, **{"baseline": BASELINE} | fields)


def test_ratio_counts_redis_and_each_exchange_but_not_the_generator(engine):
    am = costed("am", {"hpcf": 1, "redis": 0.25})
    combined = costed("combined", {"vpcf": 7, "redis": 1}, exchanges_per_flow=6)
    assert verdicts(am, combined) == [(0.8, True), (0.75, True)]
    engine.NAME = "ngh2"
    assert verdicts(am, combined) == [(0.8, False), (0.75, False)]


def test_a_pcf_beside_ours_is_not_held_to_our_targets():
    ours, other = costed("am", {"hpcf": 2}), costed("am at the target", {"pid 1": 0.25})
    assert verdicts(ours, other) == [(0.5, False), (4, None)]


def test_a_needless_exchange_earns_nothing():
    assert verdicts(costed("combined", {"vpcf": 10}, exchanges_per_flow=7)) == [(0.6, False)]


def test_ratio_is_to_the_baseline_of_the_same_seconds():
    earlier = step("baseline", "closed loop", {"baseline": 9})
    assert verdicts(earlier, costed("am", {"hpcf": 2})) == [(0.5, False)]


def test_errors_of_the_baseline_spoil_a_ratio():
    am = costed("am", {"hpcf": 0.5}, baseline=replace(BASELINE, errors={"no answer": 1}))
    assert (verdicts(am), unexpected_errors(am)) == ([(2, False)], 1)
    assert "baseline, beside am: no answer (1)" in as_text([am])


def test_target_is_not_reached_with_errors():
    am = costed("am", {"hpcf": 0.5}, errors={"no answer": 1})
    assert verdicts(am) == [(2, False)]
    assert "MISSED with 1 errors" in as_text([am])


def test_target_whose_cpu_time_is_unknown_has_no_ratio():
    assert verdicts(costed("am")) == [(None, None)]


def test_latency_and_goodput_come_from_the_curve_where_overload_may_be_refused():
    curve = [
        step("curve", "idle", p50_ms=4),
        step("curve", "50%", p99_ms=18),
        step("curve", "100%", throughput=200),
        step("curve", "200%", throughput=150, errors={"create answered 503": 2500}),
    ]
    assert verdicts(*curve) == [(4.5, True), (75, False)]
    assert unexpected_errors(*curve) == 0

    curve[-1].throughput, curve[-1].errors["the UE did not get home's sections"] = 190, 3
    assert (verdicts(*curve)[-1], unexpected_errors(*curve)) == ((95, False), 3)


def test_scale_sets_many_associations_against_few():
    few = step("scale", "10 live", {"vpcf": 4}, memory={"service": 100, "redis_per_association": 9})
    memory = {"service": 110, "redis_per_association": 3001}
    many = step("scale", "100 live", {"vpcf": 5}, memory=memory)
    assert verdicts(few, many) == [(1.25, False), (1.1, True), (3.001, False)]

    few.baseline, many.baseline = BASELINE, step("baseline", "closed loop", {"baseline": 1.25})
    assert verdicts(few, many)[0] == (1, True)


def test_late_generator_is_pointed_out():
    assert "generator was late" not in as_text([step("am", "closed loop", generator_p99_late_ms=2)])
    assert "generator was late" in as_text([step("am", "closed loop", generator_p99_late_ms=50)])
