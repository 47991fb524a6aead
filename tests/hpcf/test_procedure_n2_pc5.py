"""N2 PC5 policy on its way to the NG-RAN (TS 29.525 4.2.2.3, 4.2.2.4)."""

import pytest

from pcf_testbed.env.world import World
from pcf_testbed.nfs.ue import VISITED
from pcf_testbed.virtual_time.loop import in_virtual_time
from tests.builders import settle
from tests.shared.procedures.ue_policy.scenes import from_home, opaque, policy, stage

AGREED = [{"plmn": str(VISITED), "n2_pc5_multipart": True}]
CAPABLE = {"pc5Capab": "NR_PC5", "proSeCapab": ["PROSE_DD"]}


def n2(v2x="15", prose="37"):
    return [{"type": "v2x", "hex": v2x}, {"type": "prose", "hex": prose}]


@from_home
@in_virtual_time
async def test_ng_ran_gets_the_configured_element_of_each_capability(place):
    """4.2.2.3, 4.2.2.4."""
    scene = await stage(place, policy(n2_pc5=n2()), partners=AGREED)
    assert (await scene.register(**CAPABLE)).n2_policies == [("V2X", b"\x15"), ("PROSE", b"\x37")]
    assert (await scene.register(pc5Capab="NR_PC5")).n2_policies == [("V2X", b"\x15")]
    assert (await scene.register()).n2_policies == []


@from_home
@in_virtual_time
async def test_only_the_changed_element_goes_again(place):
    """4.2.4.2."""
    scene = await stage(place, policy(n2_pc5=n2()), partners=AGREED)
    registration = await scene.register(**CAPABLE)
    await scene.change(n2_pc5=n2(prose="38"))
    assert registration.n2_policies[2:] == [("PROSE", b"\x38")]


@from_home
@in_virtual_time
async def test_provisioning_request_brings_the_element_with_the_ues_policy(place):
    """4.2.3.1."""
    scene = await stage(place, policy(opaque(1, "v2xp"), n2_pc5=n2()), partners=AGREED)
    registration = await scene.register()
    await registration.request_policies()
    await settle()
    assert (scene.held(), registration.n2_policies) == ({1: "a"}, [("V2X", b"\x15")])


@from_home
@pytest.mark.parametrize("paged", [False, True])
@in_virtual_time
async def test_element_that_could_not_be_transferred_goes_when_the_ue_connects(place, paged):
    """4.2.2.2.1.0."""
    scene = await stage(place, policy(), partners=AGREED)
    registration = await scene.register(pc5Capab="NR_PC5")
    await registration.become_unreachable(paged=paged)
    await scene.change(n2_pc5=n2())
    await registration.connect()
    await settle()
    assert registration.n2_policies == [("V2X", b"\x15")]
    assert registration.triggers == set()


@pytest.mark.parametrize(
    ("partners", "media_type", "elements"),
    [
        ([], "application/json", []),
        ([{"plmn": "262-01", "n2_pc5_multipart": True}], "application/json", []),
        (AGREED, "multipart/related", [("n2Pc5Pol", b"\x15"), ("n2Pc5ProSePol", b"\x37")]),
    ],
)
@in_virtual_time
async def test_n24_is_multipart_only_for_a_partner_with_the_option(partners, media_type, elements):
    """4.2.2.1: the API has no place for the binary."""
    world = World()
    await world.hpcf(policy(n2_pc5=n2()), partners=partners)
    association = await world.scripted_visited().create(**CAPABLE)
    assert association.created.headers["content-type"].partition(";")[0] == media_type
    assert association.n2_policies == elements
    assert (b"n2Pc5Pol" in association.created.body) == bool(elements)


def pc5_section(pqi):
    info = {"type": "pc5", "valid_until": "2100-01-01T00:00:00Z", "privacy": {"timer": 300}}
    return {"upsc": 1, "parts": {"v2xp": info | {"nr": {"qos": {"services": 36, "pqi": pqi}}}}}


@from_home
@in_virtual_time
async def test_element_is_derived_from_the_ues_policy_and_follows_it(place):
    """4.2.2.3."""
    scene = await stage(place, policy(pc5_section(21)), partners=AGREED)
    registration = await scene.register(**CAPABLE)
    await scene.change(pc5_section(55))
    assert registration.n2_policies == [("V2X", b"\0\0\0\0\x15"), ("V2X", b"\0\0\0\0\x37")]
