"""What the V-PCF offers to home, and what it takes from there (TS 29.525 4.2, 5.8)."""

import json

import pytest

from pcf_testbed.env.world import World
from pcf_testbed.nfs.ue import Ue
from pcf_testbed.virtual_time.loop import in_virtual_time
from shared.sbi.message import Response
from tests.builders import settle
from tests.shared.procedures.ue_policy.scenes import GROUP


async def networks():
    world = World()
    await world.vpcf()
    return world, world.amf(), world.scripted_home()


@pytest.mark.parametrize(
    ("n15", "n24"), [("1ff", "1ff"), ("1f77fff", "7371ff"), ("9f", "df"), ("8", "c9"), ("", "c1")]
)
@in_virtual_time
async def test_feature_that_rests_on_the_amf_is_offered_only_if_the_amf_agreed(n15, n24):
    """5.8: PendingTransaction, ErrorResponse and ES3XX are the V-PCF's own."""
    _, amf, home = await networks()
    await amf.register(Ue(), suppFeat=n15)
    assert (await home.association()).request["suppFeat"] == n24


@in_virtual_time
async def test_homes_lack_of_features_does_not_narrow_n15():
    """5.8."""
    _, amf, home = await networks()
    home.answer_create(suppFeat="")
    assert (await amf.register(Ue())).features == 0x1FF


@pytest.mark.parametrize(
    ("features", "names"), [("0", set()), ("8", {"pc5Capab"}), ("100", {"proSeCapab"})]
)
@in_virtual_time
async def test_capability_goes_home_only_with_its_feature(features, names):
    """4.2.2.1."""
    _, amf, home = await networks()
    await amf.register(Ue(), suppFeat=features, pc5Capab="NR_PC5", proSeCapab=["PROSE_DD"])
    assert (await home.association()).request.keys() & {"pc5Capab", "proSeCapab"} == names


@in_virtual_time
async def test_home_without_v2x_is_not_sent_a_provisioning_request():
    """4.2.3.1 item 12: the V-PCF rejects it, with cause 32."""
    _, amf, home = await networks()
    home.answer_create(supported="f7")
    registration = await amf.register(Ue())
    await settle()
    await registration.request_policies(pti=0x21)
    await settle()
    assert registration.ue.received == [bytes.fromhex("210620")]
    assert (await home.association()).updates == []


@in_virtual_time
async def test_n2_pc5_policy_is_accepted_as_a_binary_part_of_any_message_from_home():
    """4.2.2.3, 4.2.2.4: no option is needed for that."""
    _, amf, home = await networks()
    home.answer_create(n2Pc5Pol=b"\x01")
    registration = await amf.register(Ue())
    await settle()
    association = await home.association()
    await association.push(n2Pc5ProSePol=b"\x02")
    association.answer_next_update(n2Pc5Pol=b"\x03")
    await registration.change_groups(GROUP)
    await settle()
    assert registration.n2_policies == [("V2X", b"\x01"), ("PROSE", b"\x02"), ("V2X", b"\x03")]


@in_virtual_time
async def test_homes_termination_is_relayed_and_the_amfs_delete_brings_ours():
    """4.2.4.3: the V-PCF does not delete of its own accord."""
    _, amf, home = await networks()
    amf.deletes_when_terminated = False
    registration = await amf.register(Ue())
    association = await home.association()
    assert (await association.terminate("INSUFFICIENT_RES")).status == 204
    await settle(10)
    assert (registration.terminations, association.deleted) == (["INSUFFICIENT_RES"], False)
    await registration.deregister()
    assert association.deleted


@in_virtual_time
async def test_notification_for_a_deleted_association_gets_404():
    """4.2.4.2, with ErrorResponse."""
    _, amf, home = await networks()
    registration = await amf.register(Ue())
    association = await home.association()
    await registration.deregister()
    response = await association.push(triggers=["LOC_CH"])
    assert (response.status, response.headers["content-type"]) == (404, "application/problem+json")


@pytest.mark.parametrize(("status", "later"), [(307, "H-PCF"), (308, "H-PCF 2")])
@in_virtual_time
async def test_redirect_of_an_update_is_followed(status, later):
    """4.2.3.1, with ES3XX."""
    world, amf, home = await networks()
    world.net.attach("H-PCF 2", "http://hpcf2", home.routes)
    registration = await amf.register(Ue())
    location = (await home.association()).uri.replace("//hpcf", "//hpcf2") + "/update"
    world.faults.answer("N24 update", Response(status, {"location": location}))
    await registration.change_groups(GROUP)
    await registration.change_groups()
    assert [each.target for each in world.trace.find("N24 update")] == ["H-PCF", "H-PCF 2", later]


@pytest.mark.parametrize("operation", ["create", "delete"])
@in_virtual_time
async def test_redirect_of_a_create_or_delete_is_followed(operation):
    """4.2.5, with ES3XX."""
    world, amf, home = await networks()
    world.net.attach("H-PCF 2", "http://hpcf2", home.routes)
    path = "/npcf-ue-policy-control/v1/policies" + ("/1" if operation == "delete" else "")
    world.faults.answer(f"N24 {operation}", Response(307, {"location": f"http://hpcf2{path}"}))
    await (await amf.register(Ue())).deregister()
    assert [each.target for each in world.trace.find(f"N24 {operation}")] == ["H-PCF", "H-PCF 2"]
    assert home.created[0].deleted


@in_virtual_time
async def test_relocation_is_not_reported_home():
    """4.2.3.1: home notifies the V-PCF, which has not moved."""
    world, amf, home = await networks()
    await (await amf.register(Ue())).relocate(world.amf("AMF2"))
    await settle()
    assert (await home.association()).updates == []


@in_virtual_time
async def test_there_is_no_roaming_over_wireline_access():
    """B.2.1.2."""
    _, amf, home = await networks()
    created = (await amf.register(Ue(), accessType="NON_3GPP_ACCESS", ratType="WIRELINE")).created
    assert (created.status, json.loads(created.body)["cause"]) == (400, "ERROR_REQUEST_PARAMETERS")
    assert home.created == []
