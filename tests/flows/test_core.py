"""Both PCF processes in two cores: discovery, mutual TLS, tokens and two SEPPs."""

import asyncio
import json
import socket
from dataclasses import dataclass, field
from functools import cache

import pytest

from pcf_testbed.commands.trial import trial
from pcf_testbed.env.processes import free_port
from pcf_testbed.nfs.amf import Amf
from pcf_testbed.nfs.core.certificates import Certificates, fqdn
from pcf_testbed.nfs.core.hosting import NfHost
from pcf_testbed.nfs.core.member import Member
from pcf_testbed.nfs.core.nrf import SimulatedNrf
from pcf_testbed.nfs.core.profiles import amf_profile, nf_profile
from pcf_testbed.nfs.core.sepp import Sepp
from pcf_testbed.nfs.core.simulated_udr import Udr
from pcf_testbed.nfs.ue import HOME, VISITED, Ue
from pcf_testbed.trial.console import summary
from pcf_testbed.trial.run import Trial, cases_of
from pcf_testbed.trial.scenario.files import CATALOGUE, load
from pcf_testbed.trial.scenario.profile import read_profile
from pcf_testbed.trial.target import require_reachable
from pcf_testbed.virtual_time.tasks import until
from pcf_testbed.wire.openapi import OpenApi
from shared.sbi.message import HttpRoute, NoAnswerError, Request, Response
from tests.builders import SUPI, home_policy
from tests.flows.deployment import NO_RESEND, Deployment, confirmed
from tests.hpcf.udr.scene import CORP_RULE, GUIDANCE, guidance
from tests.needs import OPENAPI_DIR

SUCCESS = "SUCCESS_UE_POL_DEL_SP"
CASES = {"vpcf": ["relay-from-notification"], "hpcf": ["delivery", "relocate", "at-home"]}


@dataclass
class Operator:
    """One network. Its PCF goes by a 3gppnetwork.org name, which only its own parties resolve."""

    site: Deployment
    certificates: Certificates
    plmn: object
    ports: dict = field(default_factory=dict)

    def port(self, function):
        return self.ports.setdefault(function, free_port())

    def origin(self, function):
        return f"https://127.0.0.1:{self.port(function)}"

    async def host(self, function, partners=()):
        tls = self.certificates.tls(function, self.plmn, partners)
        host = NfHost(function.upper(), tls, {fqdn("pcf", self.plmn): "127.0.0.1"})
        return await self.site.enter_async_context(host)

    async def serve(self, host, routes):
        watched = self.site.wire.wrap_routes(routes, "anybody", f"{host.name} {self.plmn}")
        await host.serve(watched, "127.0.0.1", self.port(host.name.lower()))

    async def open(self, partner):
        self.certificates.make(self.plmn)
        self.certificates.make(partner.plmn)
        host, key = await self.host("nrf"), self.certificates.token_key(self.plmn).read_bytes()
        sepp = self.origin("sepp")
        self.nrf = SimulatedNrf(
            host.transport, self.origin("nrf"), self.plmn, sepp=sepp, token_key=key
        )
        await self.serve(host, self.nrf.routes)
        host = await self.host("sepp", [partner.plmn])
        partners = {partner.plmn: partner.origin("sepp")}
        hosts = {fqdn("nrf", self.plmn): self.origin("nrf"), fqdn("pcf", self.plmn): "127.0.0.1"}
        watched = self.site.wire.wrap_transport(host.transport, f"SEPP {self.plmn}", "anybody")
        proxy = Sepp(watched, self.plmn, partners, hosts=hosts, tls=host.tls)
        await host.serve(proxy.routes, "127.0.0.1", self.port("sepp"))

    def pcf(self, program, policy, **keys):
        self.pcf_root = f"https://{fqdn('pcf', self.plmn)}:{self.port('pcf')}"
        config = {
            "plmn": str(self.plmn),
            "sbi": {
                "listen": f"127.0.0.1:{self.port('pcf')}",
                "api_root": self.pcf_root,
                "tls": self.certificates.keys("pcf", self.plmn),
                "allow": ["127.0.0.1", "*.3gppnetwork.org"],
            },
            "nrf": {"api_root": self.origin("nrf"), "addresses": []},  # So no name server is asked.
            "sepp": {"api_root": self.origin("sepp")},
            "oauth2": {
                "get_tokens": True,
                "nrf_keys": str(self.certificates.token_public_key(self.plmn)),
            },
            "delivery": NO_RESEND,
        }
        return self.site.pcf(program, config | keys, policy)

    def registered(self):
        return [each for each in self.nrf.available() if each["nfType"] == "PCF"]


