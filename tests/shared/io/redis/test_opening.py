"""Reaching a Redis, and what the user reads when that fails."""

import pytest

from shared.io.redis.opening import StoreSetupError
from tests.redis_servers import Certificates, RedisServer, free_port, needs_redis
from tests.shared.io.redis.records import KEY, opened, put


async def refusal(**settings):
    with pytest.raises(StoreSetupError) as error:
        async with opened(**settings):
            pass
    assert "\n" not in error.value.message
    assert "hunter2" not in error.value.message
    return error.value.key, error.value.message


async def works(**settings):
    async with opened(**settings) as store:
        return await put(store, after=await store.load(KEY)) == await store.load(KEY)


async def test_unreachable_redis_is_named_without_its_password():
    address = f"127.0.0.1:{free_port()}"
    for key, value in {
        "url": f"redis://:hunter2@{address}",
        "cluster": [address],
        "sentinel": {"addresses": [address], "master": "pcf", "password": "hunter2"},
    }.items():
        named, message = await refusal(**{key: value})
        assert named == f"store.{key}"
        assert address in message


@needs_redis
async def test_password_is_taken_from_the_url_or_its_own_key(tmp_path):
    user = "user pcf on >p@ss/word ~vpcf:* +@all -@dangerous"
    with RedisServer(tmp_path, user, password="secret") as server:
        bare = f"redis://{server.address}"
        assert await works(url=server.url)
        assert await works(url=bare, password="secret")
        assert await works(url=f"redis://pcf:p%40ss%2Fword@{server.address}")
        assert await works(url=bare, username="pcf", password="p@ss/word")
        wrong = f"cannot use Redis: {server.address}: the password is wrong or missing"
        assert await refusal(url=bare) == ("store.url", wrong)
        assert await refusal(url=f"redis://:hunter2@{server.address}") == ("store.url", wrong)
        assert await refusal(url=bare, password="hunter2") == ("store.password", wrong)


@needs_redis
async def test_tls_checks_both_certificates_and_the_name(tmp_path):
    tls = Certificates.issue(tmp_path)
    stranger = Certificates.issue(tmp_path / "stranger")
    with RedisServer(tmp_path, tls=tls) as server:
        assert await works(url=server.url, tls=tls.settings)
        _, message = await refusal(url=server.url, tls=tls.settings | {"ca": stranger.ca})
        assert "certificate verify failed" in message
        _, message = await refusal(url=f"rediss://localhost:{server.port}", tls=tls.settings)
        assert "not valid for 'localhost'" in message
        assert (await refusal(url=server.url, tls={"ca": tls.ca}))[0] == "store.url"
        assert (await refusal(url=f"redis://{server.address}"))[0] == "store.url"


async def test_unusable_tls_file_is_refused_by_key(tmp_path):
    tls = Certificates.issue(tmp_path)
    url = f"rediss://127.0.0.1:{free_port()}"
    for change, key in [
        ({"key": tmp_path / "missing"}, "store.tls.key"),
        ({"ca": tls.key}, "store.tls.ca"),
        ({"certificate": tls.ca}, "store.tls.certificate"),
    ]:
        assert (await refusal(url=url, tls=tls.settings | change))[0] == key


@needs_redis
async def test_cluster_and_single_server_are_not_mistaken_for_each_other(tmp_path, server):
    key, message = await refusal(cluster=[server.address])
    assert key == "store.cluster"
    assert "cluster support disabled" in message
    with RedisServer(tmp_path, "cluster-enabled yes", f"cluster-port {free_port()}") as node:
        node.run("CLUSTER", "ADDSLOTSRANGE", 0, 16383)
        assert "list it under store.cluster" in (await refusal(url=node.url))[1]
