"""`pcf-testbed bench` runs every workload and checks its outcomes. No speed is asserted."""

import asyncio
import json
import os
import re
import signal
import sys
from types import SimpleNamespace
from xml.etree import ElementTree

import pytest
from click.testing import CliRunner

from pcf_testbed.cli import main
from pcf_testbed.env.processes import free_port
from tests.flows.deployment import Deployment
from tests.needs import needs


async def start(out, *arguments):
    command = sys.executable, "-m", "pcf_testbed", "bench", "--seconds", "0.2", "--out", out
    command += "--callers", "32"  # So few that even a busy machine sheds none.
    pipe = asyncio.subprocess.PIPE
    return await asyncio.create_subprocess_exec(*command, *arguments, stdout=pipe, stderr=pipe)


async def bench(out, *arguments):
    process = await start(out, *arguments)
    output, errors = (each.decode() for each in await process.communicate())
    assert "Traceback" not in errors, errors
    return process.returncode, output, json.loads((out / "bench.json").read_text())


def closed_loops(report):
    return {step["workload"]: step for step in report["steps"] if step["load"] == "closed loop"}


@needs("nghttpd")
async def test_each_workload_is_set_beside_the_baseline(tmp_path):
    workloads = "baseline", "nghttpd", "am", "plain", "combined", "split"
    status, output, report = await bench(tmp_path, *workloads)

    assert status == 0, output
    steps = closed_loops(report)
    assert [steps[name]["exchanges_per_flow"] for name in workloads] == [1, 1, 1, 6, 6, 8]
    assert set(steps["combined"]["cpu_seconds"]) == {"generator", "vpcf", "redis"}
    targets = {each["name"]: each["at_least"] for each in report["figures"] if each["at_least"]}
    am, combined = {"h2": (0.8, 0.7), "ngh2": (1.3, 1.0)}[report["machine"]["http2"]]
    assert targets == {"AM create": am, "Combined flow, per exchange": combined}


async def test_a_roaming_deletion_reaches_home_and_the_amf(tmp_path):
    status, output, report = await bench(tmp_path, "delete")

    assert status == 0, output
    assert closed_loops(report)["delete"]["exchanges_per_flow"] > 2


async def test_curve_is_plotted_up_to_twice_the_saturation_load(tmp_path):
    status, output, report = await bench(tmp_path, "curve")

    assert status == 0, output
    saturation, *_, overload = report["steps"]
    assert overload["offered"] == pytest.approx(2 * saturation["throughput"], abs=0.1)
    assert len(report["figures"]) == 2
    plot = ElementTree.parse(tmp_path / "latency.svg")
    assert len(plot.findall("{http://www.w3.org/2000/svg}polyline")) == 3


async def test_rollout_reaches_every_ue_and_scale_has_every_association_live(tmp_path):
    status, output, report = await bench(tmp_path, "rollout", "scale", "--associations", "1000")

    assert status == 0, output
    rollout, untouched, *_, many = report["steps"]
    assert (rollout["flows"], rollout["exchanges_per_flow"]) == (20, 2)
    assert (untouched["flows"], untouched["exchanges_per_flow"]) == (20, 0)
    assert many["load"] == "1,000 live"
    assert many["memory"]["redis_per_association"] > 500
    assert len(report["figures"]) == 4


async def test_each_command_of_a_shared_rollout_counts_for_one_replica(tmp_path):
    status, output, report = await bench(tmp_path, "replicas", "--associations", "1000")

    assert status == 0, output
    [step] = report["steps"]
    assert (step["flows"], len(step["commands"]), sum(step["commands"])) == (20, 2, 20)


async def test_large_commands_arrive_in_the_fewest_fragments(tmp_path):
    """497 instructions of 4 octets fit in 2,000. Each fragment adds two exchanges to four."""
    status, output, report = await bench(tmp_path, "large")

    assert status == 0, output
    assert [step["exchanges_per_flow"] for step in report["steps"]] == [22, 38, 70]


async def test_target_is_loaded_and_its_refusals_are_errors(tmp_path):
    home = f"127.0.0.1:{free_port()}"
    async with Deployment(tmp_path) as deployment:
        ours = deployment.vpcf(SimpleNamespace(sbi=f"http://{home}"), None)
        stranger = deployment.vpcf(ours, None, name="stranger", partners=[])
        await deployment.start()

        watched = "--target", ours.sbi, "--home", home, "--pid", str(ours.pid)
        status, output, report = await bench(tmp_path, "am", "plain", *watched)
        assert status == 0, output
        assert closed_loops(report)["plain"]["cpu_seconds"][f"pid {ours.pid}"] > 0

        status, output, report = await bench(tmp_path, "am-delete", "--compare", *watched)
        assert status == 0, output
        steps = closed_loops(report)
        assert list(steps) == ["am-delete", "am-delete at the target"]
        assert all(step["flows"] for step in steps.values())

        status, output, report = await bench(tmp_path, "am", "--target", stranger.sbi)
    assert status == 1
    assert "am, closed loop: create answered 400" in output
    assert closed_loops(report)["am"]["throughput"] == 0


def test_a_target_that_is_not_there_is_named_at_once(tmp_path):
    arguments = ["bench", "am", "--target", f"http://127.0.0.1:{free_port()}", "--out", tmp_path]
    result = CliRunner().invoke(main, arguments)
    assert result.exit_code == 1
    assert "the target does not answer" in result.output
    assert "cannot connect" in result.output


async def test_a_pcf_that_dies_is_reported_with_its_log_and_the_finished_steps_are_kept(tmp_path):
    process = await start(tmp_path, "am", "plain")
    async for line in process.stderr:
        if found := re.match(rb"plain: vpcf is process ([0-9]+)", line):
            os.kill(int(found[1]), signal.SIGKILL)
            break

    output, errors = await process.communicate()

    assert process.returncode == 1
    assert re.search(rb'vpcf has exited:\n\{"timestamp"', errors)
    assert b"Traceback" not in errors
    assert b"closed loop" in output
    assert list(closed_loops(json.loads((tmp_path / "bench.json").read_text()))) == ["am"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("am --target pcf", "must be like http://"),
        ("scale --target http://127.0.0.1:1", "With --target, name some of"),
        ("am --profile --target http://127.0.0.1:1", "for our own PCFs"),
        ("am --pid 1", "need --target"),
        ("am --seconds nan", "nan is not a number"),
    ],
)
def test_bad_arguments_are_explained(arguments, message):
    result = CliRunner().invoke(main, ["bench", *arguments.split()])
    assert result.exit_code == 2
    assert message in result.output


async def test_outage_gives_its_cost_and_a_healthy_partners_times(tmp_path):
    status, output, report = await bench(tmp_path, "outage", "--associations", "1000")

    assert status == 0, output
    loads = ["60 refused", "no outage", "15 deletes", "200 creates/s", "30 unanswered"]
    assert [step["load"] for step in report["steps"]] == loads
    assert [each["at_most"] for each in report["figures"]] == [5, 5, 1, 3, 3, 3]
    assert None not in [each["value"] for each in report["figures"]]
