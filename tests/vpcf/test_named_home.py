"""EnhEstRoaming: the AMF names the H-PCF (TS 29.525 4.2.2.1)."""

import pytest

from pcf_testbed.nfs.home import HomePcf
from pcf_testbed.nfs.nf import REL_18_FEATURES
from pcf_testbed.virtual_time.loop import in_virtual_time
from tests.builders import settle
from tests.vpcf.visit import Visit

NAMED = "http://named-hpcf/site/npcf-ue-policy-control/v1"


async def creates(features, uri=NAMED, **keys):
    """Where the V-PCF's creates went."""
    visit = await Visit.prepare(**keys)
    named = HomePcf(visit.world.net.transport("H-PCF"), "http://named-hpcf")
    visit.world.net.attach("H-PCF", named.origin, named.routes)
    await visit.register(suppFeat=features, hPcfUri=uri)
    await settle(5)
    return [each.request.uri for each in visit.trace.find("N24 create")]


@pytest.mark.parametrize("uri", ["http://named-hpcf", NAMED.replace("/site", "")])
@in_virtual_time
async def test_25_the_create_goes_to_the_uri_that_the_amf_names(uri):
    assert await creates(REL_18_FEATURES, uri) == [
        "http://named-hpcf/npcf-ue-policy-control/v1/policies"
    ]


@in_virtual_time
async def test_25_if_that_fails_the_partners_own_address_is_tried_at_once():
    assert await creates(REL_18_FEATURES) == [
        f"{NAMED}/policies",
        "http://hpcf/npcf-ue-policy-control/v1/policies",
    ]


@pytest.mark.parametrize(("features", "uri"), [("1ff", NAMED), (REL_18_FEATURES, "no URI")])
@in_virtual_time
async def test_25_an_unagreed_or_unusable_uri_is_ignored(features, uri):
    assert await creates(features, uri) == ["http://hpcf/npcf-ue-policy-control/v1/policies"]
