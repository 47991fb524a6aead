"""The admin token, and the files that hold keys."""

import pytest
from click.testing import CliRunner

from pcf_testbed.nfs.core.certificates import Certificates
from pcf_testbed.nfs.ue import VISITED
from shared.app.admin import admin_app
from shared.app.metrics import Metrics
from shared.sbi.message import HttpRoute, Response
from vpcf.cli import main as vpcf


async def ready():
    return True


async def test_without_a_token_a_name_that_was_pointed_at_loopback_is_refused(aiohttp_client):
    client = await aiohttp_client(admin_app([], ready, Metrics()))

    async def status(path, host):
        return (await client.get(path, headers={"host": host})).status

    for host in ("localhost:9090", "127.0.0.1", "[::1]:9090"):
        assert await status("/metrics", host) == 200
    assert await status("/metrics", "page.example.org:9090") == 403
    assert await status("/readyz", "page.example.org:9090") == 200


async def test_with_a_token_only_the_health_checks_are_open(aiohttp_client):
    async def reload(call):
        return Response(200)

    client = await aiohttp_client(
        admin_app([HttpRoute("GET", "/policy", reload)], ready, Metrics(), "12345678")
    )

    async def statuses(authorization):
        paths = ("/healthz", "/readyz", "/metrics", "/policy")
        return [
            (await client.get(p, headers={"authorization": authorization})).status for p in paths
        ]

    for wrong in ("", "Bearer 1234567", "Basic 12345678", "Bearer é"):
        assert await statuses(wrong) == [200, 200, 401, 401]
    assert await statuses("Bearer 12345678") == [200] * 4


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ("admin: {listen: '0.0.0.0:9090'}", "admin: to listen on 0.0.0.0, give token"),
        ("admin: {token: my secret}", "admin.token: a token has 8 or more"),
        ("admin: {token_file: missing}", "admin.token_file: cannot use"),
        (
            "sbi: {tls: {certificate: 999-70/pcf.crt, key: 999-70/amf.key}}",
            "sbi.tls.key: cannot use",
        ),
        ("sbi: {tls: {ca: 999-70/pcf.key}}", "holds no PEM certificate"),
        ("oauth2: {nrf_keys: 999-70/token.key}", "oauth2.nrf_keys: cannot use"),
        ("oauth2: {get_tokens: true}", "get_tokens needs nrf.api_root"),
        ("nrf: {api_root: 'http://nrf:99999'}", "nrf.api_root: must be a URL"),
        ("nrf: {api_root: 'http://nrf/nnrf-nfm/v1'}", "nrf.api_root: an apiRoot ends before"),
        ("partners: [{plmn: 001-01}]", "001-01 needs api_root"),
    ],
)
def test_check_names_the_key_and_prints_no_secret(tmp_path, keys, complaint):
    Certificates(tmp_path).make(VISITED)
    (tmp_path / "vpcf.yaml").write_text(f"plmn: 999-70\n{keys}\n")

    result = CliRunner().invoke(vpcf, ["--config", str(tmp_path / "vpcf.yaml"), "--check"])

    assert result.exit_code == 1
    assert complaint in result.output
    assert "my secret" not in result.output
    assert "PRIVATE" not in result.output
