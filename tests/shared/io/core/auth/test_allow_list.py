"""Where we refuse to call. Forbidden addresses meet the pure check only, never a socket."""

import pytest

from pcf_testbed.nfs.core.hosting import NfHost
from pcf_testbed.nfs.ue import HOME
from pcf_testbed.virtual_time.loop import in_virtual_time
from shared.config import DocumentError
from shared.io.core.auth.allow_list import AllowList
from shared.io.core.routing.connections import SbiClients
from shared.plmn import Plmn
from shared.sbi.message import HttpRoute, NoAnswerError, Request, Response
from tests.shared.io.core.scene import HOME_PCF, NRF, Scene, notification, settings, to_home, to_udr

ALLOW = ["*.example.org", "amf", "10.0.0.0/8", "127.0.0.1:7779", "[2001:db8::/32]:80"]


@pytest.mark.parametrize(
    "host",
    [
        "169.254.1.1",
        "[fe80::1]",
        "[::ffff:169.254.1.1]",
        "2851995905",
        "0xa9.0xfe.1.1",
        "169.254.1.1.",
    ],
)
def test_link_local_address_is_refused_in_any_spelling_even_if_it_is_listed(host):
    guard = AllowList(settings(sbi={"allow": ["0.0.0.0/0", "::/0"]}))

    assert guard.objection(f"http://{host}/x") == "its address is link-local"


@pytest.mark.parametrize(
    ("uri", "is_allowed"),
    [
        ("https://AMF.Example.org.:8443/x", True),
        ("http://amf/x", True),
        ("http://10.1.2.3:1", True),
        ("http://127.0.0.1:7779", True),
        ("http://[2001:db8::1]/x", True),
        ("http://nrf/x", True),
        ("http://nrf:81/x", False),
        ("http://127.0.0.1:7780", False),
        ("http://badexample.org", False),
        ("http://amf.example.org.example.com", False),
        ("http://amf@other/", False),
        ("file:///x", False),
    ],
)
def test_allow_list_admits_what_it_lists_and_what_is_configured(uri, is_allowed):
    assert (AllowList(settings(sbi={"allow": ALLOW}, nrf=NRF)).objection(uri) is None) == is_allowed


def test_by_default_loopback_is_allowed_but_not_our_admin_port_or_store():
    guard = AllowList(settings(store={"url": "redis://db"}))

    assert guard.objection("http://127.0.0.1:7779") is None
    assert "admin port or store" in guard.objection("http://127.0.0.1:9090/policy/reload")
    assert "admin port or store" in guard.objection("http://db:6379")
    assert guard.objection("http://0.0.0.0:7779")


def test_partner_cannot_name_a_host_in_our_domain_or_a_third_networks():
    guard = AllowList(settings())

    assert guard.objection(HOME_PCF, HOME) is None
    assert guard.objection("http://udr.5gc.mnc070.mcc999.3gppnetwork.org", HOME)
    assert guard.objection("http://pcf.5gc.mnc001.mcc262.3gppnetwork.org", HOME)


@pytest.mark.parametrize(
    ("listen", "host"),
    [("127.0.0.1", "localhost"), ("127.0.0.1", "0x7f.1"), ("0.0.0.0", "127.0.0.2")],
)
def test_proxy_is_not_asked_for_our_admin_port_in_another_spelling(listen, host):
    guard = AllowList(settings(admin={"listen": f"{listen}:9090", "token": "12345678"}))

    assert "admin port" in guard.objection(f"http://{host}:9090/policy/reload")
    assert guard.objection("http://192.0.2.1:9090") is None


@in_virtual_time
@pytest.mark.parametrize("allow", [[], ["*.3gppnetwork.org"]])
@pytest.mark.parametrize("own", ["http://nrf", "http://udr", "http://vpcf.example.org"])
async def test_partners_location_cannot_turn_our_delete_on_our_own_network(own, allow):
    scene = Scene(nrf=NRF, udr={"api_root": "http://udr"}, sbi={"allow": allow})
    function = scene.listen(own)

    with pytest.raises(NoAnswerError, match="our own network's"):
        await scene.send(to_home(), method="DELETE", uri=f"{own}/nnrf-nfm/v1/nf-instances/1")
    assert "DELETE" not in [request.method for request in function.requests]


