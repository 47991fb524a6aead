"""The worked example of docs/policy.md."""

import re

import pytest

from shared.sbi.common import snssai_of
from tests.builders import settle
from tests.paths import ROOT
from tests.shared.procedures.am_policy.stage import AMBR, AREA, VISITED, at, given, report, staged

AGREEMENT = (ROOT / "examples/policies/roaming-agreement.yaml").read_text()
PAGE = (ROOT / "docs/policy.md").read_text()
ROWS = [line[2:-2].split(" | ") for line in re.findall(r"^\| 001-0.*", PAGE, re.M)]
PARTNERS = [{"plmn": each, "api_root": "http://hpcf"} for each in ("001-01", "001-02")]


def test_the_page_shows_the_example_file_and_its_outcomes():
    assert AGREEMENT.split("\n", 2)[2] in PAGE
    assert len(ROWS) == 5


@pytest.mark.parametrize("row", ROWS, ids=" ".join)
@staged
async def test_a_roamer_gets_what_the_page_says(stage, row):
    home, snssai, tac, clock, downlink, rfsp = row
    await stage.start(AGREEMENT, visited=True, partners=PARTNERS)
    association = await stage.associate(
        f"imsi-{home.replace('-', '')}0000000001",
        allowedSnssais=[snssai_of(snssai)],
        userLoc=at(int(tac, 16), VISITED),
        ueAmbr=AMBR | {"downlink": "100 Mbps"},
        rfsp=1,
    )

    await settle((int(clock[:2]) - 9) * 3600)  # Virtual time starts at 09:00 in Berlin.

    assert (association.policy["ueAmbr"]["downlink"], association.policy["rfsp"]) == (
        downlink,
        int(rfsp),
    )


@staged
async def test_the_partner_s_areas_and_iot_slice_are_as_agreed(stage):
    await stage.start(AGREEMENT, visited=True)
    iot = {"sst": 3, "sd": "000010"}
    mbrs = [{"servingSnssai": iot, "sliceMbr": {"1": AMBR}}]

    association = await stage.associate(servAreaRes=AREA, allowedSnssais=[iot], ueSliceMbrs=mbrs)
    answer = await report(association, "SMF_SELECT_CH", smfSelInfo={"snssai": iot, "dnn": "m2m"})

    policy = given(association)
    assert policy["servAreaRes"]["areas"] == [{"tacs": ["0000f1", "0000f2"]}]
    assert policy["ueSliceMbrs"][0]["sliceMbr"] == {"1": {"uplink": "1 Mbps", "downlink": "1 Mbps"}}
    assert answer["smfSelInfo"]["dnn"] == "iot.visited"