async def test_af_guided_rule_reaches_a_roamer_through_both_sepps_and_the_af_hears_of_it(tmp_path):
    async with Deployment(tmp_path) as site:
        certificates = Certificates(tmp_path / "certs")
        visited, home = (Operator(site, certificates, plmn) for plmn in (VISITED, HOME))
        await visited.open(home)
        await home.open(visited)

        amf_host = await visited.host("amf")
        member = Member(amf_host.transport, "AMF", VISITED, nrf=visited.origin("nrf"))
        vpcf = visited.pcf("vpcf", None, partners=[{"plmn": str(HOME)}], udr={"enabled": False})
        amf = Amf(member, visited.origin("amf"), visited.pcf_root, VISITED)
        await visited.serve(amf_host, amf.routes)
        visited.nrf.add(amf_profile(amf.origin, amf.identity))

        udr_host = await home.host("udr")
        udr = Udr(udr_host.transport, home.origin("udr"))
        await home.serve(udr_host, udr.routes)
        home.nrf.add(nf_profile("UDR", "nudr-dr", udr.origin, "v2"))
        for party in (amf, udr):
            site.push_async_callback(party.stop)
        heard = []

        async def outcome(call):
            heard.extend(json.loads(call.request.body)["eventNotifs"])
            return Response(204)

        await home.serve(await home.host("af"), [HttpRoute("POST", "/outcome", outcome)])
        hpcf = home.pcf("hpcf", home_policy(1), log={"mask_supi": True})
        await site.start()
        await until(lambda: visited.registered() and home.registered())

        ue = Ue()
        registration = await amf.register(ue)
        await confirmed(hpcf, SUPI, [1])
        subscription = {
            "deliveryEvents": [SUCCESS],
            "policDelivNotifUri": home.origin("af") + "/outcome",
            "policDelivNotifCorreId": "c1",
        }
        await until(lambda: any("application-data" in path for path in udr.subscriptions))
        udr.put(GUIDANCE, guidance(**subscription))
        await until(lambda: heard)

        assert [(each["event"], each["supi"]) for each in heard] == [(SUCCESS, SUPI)]
        assert bytes.fromhex(CORP_RULE) in [parts[0].contents for parts in ue.sections.values()]

        # An own NF needs a token, and a partner's certificate opens nothing but the SEPP.
        read = Request("GET", registration.uri)
        assert (await amf_host.transport.send(read, 10)).status == 401
        assert (await member.send(read, 10)).status == 200
        outsider = await home.host("pcf", [VISITED])
        with pytest.raises(NoAnswerError):
            await outsider.transport.send(Request("GET", visited.origin("pcf") + "/"), 10)

        assert (await registration.deregister()).status == 204
        await until(lambda: over_n32(site, "DELETE"))
        assert await asyncio.gather(vpcf.stop(), hpcf.stop()) == [0, 0]
        assert visited.registered() == home.registered() == []

    created, *_ = (e for e in over_n32(site, "POST") if e.path.endswith("/policies"))
    assert created.request.headers["3gpp-sbi-target-apiroot"] == home.pcf_root
    assert created.request.headers["3gpp-sbi-originating-network-id"] == "999-70"
    assert created.request.headers["user-agent"].startswith("PCF-")
    assert SUPI not in hpcf.log
    assert "Bearer" not in hpcf.log + vpcf.log
    assert hpcf.events("token_withheld") + vpcf.events("token_withheld") == []
    if OPENAPI_DIR:
        openapi = OpenApi(OPENAPI_DIR / "Rel-18")
        assert [fault for each in site.wire.trace for fault in openapi.faults(each)] == []


