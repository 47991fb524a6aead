"""Where update and termination notifications go (TS 29.525 4.2.4.2, 4.2.4.3)."""

import pytest

from pcf_testbed.virtual_time.loop import in_virtual_time
from shared.sbi.message import Response
from tests.builders import SUPI, settle
from tests.shared.procedures.ue_policy.scenes import everywhere, facing_the_amf, policy, stage, wifi

ALTERNATES = [
    ({"altNotifIpv4Addrs": ["192.0.2.7"]}, "http://192.0.2.7"),
    ({"altNotifIpv6Addrs": ["2001:db8::7"]}, "http://[2001:db8::7]"),
    ({"altNotifFqdns": ["backup.example.org"]}, "http://backup.example.org"),
]
BACKUP = "http://backup.example.org"


async def with_backup(place, origin=BACKUP, **attributes):
    """The AMF also answers at `origin`."""
    scene = await stage(place, policy())
    scene.world.net.attach("Backup AMF", origin, scene.amf.routes)
    return scene, await scene.register(**attributes)


def redirect(status, registration, suffix):
    location = registration.notification_uri.replace("http://amf", BACKUP) + suffix
    return Response(status, {"location": location})


def targets(scene, name):
    return [each.target for each in scene.trace.find(name)]


async def notify_twice(scene):
    await scene.change(triggers=["LOC_CH"])
    await scene.change(triggers=["PLMN_CH"])


@everywhere
@in_virtual_time
async def test_update_notification_names_the_association(place):
    """4.2.4.2."""
    scene, registration = await with_backup(place)
    await scene.change(triggers=["LOC_CH"])
    [notification] = scene.trace.find("N15 notify")
    assert notification.request.uri == registration.notification_uri + "/update"
    assert notification.json == {"resourceUri": registration.uri, "triggers": ["LOC_CH"]}


@facing_the_amf
@pytest.mark.parametrize(("status", "later"), [(307, "AMF"), (308, "Backup AMF")])
@in_virtual_time
async def test_307_redirects_one_notification_and_308_all(place, status, later):
    """4.2.4.2, TS 29.500 6.10.9."""
    scene, registration = await with_backup(place)
    scene.faults.answer("N15 notify", redirect(status, registration, "/update"))
    await notify_twice(scene)
    assert targets(scene, "N15 notify") == ["AMF", "Backup AMF", later]
    assert len(registration.notifications) == 2


@facing_the_amf
@pytest.mark.parametrize(("attributes", "origin"), ALTERNATES, ids=["ipv4", "ipv6", "fqdn"])
@in_virtual_time
async def test_after_404_the_alternate_address_gets_this_and_later_notifications(
    place, attributes, origin
):
    """4.2.4.2: only the authority is exchanged."""
    scene, registration = await with_backup(place, origin, **attributes)
    scene.faults.answer("N15 notify", 404)
    await notify_twice(scene)
    assert targets(scene, "N15 notify") == ["AMF", "Backup AMF", "Backup AMF"]
    assert len(registration.notifications) == 2


@facing_the_amf
@in_virtual_time
async def test_dead_link_leads_through_the_alternates_to_one_that_answers(place):
    """4.2.4.2."""
    alternates = {"altNotifIpv4Addrs": ["192.0.2.7"], "altNotifFqdns": ["backup.example.org"]}
    scene, registration = await with_backup(place, **alternates)
    scene.world.net.detach("http://amf")
    await scene.change(triggers=["LOC_CH"])
    assert registration.triggers == {"LOC_CH"}


@facing_the_amf
@in_virtual_time
async def test_sections_follow_the_notifications_to_the_alternate_address(place):
    """4.2.4.2: it holds "in any subsequent communication"."""
    scene, _ = await with_backup(place, altNotifFqdns=["backup.example.org"])
    scene.world.net.detach("http://amf")
    await scene.change(triggers=["LOC_CH"])
    await scene.change(wifi(1), triggers=["LOC_CH"])
    await settle(120)
    assert scene.held() == {1: "a"}


@facing_the_amf
@in_virtual_time
async def test_redirect_loop_ends(place):
    """TS 29.500 6.10.9."""
    scene, registration = await with_backup(place)
    scene.faults.answer("N15 notify", redirect(307, registration, "/update"), times=None)
    await scene.change(triggers=["LOC_CH"])
    await settle(50)
    assert 1 < len(scene.trace.find("N15 notify")) < 10


@everywhere
@in_virtual_time
async def test_termination_reaches_the_amf_whose_delete_ends_everything(place):
    """4.2.4.3."""
    scene, registration = await with_backup(place)
    assert (await scene.pcf.admin("DELETE", f"/ues/{SUPI}/association")).status == 202
    await settle()
    [request] = scene.trace.find("N15 terminate")
    assert request.json == {"resourceUri": registration.uri, "cause": "UNSPECIFIED"}
    assert {each.status for each in scene.trace.find("delete")} == {204}
    assert (await registration.read()).status == 404


@facing_the_amf
@pytest.mark.parametrize("status", [307, 308, 404])
@in_virtual_time
async def test_termination_follows_redirects_and_alternates(place, status):
    """4.2.4.3."""
    scene, registration = await with_backup(place, altNotifFqdns=["backup.example.org"])
    scene.faults.answer("N15 terminate", redirect(status, registration, "/terminate"))
    await scene.pcf.admin("DELETE", f"/ues/{SUPI}/association")
    await settle()
    assert targets(scene, "N15 terminate") == ["AMF", "Backup AMF"]
    assert registration.terminations == ["UNSPECIFIED"]


@everywhere
@in_virtual_time
async def test_association_ends_even_if_the_amf_never_deletes_it(place):
    """4.2.4.3."""
    scene, registration = await with_backup(place)
    scene.amf.deletes_when_terminated = False
    await scene.pcf.admin("DELETE", f"/ues/{SUPI}/association")
    await settle(30)
    assert (await registration.read()).status == 200
    await settle(60)
    assert (await registration.read()).status == 404
