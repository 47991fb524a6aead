"""What we send the UDR and an AF, judged by 3GPP's OpenAPI files."""

import pytest

from pcf_testbed.virtual_time.loop import in_virtual_time
from pcf_testbed.wire.exchange import Exchange
from pcf_testbed.wire.json_body import post
from pcf_testbed.wire.openapi import OpenApi
from shared.sbi.message import Request
from tests.builders import settle
from tests.hpcf.udr.scene import FAILURE, GUIDANCE, POLICY_SET, SUCCESS, Scene, listen, watched
from tests.needs import OPENAPI_DIR, needs_openapi

pytestmark = needs_openapi


@in_virtual_time
async def test_reads_writes_subscriptions_and_outcomes_are_valid():
    scene = await Scene.begin({POLICY_SET: {"subscCats": ["gold"]}})
    heard, registration = listen(scene), await scene.register()
    await registration.become_unreachable()
    scene.udr.put(GUIDANCE, watched())
    await settle()
    await registration.connect()
    await settle()
    await registration.deregister()
    await settle()

    sent = [each for each in scene.world.trace if each.target in ("UDR", "AF")]
    assert [event for event, _ in heard] == [FAILURE, SUCCESS]
    assert {each.request.method for each in sent} >= {"GET", "PATCH", "POST", "DELETE"}
    openapi = OpenApi(OPENAPI_DIR / "Rel-18")
    assert [fault for each in sent for fault in openapi.faults(each)] == []


@pytest.mark.parametrize(
    "sent",
    [
        post("http://udr/nudr-dr/v2/policy-data/subs-to-notify", {}),
        post("http://udr/nudr-dr/v2/application-data/subs-to-notify", {}),
        post("http://udr/nudr-dr/v2/subscription-data/subs-to-notify", {}),
        Request(
            "PATCH",
            "http://udr/nudr-dr/v2" + POLICY_SET,
            {"content-type": "application/merge-patch+json"},
            b'{"upsis": 1}',
        ),
        post("http://af/outcome", {"eventNotifs": []}),
    ],
)
def test_bad_body_would_be_noticed(sent):
    assert OpenApi(OPENAPI_DIR / "Rel-18").faults(Exchange("PCF", "UDR", sent))
