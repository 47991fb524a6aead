"""The manifests in examples/kubernetes, without a cluster."""

import re
import sys
from functools import partial
from pathlib import Path

import kubernetes_validate
import pytest
import yaml

from pcf_testbed.env.processes import Child, free_port
from pcf_testbed.nfs.ue import HOME, VISITED
from shared.app import process
from shared.sbi.message import Request
from tests.flows.deployment import Deployment, eventually, subscriber
from tests.paths import ROOT
from tests.redis_servers import RedisServer, needs_redis

NAMES = ["vpcf", "hpcf"]


def manifest(name):
    return list(yaml.safe_load_all((ROOT / f"examples/kubernetes/{name}.yaml").read_text()))


def resource(name, kind):
    return next(each for each in manifest(name) if each["kind"] == kind)


def pod(name):
    return resource(name, "Deployment")["spec"]["template"]["spec"]


@pytest.mark.parametrize("name", NAMES)
def test_every_resource_fits_the_schema_of_kubernetes(name):
    for each in manifest(name):
        assert kubernetes_validate.validate(each, "1.30", strict=True) == "1.30"


@pytest.mark.parametrize("name", NAMES)
def test_a_pod_has_time_for_its_pause_and_a_clean_stop(name):
    _, pause = pod(name)["containers"][0]["lifecycle"]["preStop"]["exec"]["command"]
    stopping = process.STREAM_GRACE + process.SEND_GRACE + process.ADMIN_GRACE

    assert int(pause) + stopping < pod(name)["terminationGracePeriodSeconds"]


@pytest.mark.parametrize("name", NAMES)
def test_a_pod_has_a_writable_temporary_folder(name):
    """Several workers keep their metrics there, and the root file system is read-only."""
    writable = [each["name"] for each in pod(name)["volumes"] if "emptyDir" in each]
    mounts = pod(name)["containers"][0]["volumeMounts"]

    assert "/tmp" in [each["mountPath"] for each in mounts if each["name"] in writable]


@needs_redis
async def test_the_pods_own_commands_and_files_deliver_to_a_roamer(tmp_path):
    """Only the host names, the ports and the mounted folder are changed."""
    ports = {}

    def on_loopback(match):
        return f"127.0.0.1:{ports.setdefault(int(match[1]), free_port())}"

    def start(site, name, store):
        [container] = pod(name)["containers"]
        folder = tmp_path / name
        folder.mkdir()
        for file, text in resource(name, "ConfigMap")["data"].items():
            (folder / file).write_text(
                re.sub(r"(?:0\.0\.0\.0|[\w.]+\.org):(\d+)", on_loopback, text)
            )
        secrets = {"ADMIN_TOKEN": "a-test-token", "STORE_URL": store}
        assert secrets.keys() == resource(name, "Secret")["stringData"].keys()
        program, *arguments = container["command"]
        mount = container["volumeMounts"][0]["mountPath"]
        command = [
            *("env", *map("=".join, secrets.items()), Path(sys.executable).with_name(program)),
            *(each.replace(mount, str(folder)) for each in arguments),
        ]
        site.push_async_callback(Child(command, tmp_path / f"{name}.log").stop)

    def origin(name, port_name):
        named = {
            each["name"]: each["containerPort"] for each in pod(name)["containers"][0]["ports"]
        }
        return f"http://127.0.0.1:{ports[named[port_name]]}"

    async def probe(site, name, kind):
        target = pod(name)["containers"][0][kind]["httpGet"]
        request = Request("GET", origin(name, target["port"]) + target["path"])
        return (await site.client.send(request, 5)).status

    async def held():
        return ue.upscs(HOME), ue.upscs(VISITED)

    with RedisServer(tmp_path / "redis") as redis:
        async with Deployment(tmp_path) as site:
            for database, name in enumerate(NAMES):
                start(site, name, f"redis://127.0.0.1:{redis.port}/{database}")
            for name in NAMES:
                for kind in ("startupProbe", "livenessProbe", "readinessProbe"):
                    await eventually(partial(probe, site, name, kind), 200)
            amf, ue = await site.amf(origin("vpcf", "sbi")), subscriber(1)

            await amf.register(ue)

            await eventually(held, ([1, 2], [1]))
