"""Mutual TLS on real sockets, with a CA for each network."""

import itertools
import shutil
from contextlib import AsyncExitStack

import pytest

from pcf_testbed.nfs.core.certificates import Certificates, fqdn
from pcf_testbed.nfs.core.hosting import NfHost
from pcf_testbed.nfs.ue import HOME, VISITED
from shared.config.settings import TlsSettings
from shared.io.core.auth.tls import Tls
from shared.plmn import Plmn
from shared.sbi.message import HttpRoute, NoAnswerError, Peer, Request, Response
from tests.shared.io.core.scene import Scene

THIRD = Plmn("262", "01")
PATH = "/npcf-callback/v1/x"


@pytest.fixture(scope="module")
def certificates(tmp_path_factory):
    made = Certificates(tmp_path_factory.mktemp("certs"))
    for plmn in (VISITED, HOME, THIRD):
        made.make(plmn)
    return made


class Site(AsyncExitStack):
    """A V-PCF's gate, behind which a handler tells whose the request is."""

    async def serve(self, keys, partners):
        async def who(call):
            return Response(200, {}, str(call.caller).encode())

        tls = self.tls = Tls(TlsSettings(**keys), partners, itertools.count().__next__)
        routes = Scene(tls, sbi={"tls": keys}).core.with_authorisation(
            [HttpRoute("GET", PATH, who)]
        )
        host = await self.enter_async_context(NfHost("PCF", tls))
        self.port = await host.serve(routes, "127.0.0.1", 0)

    async def ask(self, tls, claimed=None, name="127.0.0.1", network=VISITED):
        headers = {"3gpp-sbi-originating-network-id": claimed} if claimed else {}
        request = Request(
            "GET", f"https://{name}:{self.port}{PATH}", headers, peer=Peer("", plmn=network)
        )
        async with NfHost("client", tls, {name: "127.0.0.1"}) as client:
            response = await client.transport.send(request, 10)
        return response.body.decode() if response.ok else response.status


@pytest.fixture
async def site():
    async with Site() as started:
        yield started


@pytest.mark.parametrize(
    ("holder", "claimed", "outcome"),
    [
        (HOME, None, "001-01"),
        (HOME, "001-01", "001-01"),
        (HOME, "262-01", 403),
        (HOME, "999-70", 403),
        (VISITED, None, "another network"),
        (VISITED, "999-70", 403),
        (VISITED, "262-01", "262-01"),
    ],
)
async def test_partners_ca_vouches_for_it_alone_and_ours_for_what_a_sepp_says(
    site, certificates, holder, claimed, outcome
):
    cas = {plmn: certificates.ca(plmn) for plmn in (HOME, THIRD)}
    await site.serve(certificates.keys("pcf", VISITED), cas)

    assert await site.ask(certificates.tls("sepp", holder, [VISITED]), claimed) == outcome


async def test_partners_that_share_a_ca_must_say_which_they_are(site, certificates):
    await site.serve(
        certificates.keys("pcf", VISITED), dict.fromkeys((HOME, THIRD), certificates.ca(HOME))
    )
    tls = certificates.tls("pcf", HOME, [VISITED])

    assert [await site.ask(tls, claimed) for claimed in (None, "262-01")] == [403, "262-01"]


async def test_client_with_no_certificate_or_a_strangers_is_turned_away(site, certificates):
    await site.serve(certificates.keys("pcf", VISITED), {})
    anonymous = Tls(TlsSettings(ca=certificates.ca(VISITED)))

    for tls in (anonymous, certificates.tls("pcf", THIRD, [VISITED])):
        with pytest.raises(NoAnswerError):
            await site.ask(tls)
    await site.serve(certificates.keys("pcf", VISITED) | {"require_client_certificate": False}, {})
    assert await site.ask(anonymous) == "None"


async def test_server_must_have_the_name_and_the_ca_of_the_network_that_is_meant(
    site, certificates
):
    await site.serve(certificates.keys("pcf", VISITED), {HOME: certificates.ca(HOME)})
    tls = certificates.tls("pcf", HOME, [VISITED, THIRD])

    assert await site.ask(tls, name=fqdn("pcf", VISITED)) == "001-01"
    with pytest.raises(NoAnswerError, match="Hostname mismatch"):
        await site.ask(tls, name=fqdn("udr", VISITED))
    for network in (THIRD, None):
        with pytest.raises(NoAnswerError, match="certificate verify failed"):
            await site.ask(tls, network=network)


async def test_new_files_are_used_without_a_restart_and_broken_ones_are_not(
    site, certificates, tmp_path
):
    live = Certificates(shutil.copytree(certificates.folder, tmp_path / "live"))
    await site.serve(live.keys("pcf", VISITED), {})
    old = certificates.tls("amf", VISITED)
    live.ca(VISITED).write_text("half a file")
    assert await site.ask(old) == "999-70"

    shutil.rmtree(live.folder)
    live.make(VISITED)

    assert await site.ask(live.tls("amf", VISITED)) == "999-70"
    old_client = Tls(TlsSettings(**certificates.keys("amf", VISITED) | {"ca": live.ca(VISITED)}))
    with pytest.raises(NoAnswerError):
        await site.ask(old_client)


async def test_partners_ca_is_trusted_and_distrusted_without_a_restart(site, certificates):
    """Even the first CA of all, which makes the port ask for certificates."""
    keys = certificates.keys("pcf", VISITED)
    del keys["ca"]
    await site.serve(keys, {})
    partner = certificates.tls("pcf", HOME, [VISITED])
    assert await site.ask(partner) == "None"

    site.tls.trust({HOME: certificates.ca(HOME)})
    assert await site.ask(partner) == "001-01"

    site.tls.trust({THIRD: certificates.ca(THIRD)})
    with pytest.raises(NoAnswerError):
        await site.ask(partner)


async def test_key_log_has_the_session_secrets_and_is_private(site, certificates, tmp_path):
    await site.serve(certificates.keys("pcf", VISITED) | {"key_log": str(tmp_path / "keys")}, {})
    await site.ask(certificates.tls("amf", VISITED))

    assert "SERVER_TRAFFIC_SECRET_0" in (tmp_path / "keys").read_text()
    assert (tmp_path / "keys").stat().st_mode & 0o077 == 0
