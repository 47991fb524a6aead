"""Peers' binding indications are stored and returned (TS 29.500 6.12), and so is a successor."""

from dataclasses import replace

import pytest

from pcf_testbed.env.world import World
from pcf_testbed.nfs.amf import Amf
from pcf_testbed.nfs.ue import VISITED, Ue
from pcf_testbed.virtual_time.loop import in_virtual_time
from shared.sbi import binding
from shared.sbi.message import Response
from tests.builders import home_policy, settle, visited_policy

BINDING, ROUTING = "3gpp-sbi-binding", "3gpp-sbi-routing-binding"
AMF_SET = "bl=nf-set; nfset=set1-region48.amfset.5gc.mnc012.mcc345"
PCF_SET = "bl=nf-set; nfset=set1.pcfset.5gc.mnc001.mcc001"
CHANGED = visited_policy(1, 2) | {"triggers": ["LOC_CH"]}


class Binding:
    """A transport that gives a binding with every create."""

    def __init__(self, transport, header):
        self._transport, self._header = transport, header

    async def send(self, request, timeout):
        if request.uri.endswith("/policies"):
            request = replace(request, headers={**request.headers, BINDING: self._header})
        return await self._transport.send(request, timeout)


def binding_amf(world, header):
    transport = Binding(world.net.transport("AMF"), header)
    amf = Amf(transport, "http://amf", "http://vpcf", VISITED, trace=world.trace)
    world.net.attach("AMF", amf.origin, amf.routes)
    return amf


def returned(world, target):
    """By the last segment of the path."""
    sent = (each for each in world.trace if (each.source, each.target) == ("V-PCF", target))
    return {each.path.rpartition("/")[2]: each.request.headers.get(ROUTING) for each in sent}


@in_virtual_time
@pytest.mark.parametrize(
    ("scopes", "for_notifications", "for_namf"),
    [
        ("", AMF_SET, None),
        ("; scope=other-service", None, AMF_SET),
        ("; scope=other-service; servname=namf-evts", None, None),
        ("; scope=callback; scope=other-service", AMF_SET, AMF_SET),
    ],
)
async def test_amfs_binding_is_returned_within_its_scope_even_after_a_restart(
    scopes, for_notifications, for_namf
):
    world = World()
    vpcf, _ = await world.vpcf(visited_policy(1)), await world.hpcf()
    await binding_amf(world, AMF_SET + scopes).register(Ue())
    await settle()
    await vpcf.crash()
    await vpcf.restart()
    world.trace.clear()
    await vpcf.reload(CHANGED)
    await settle()

    assert returned(world, "AMF") == {"update": for_notifications, "n1-n2-messages": for_namf}


@in_virtual_time
async def test_old_amfs_binding_is_not_sent_to_the_new_one():
    world = World()
    vpcf, _ = await world.vpcf(visited_policy(1)), await world.hpcf()
    amf = binding_amf(world, f"{AMF_SET}; scope=callback; scope=other-service")
    registration = await amf.register(Ue())
    await settle()
    await registration.relocate(world.amf("AMF2"))
    await vpcf.reload(CHANGED)
    await settle()

    assert returned(world, "AMF2") == dict.fromkeys(("subscriptions", "update", "n1-n2-messages"))


@in_virtual_time
async def test_binding_in_homes_201_goes_with_the_result_and_the_delete():
    world = World()
    await world.vpcf()
    hpcf = await world.hpcf(home_policy(1))

    def bound(route):
        async def handler(call):
            response = await route.handler(call)
            added = {BINDING: PCF_SET} if response.status == 201 else {}
            return replace(response, headers={**response.headers, **added})

        return replace(route, handler=handler)

    world.net.attach("H-PCF", hpcf.origin, [*map(bound, hpcf.replica.pcf.routes)])
    registration = await world.amf().register(Ue())
    await settle()
    await registration.delete()
    await settle()

    assert list(returned(world, "H-PCF").values()) == [None, PCF_SET, PCF_SET]


