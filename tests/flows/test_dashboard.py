"""Every series that the Grafana dashboard asks for exists on running services."""

import json
import re

from prometheus_client.parser import text_string_to_metric_families

from pcf_testbed.bench.roamers import visited_policy, visited_section
from pcf_testbed.nfs.am import AmConsumer
from pcf_testbed.nfs.ue import VISITED
from tests.flows.deployment import Deployment, eventually, subscriber
from tests.paths import ROOT

DASHBOARD = json.loads((ROOT / "examples/grafana/roaming-pcf.json").read_text())
HOME_POLICY = {"sections": [{"upsc": 1, "parts": [{"type": "ursp", "hex": "000dff00"}]}]}
ADDED_BY_PROMETHEUS = {"job"}


def demands():
    """Each metric with the labels that it is grouped by, and one value for each matcher."""
    for target in (target for panel in DASHBOARD["panels"] for target in panel["targets"]):
        query = target["expr"]
        (name, matchers), (grouping,) = (
            re.findall(r"(\w+)\{(.*?)\}", query)[0],
            re.findall(r"by \((.*?)\)", query),
        )
        assert query.count("{") == 1, "this test reads one selector per query"
        assert set(re.findall(r"\{\{(\w+)\}\}", target["legendFormat"])) <= set(
            grouping.split(", ")
        )
        choices = [dict.fromkeys(grouping.split(", "), ".+")]
        for label, operator, values in re.findall(r'(\w+)(=~|!~|=)"(.*?)"', matchers):
            patterns = [f"(?!(?:{values})$).+"] if operator == "!~" else values.split("|")
            choices = [choice | {label: each} for choice in choices for each in patterns]
        for choice in choices:
            yield name, {k: v for k, v in choice.items() if k not in ADDED_BY_PROMETHEUS}


async def missing_at(service):
    text = (await service.admin("GET", "/metrics")).body.decode()
    samples = [each for family in text_string_to_metric_families(text) for each in family.samples]
    return [
        (name, labels)
        for name, labels in demands()
        if not any(
            sample.name == name
            and all(re.fullmatch(v, sample.labels.get(k, "")) for k, v in labels.items())
            for sample in samples
        )
    ]


async def test_every_series_of_the_dashboard_exists(tmp_path):
    async with Deployment(tmp_path) as deployment:
        home = deployment.hpcf(HOME_POLICY)
        visited = deployment.vpcf(home, visited_policy(visited_section(1)), delivery={"t3501": 0.3})
        await deployment.start()
        assert len(await missing_at(visited)) > 20  # Nothing has happened yet.

        amf = await deployment.amf(visited.sbi)
        willing, rejecting, unreachable, silent = map(subscriber, range(4))
        rejecting.reject(VISITED, 1)
        registration = await amf.register(willing)
        await amf.register(rejecting)
        await (await amf.register(unreachable)).become_unreachable()
        await home.admin(
            "PUT",
            f"/ues/{unreachable.supi}/policy",
            {"sections": [HOME_POLICY["sections"][0] | {"upsc": 2}]},
        )
        await willing.commands.wait_for(1)
        await registration.deregister()
        await registration.read()
        am = await AmConsumer(deployment.client, amf.origin, visited.sbi).associate(willing.supi)
        await am.delete()

        async def is_reported():
            return bool(visited.events("failure_reported"))

        await eventually(is_reported, True)
        await home.stop()
        silent.stay_silent(1)
        await amf.register(silent)

        await eventually(lambda: missing_at(visited), [], timeout=20)