def test_partners_api_root_is_exempt_from_the_allow_list_for_that_partner_alone():
    partners = [{"plmn": "001-01", "api_root": "http://home"}]
    guard = AllowList(settings(partners=partners, sbi={"allow": "*.example.org"}))

    assert guard.objection("http://home", HOME) is None
    assert guard.objection("http://home", Plmn("262", "01"))
    assert guard.objection("http://home")


def test_partner_with_a_ca_cannot_have_us_call_it_in_the_clear():
    guard = AllowList(settings(nrf=NRF, partners=[{"plmn": "001-01", "ca": "ca.crt"}]))

    assert "not https" in guard.objection(HOME_PCF, HOME)
    assert guard.objection(HOME_PCF.replace("http", "https"), HOME) is None


@pytest.mark.parametrize(
    ("named", "is_allowed"),
    [
        ("http://sepp/a", True),
        ("http://sepp2.example.org", True),
        ("http://10.0.0.2", True),
        ("http://udr.5gc.mnc070.mcc999.3gppnetwork.org", False),
        ("http://10.0.0.3", False),
        ("http://nrf", False),
    ],
)
def test_redirect_may_name_only_a_proxy_that_is_configured_or_listed_singly(named, is_allowed):
    allow = ["*.3gppnetwork.org", "10.0.0.0/8", "sepp2.example.org", "10.0.0.2", "nrf"]
    guard = AllowList(settings(nrf=NRF, sepp={"api_root": "http://sepp"}, sbi={"allow": allow}))

    assert (guard.objection_to_proxy(named) is None) == is_allowed


@pytest.mark.parametrize("pattern", ["http://amf", "10.0.0.0/33", "*", "amf:0", "10.0.0"])
def test_pattern_that_would_match_nothing_is_a_fault(pattern):
    with pytest.raises(DocumentError, match=r"sbi\.allow"):
        settings(sbi={"allow": [pattern]})


@in_virtual_time
async def test_neither_a_notification_nor_a_redirect_leaves_the_allow_list():
    scene = Scene(sbi={"allow": "*.example.org"}, nrf=NRF)
    scene.producer("UDR", "udr", Response(307, {"location": "http://inside/x"}))
    inside = scene.listen("http://inside")

    for request in (notification("http://inside/x"), to_udr(supi="imsi-001010000000001")):
        with pytest.raises(NoAnswerError, match=r"sbi\.allow"):
            await scene.send(request)
    assert inside.requests == []


@pytest.mark.parametrize("key", ["admin", "admin everywhere", "store"])
async def test_own_port_is_not_reached_under_another_name(key):
    async def answer(call):
        return Response(204)

    async with NfHost("stand-in") as host:
        port = await host.serve([HttpRoute("GET", "/", answer)], "127.0.0.1", 0)
        keys = {
            "admin": {"admin": {"listen": f"127.0.0.1:{port}"}},
            "admin everywhere": {"admin": {"listen": f"0.0.0.0:{port}", "token": "12345678"}},
            "store": {"store": {"url": f"redis://127.0.0.1:{port}"}},
        }
        request = Request("GET", f"http://localhost:{port}/")
        guarded, free = (
            SbiClients("PCF", None, AllowList(settings(**k)).resolve) for k in (keys[key], {})
        )

        assert (await free.send(request, 10)).status == 204
        with pytest.raises(NoAnswerError, match="admin port or store"):
            await guarded.send(request, 10)
        await guarded.close()
        await free.close()


def test_a_reload_changes_which_roots_and_domains_are_a_partners():
    old, new = "http://old.example.net", "http://new.example.net"
    second = "http://pcf.5gc.mnc002.mcc001.3gppnetwork.org"
    keys = {"sbi": {"allow": "*.3gppnetwork.org"}}
    in_force = settings(partners=[{"plmn": "001-01", "api_root": old}], **keys)
    guard = AllowList(in_force)

    def allowed():
        return [uri for uri in (old, new, second) if not guard.objection(uri, HOME)]

    assert allowed() == [old]
    reloaded = settings(partners=[{"plmn": ["001-01", "001-02"], "api_root": new}], **keys)
    in_force.replace_partners(reloaded.partners, frozenset())
    assert allowed() == [new, second]