@in_virtual_time
async def test_amf_that_has_served_in_anothers_place_gets_transfers_and_notifications_from_then():
    """TS 29.500 6.10.4, note 3."""
    world = World()
    vpcf, _ = await world.vpcf(visited_policy(1)), await world.hpcf()
    amf = world.amf()
    world.net.attach("AMF2", "http://amf2", amf.routes)
    served = Response(200, {"3gpp-sbi-target-apiroot": "http://amf2"})
    world.faults.answer("N1N2MessageTransfer", served)
    await amf.register(Ue())
    await settle()
    world.trace.clear()
    await vpcf.reload(CHANGED)
    await settle(20)

    assert returned(world, "AMF") == {}
    assert returned(world, "AMF2").keys() == {"update", "n1-n2-messages"}


def test_routing_binding_has_only_the_parameters_of_its_own_syntax():
    """TS 29.500 5.2.3.2.5."""
    header = (
        f'{AMF_SET};scope=callback; recoverytime= "Tue, 04 Feb 2020 08:49:37 GMT"; group=true;'
        ' callback-uri-prefix="/abc", bl=nf-set, bl=wrong; nfset=a, bl=nf-instance; nfinst=b'
    )

    assert [each.routing(is_callback=True) for each in binding.read(header)] == [
        f'{AMF_SET}; callback-uri-prefix="/abc"',
        "bl=nf-instance; nfinst=b",
    ]


@in_virtual_time
async def test_resource_without_redundancy_gets_no_routing_binding():
    """TS 29.500 5.2.3.2.6."""
    world = World()
    vpcf, _ = await world.vpcf(visited_policy(1)), await world.hpcf()
    header = "bl=nfservice-instance; nfservinst=x; nfinst=y; no-redundancy=true"
    await binding_amf(world, header).register(Ue())
    await vpcf.reload(CHANGED)
    await settle()

    assert returned(world, "AMF")["update"] is None


@in_virtual_time
async def test_answer_to_a_notification_can_bind_the_amfs_other_services():
    """TS 29.500 5.2.3.2.6: `scope` applies there too."""
    answer = Response(204, {BINDING: f"{AMF_SET}; scope=other-service"})
    world = World()
    vpcf, _ = await world.vpcf(visited_policy(1)), await world.hpcf()
    await world.amf().register(Ue())
    await settle()
    world.faults.answer(lambda each: each.target == "AMF" and each.path.endswith("/update"), answer)
    await vpcf.reload(visited_policy(1) | {"triggers": ["LOC_CH"]})
    await settle()
    world.trace.clear()
    await vpcf.reload(CHANGED)
    await settle()

    assert returned(world, "AMF")["n1-n2-messages"] == AMF_SET


@in_virtual_time
async def test_successor_that_took_a_notification_keeps_the_amfs_api_prefix():
    served = Response(204, {"3gpp-sbi-target-apiroot": "http://amf2"})
    world = World()
    vpcf = await world.vpcf(visited_policy(1), amf={"api_root": "http://amf/pre"})
    await world.hpcf()
    amf = world.amf()
    prefixed = [replace(route, path=f"/pre{route.path}") for route in amf.routes]
    world.net.attach("AMF", amf.origin, [*amf.routes, *prefixed])
    await amf.register(Ue())
    await settle()
    world.faults.answer(lambda each: each.target == "AMF" and each.path.endswith("/update"), served)
    await vpcf.reload(visited_policy(1) | {"triggers": ["LOC_CH"]})
    await settle()
    world.net.attach("AMF2", "http://amf2", [*amf.routes, *prefixed])
    await vpcf.reload(CHANGED)
    await settle()

    assert world.trace.find(target="AMF2")[0].path.startswith("/pre/namf-comm/")


@in_virtual_time
async def test_new_amf_leaves_the_hpcfs_successor_in_place():
    world = World()
    await world.vpcf()
    hpcf = await world.hpcf(home_policy(1))
    world.net.attach("H-PCF2", "http://hpcf2", hpcf.replica.pcf.routes)
    world.faults.answer("N24 update", Response(204, {"3gpp-sbi-target-apiroot": "http://hpcf2"}))
    registration = await world.amf().register(Ue())
    await settle()
    await registration.relocate(world.amf("AMF2"))
    await registration.delete()
    await settle()

    assert [each.target for each in world.trace.find("N24 delete")] == ["H-PCF2"]
