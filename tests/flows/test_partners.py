"""Partners on real processes, and the example alerting rules."""

import json
import os
import signal
import subprocess

from pcf_testbed.env.environment import vpcf_config
from tests.builders import home_policy
from tests.flows.deployment import Deployment, eventually, metric, shown, subscriber
from tests.needs import needs
from tests.paths import ROOT


async def test_sighup_adds_a_partner_at_every_worker_and_at_one_that_is_replaced(tmp_path):
    async with Deployment(tmp_path) as deployment:
        home = deployment.hpcf(home_policy(1))
        config = vpcf_config(home.sbi)
        visited = deployment.pcf("vpcf", config | {"partners": []}, {"sections": []}, workers=2)
        await deployment.start()

        async def count(event):
            return len(visited.events(event))

        await eventually(lambda: count("started"), 2)
        alpha = config["partners"][0] | {"name": "Alpha"}
        visited.config_file.write_text(json.dumps(visited.config | {"partners": [alpha]}))
        visited.signal(signal.SIGHUP)
        await eventually(lambda: count("partners_changed"), 2)
        os.kill(visited.events("started")[0]["pid"], signal.SIGKILL)
        await eventually(lambda: count("started"), 3)
        assert await count("partners_changed") == 3

        await (await deployment.amf(visited.sbi)).register(subscriber(1))

        labels = {"partner": "Alpha"}
        await eventually(lambda: metric(visited, "pcf_partner_state", state="up", **labels), 1)
        assert await metric(visited, "pcf_deliveries_total", outcome="complete") == 1
        assert await metric(visited, "pcf_delivery_duration_seconds_count", **labels) == 1
        assert (await shown(visited, "/partners"))["partners"][0]["name"] == "Alpha"
        assert not visited.events("restart_needed")


@needs("promtool")
def test_each_example_alert_fires():
    command = ["promtool", "test", "rules", "alerts.test.yaml"]
    subprocess.run(command, cwd=ROOT / "examples/prometheus", check=True)
