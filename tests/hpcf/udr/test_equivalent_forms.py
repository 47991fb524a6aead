"""Two spellings of one value mean the same."""

import json

import pytest

from pcf_testbed.virtual_time.loop import in_virtual_time
from shared.sbi.message import Response
from tests.hpcf.udr.scene import GROUP, GUIDANCE, POLICY_SET, Scene, guidance

BARE, NO_SD, OTHER = {"sst": 1}, {"sst": 1, "sd": "FFFFFF"}, {"sst": 1, "sd": "000001"}
RULE = 0xE001


@pytest.mark.parametrize(
    ("allowed", "asked", "is_kept"),
    [(NO_SD, BARE, True), (BARE, NO_SD, True), (NO_SD, OTHER, False)],
)
@in_virtual_time
async def test_the_sd_ffffff_is_no_sd(allowed, asked, is_kept):
    """TS 23.003 28.4.2. The rule needs its PDU session type from the subscription too."""
    dnns = [{"dnn": "corp", "pduSessTypes": ["IPV6"]}]
    routes = {
        "servingPlmn": {"mcc": "001", "mnc": "01"},
        "snssaiRouteSelDescs": [{"snssai": allowed, "dnnRouteSelDescs": dnns}],
    }
    scene = await Scene.begin(
        {
            POLICY_SET: {"allowedRouteSelDescs": {"00101": routes}},
            GUIDANCE: guidance(routes=[{"dnn": "corp", "snssai": asked}]),
        }
    )

    await scene.register()

    assert (RULE in scene.holds()) == is_kept


@in_virtual_time
async def test_a_group_identifier_may_be_in_either_case():
    scene = await Scene.begin()
    entry = guidance(supi="imsi-001010000000999", interGroupId=GROUP.upper())
    scene.world.faults.answer(
        lambda each: "serviceParamData?internal-group-ids" in each.request.uri,
        Response(200, {"content-type": "application/json"}, json.dumps([entry]).encode()),
        times=None,
    )

    await scene.register(groupIds=[GROUP])

    assert RULE in scene.holds()
