"""Home learns the serving network as the AMF names it (TS 29.525 4.2.2.1, 5.6.2.3)."""

import json

import pytest

from pcf_testbed.virtual_time.loop import in_virtual_time
from tests.vpcf.visit import Visit

HOME_ID, OURS, SHARED = (
    {"mcc": mcc, "mnc": mnc} for mcc, mnc in (("001", "01"), ("999", "70"), ("999", "71"))
)
SNPN = OURS | {"nid": "000007ed9d5"}


@pytest.mark.parametrize(
    ("stated", "of_guami", "expected"),
    [(SNPN, OURS, SNPN), (SHARED, OURS, SHARED), (HOME_ID, OURS, OURS), (HOME_ID, SNPN, SNPN)],
)
@in_virtual_time
async def test_the_create_and_the_immediate_report_carry_the_amfs_serving_network(
    stated, of_guami, expected
):
    """Only the roamer's home, which some AMFs give here, is corrected."""
    visit = await Visit.prepare()
    await visit.register(
        servingPlmn=stated, guami={"plmnId": of_guami, "amfId": "cafe00"}, suppFeat="1ff"
    )
    visit.faults.answer("N15 notify", 204)  # It has no report of its own.

    report = await visit.at_home.push(triggers=["PLMN_CH"])

    [create] = visit.trace.find("N24 create")
    assert create.json["servingPlmn"] == expected
    assert json.loads(report.body) == {"plmnId": expected}