@pytest.mark.parametrize("role", ["vpcf", "hpcf"])
async def test_trial_works_through_tls_tokens_and_both_sepps(tmp_path, role):
    async with Deployment(tmp_path) as site:
        certificates = Certificates(tmp_path / "certs")
        visited, home = (Operator(site, certificates, plmn) for plmn in (VISITED, HOME))
        await visited.open(home)
        await home.open(visited)
        first, keys = three_free_ports(), {"udr": {"enabled": False}}
        if role == "vpcf":
            tested, kit = visited, home
            partner = {"plmn": str(HOME), "api_root": f"https://{fqdn('pcf', HOME)}:{first}"}
            tested.pcf(role, None, partners=[partner], **keys)
        else:
            tested, kit = home, visited
            tested.pcf(role, home_policy(1), **keys)
        await site.start()

        await pass_trial(
            role,
            target=tested.pcf_root,
            resolve=f"{fqdn('pcf', tested.plmn)}=127.0.0.1",
            listen=first,
            certs=certificates.folder,
            nrf=visited.origin("nrf"),
            home_nrf=home.origin("nrf"),
            sepp=kit.origin("sepp"),
        )

        assert {each.source for each in site.wire.trace if "npcf" in each.path} == {
            "SEPP 999-70",
            "SEPP 001-01",
        }


async def test_trial_works_over_mutual_tls_without_a_sepp(tmp_path):
    """Each PCF has the other network's CA, and so knows the kit's PCF from the kit's AMFs."""
    certificates = Certificates(tmp_path / "certs")
    first = {role: three_free_ports() for role in CASES}
    home = {"api_root": f"https://127.0.0.1:{first['vpcf']}"}
    async with Deployment(tmp_path) as site:
        for role, plmn, other, more, policy in (
            ("vpcf", VISITED, HOME, home, None),
            ("hpcf", HOME, VISITED, {}, home_policy(1)),
        ):
            certificates.make(plmn)
            config = {
                "plmn": str(plmn),
                "sbi": {"tls": certificates.keys("pcf", plmn)},
                "partners": [{"plmn": str(other), "ca": str(certificates.ca(other)), **more}],
                "delivery": NO_RESEND,
            }
            site.pcf(role, config, policy)
        await site.start()

        for pcf in site.pcfs:
            target = f"https://{pcf.config['sbi']['listen']}"
            await pass_trial(
                pcf.name, target=target, listen=first[pcf.name], certs=certificates.folder
            )
            # The trial itself asks for what does not exist. Nothing else is refused.
            assert {line.get("status") for line in pcf.events("request_refused")} <= {404}


async def pass_trial(role, **flags):
    """As `pcf-testbed trial`, read from its own flags, without the cost of another process."""
    words = [f"--{flag.replace('_', '-')}={value}" for flag, value in flags.items()]
    parsed = trial.make_context("trial", [f"--role={role}", "--quiet=0.1s", *words]).params
    profile = read_profile(None, {key: parsed[key] for key in ("role", "quiet", *flags)})
    cases = [each for each in cases_of(catalogue(), profile.role) if each[1].id in CASES[role]]
    await require_reachable(profile.target, profile)
    run = await Trial(profile=profile, cases=cases).run()

    passed = [each.verdict.name for each in run.cases]
    assert passed == ["PASS"] * len(CASES[role]), "\n".join(summary(run))


@cache
def catalogue():
    return load([CATALOGUE])


def three_free_ports():
    return next(port for port in iter(free_port, None) if are_free(port + 1, port + 2))


def are_free(*ports):
    try:
        for port in ports:
            socket.create_server(("127.0.0.1", port)).close()
    except OSError:
        return False
    return True


def over_n32(site, method):
    return [
        e
        for e in site.wire.trace
        if (e.source, e.request.method) == ("SEPP 999-70", method) and e.status
    ]
