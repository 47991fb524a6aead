"""compose.yaml and the Dockerfile, without a Docker engine."""

import json
import re
import tomllib
from functools import partial
from pathlib import Path
from urllib.parse import urlsplit

import aiohttp
import pytest
import yaml

from tests.builders import SUPI
from tests.flows.compose import COMPOSE, SERVICES, Host
from tests.flows.deployment import Deployment, eventually
from tests.needs import needs
from tests.paths import ROOT
from tests.redis_servers import needs_redis


def names_on(network):
    """The host names that Docker resolves there, and whose they are."""
    names = {}
    for name, service in SERVICES.items():
        if network in (joined := service["networks"]):
            aliases = joined[network]["aliases"] if isinstance(joined, dict) else []
            names |= dict.fromkeys([name, *aliases], name)
    return names


def written_for(name):
    """A service's command, and the configuration file that it names."""
    command = SERVICES[name]["command"]
    files = [ROOT / "examples/compose" / Path(word).name for word in command if "/etc/" in word]
    return "\n".join([*command, *(file.read_text() for file in files)])


def test_only_the_two_pcfs_share_a_network_between_the_operators():
    members = {network: set(names_on(network).values()) for network in COMPOSE["networks"]}

    assert members == {
        "visited": {"v-pcf", "v-redis", "v-amf", "ui"},  # The live view plays both operators.
        "home": {"h-pcf", "h-redis", "ui"},
        "n24": {"v-pcf", "h-pcf"},
    }


def test_every_host_that_a_service_is_told_of_is_on_one_of_its_networks():
    told = {
        name: {urlsplit(url).hostname for url in re.findall(r"\w+://\S+", written_for(name))}
        for name in ("v-pcf", "h-pcf", "v-amf")
    }
    told["h-pcf"].add("pcf.5gc.mnc070.mcc999.3gppnetwork.org")  # In notificationUri.
    told["v-pcf"].add("amf.5gc.mnc070.mcc999.3gppnetwork.org")

    for name, hosts in told.items():
        assert hosts <= {host for each in SERVICES[name]["networks"] for host in names_on(each)}


def test_ports_are_published_on_loopback_only_and_each_has_a_listener():
    for name, service in SERVICES.items():
        published = [re.fullmatch(r"127\.0\.0\.1:\d+:(\d+)", p) for p in service.get("ports", [])]

        assert all(published)
        assert {port[1] for port in published} == set(
            re.findall(r"0\.0\.0\.0:(\d+)", written_for(name))
        )


def test_every_service_has_a_health_check_and_waits_for_those_it_needs():
    assert all(service["healthcheck"]["test"] for service in SERVICES.values())
    for name, needed in {"v-pcf": "v-redis", "h-pcf": "h-redis", "v-amf": "v-pcf"}.items():
        assert SERVICES[name]["depends_on"] == {needed: {"condition": "service_healthy"}}


def test_each_redis_keeps_its_data_in_a_volume_of_its_own():
    for name in ("v-redis", "h-redis"):
        assert SERVICES[name]["volumes"] == [f"{name}:/data"]
        assert name in COMPOSE["volumes"]
        assert "--appendonly yes --appendfsync always" in " ".join(SERVICES[name]["command"])


@pytest.mark.parametrize("file", ["compose.yaml", "compose.core.yaml"])
def test_redis_admits_its_pcf_whatever_the_image_was_built_with(file):
    services = yaml.safe_load((ROOT / file).read_text())["services"].values()
    stores = [each for each in services if each["command"][0] == "redis-server"]

    assert len(stores) == 2
    assert all("--protected-mode no" in " ".join(each["command"]) for each in stores)
    assert not any("ports" in each for each in stores)


def test_image_is_not_run_as_root_and_its_build_gets_every_package():
    last_stage = (ROOT / "Dockerfile").read_text().rpartition("\nFROM ")[2]
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    packages = project["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
    let_in = re.findall(r"^!(.+)", (ROOT / ".dockerignore").read_text(), re.M)

    assert re.findall(r"^USER (.+)", last_stage, re.M) == ["10001"]
    assert not any("user" in service for service in SERVICES.values())
    assert {*packages, "pyproject.toml", "constraints.txt", "README.md"} <= set(let_in)


@needs_redis
@needs("curl")
async def test_services_own_commands_and_files_carry_the_flow_of_the_manual(tmp_path):
    async with Deployment(tmp_path) as site:
        host, children = Host(site), {}
        for wave in (["v-redis", "h-redis"], ["v-pcf", "h-pcf", "v-amf"]):
            assert all([await host.health(name) for name in wave])
            children |= {name: host.run(name) for name in wave}
            for name in wave:
                await eventually(partial(host.health, name), 0)
        curl = await site.enter_async_context(aiohttp.ClientSession())

        async def call(method, port, path, body=b""):
            url = host.moved(f"http://127.0.0.1:{port}") + path
            headers = {"authorization": f"Bearer {'home' if port == 9091 else 'visited'}-demo"}
            async with curl.request(method, url, data=body, headers=headers) as response:
                return response.status, json.loads(await response.read() or "null")

        async def at_the_ue():
            sections = (await call("GET", 7779, ue))[1]["sections"]
            return {(each["plmn"], each["upsc"]): json.dumps(each["parts"]) for each in sections}

        async def held_as_home_knows():
            return (await call("GET", 9091, ue))[1]["sections"]["held"]

        async def has_the_edit():
            return "roaming-internet" in (await at_the_ue())["001-01", 2]

        async def failure_at_home():
            return ((await call("GET", 9091, ue))[1]["last_failure"] or {}).get("cause")

        ue = f"/ues/{SUPI}"
        assert (await call("PUT", 7779, ue))[0] == 201
        await eventually(held_as_home_knows, [1, 2])
        held = await at_the_ue()
        assert set(held) == {("001-01", 1), ("001-01", 2), ("999-70", 1)}
        assert "visited-wifi" in held["999-70", 1]

        assert (await call("POST", 7779, ue + "/unreachable"))[0] == 204
        policy = host.files / "home-policy.yaml"
        policy.write_text(policy.read_text().replace("internet", "roaming-internet"))
        assert (await call("POST", 9091, "/policy/reload"))[0] == 200
        await eventually(failure_at_home, "UE_NOT_REACHABLE")
        await eventually(partial(_triggers, call, ue), ["CON_STATE_CH"])
        assert (await call("POST", 7779, ue + "/connect"))[0] == 204
        await eventually(has_the_edit, True)

        status, problem = await call("PUT", 7779, "/ues/imsi-262010000000001")
        assert (status, problem["cause"]) == (400, "USER_UNKNOWN")
        assert (await call("PUT", 7779, ue, b"tac: 1"))[0] == 400
        assert (await call("DELETE", 7779, ue))[0] == 204
        assert await call("GET", 7779, "/ues") == (200, {"registered": []})
        assert len(await at_the_ue()) == 3
        assert [await children[name].stop() for name in ("v-amf", "v-pcf", "h-pcf")] == [0, 0, 0]


async def _triggers(call, ue):
    return (await call("GET", 9090, ue))[1]["association"]["triggers"]
