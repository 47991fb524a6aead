"""tshark reads what we encode as we mean it."""

import pytest

from shared.contents import PartModel
from shared.nas import messages as nas
from shared.nas.codec import encode
from shared.plmn import Plmn
from tests.needs import needs
from tests.tshark import dissect

pytestmark = needs("tshark")

HOME, VISITED = Plmn("123", "456"), Plmn("999", "70")
RULE = {
    "precedence": 10,
    "traffic": {
        "app": {"os": "android", "id": "ENTERPRISE"},
        "remote": "198.51.100.0/24",
        "protocol": "udp",
        "dnn": "corp.example",
    },
    "routes": [
        {"precedence": 1, "ssc_mode": 2, "snssai": "2-000010", "pdu_session_type": "ipv6"},
        {"precedence": 2, "non_seamless_offload": True},
    ],
}
STORE = nas.Instruction(7, (PartModel(ursp=RULE).to_part(),))
COMMAND = nas.ManageUePolicyCommand(
    0x91,
    (nas.Sublist(HOME, (STORE, nas.Instruction(8))), nas.Sublist(VISITED, (nas.Instruction(9),))),
)
OURS = {
    "command": encode(COMMAND),
    "reject": encode(
        nas.ManageUePolicyCommandReject(0x91, (nas.Subresult(HOME, (nas.Result(8, 2),)),))
    ),
    "state": encode(nas.UeStateIndication(1, (nas.UpsiSublist(VISITED, (3, 4)),), b"\x01")),
    "cut short": encode(COMMAND)[:-3],
}


@pytest.fixture(scope="module")
def seen():
    return dict(zip(OURS, dissect(*OURS.values()), strict=True))


def test_command_shows_its_sections(seen):
    command = seen["command"]

    assert command.complaints == []
    assert command["proc_trans_id"] == ["145"]
    assert (command["e212.mcc"], command["e212.mnc"]) == (["123", "999"], ["456", "70"])
    assert command["updp.upsc"] == ["7", "8", "9"]
    assert command["updp.ue_policy_part_type"] == ["1"]


def test_ursp_rule_shows_its_traffic_and_routes(seen):
    command = seen["command"]

    assert command["ursp.rule_prec"] == ["10"]
    assert command["os_id"] == ["97a498e3-fc92-5c94-8986-0333d06e4e47"]
    assert command["os_app_id"] == [b"ENTERPRISE".hex(":")]
    assert command["ursp.traff_desc.ipv4"] == ["198.51.100.0"]
    assert command["ursp.desc_next_hdr"] == ["17"]
    assert command["cmn.dnn"] == ["corp.example"]
    assert command["ursp.r_sel_des_prec"] == ["1", "2"]
    assert command["ursp.r_sel_desc_comp_type"] == ["1", "2", "8", "32"]
    assert (command["mm.sst"], command["mm.mm_sd"]) == (["2"], ["16"])
    assert command["sm.pdu_session_type"] == ["2"]


def test_reject_shows_the_failed_instruction(seen):
    reject = seen["reject"]

    assert reject.complaints == []
    assert (reject["updp.upsc"], reject["updp.failed_instruction_order"]) == (["8"], ["2"])


def test_state_indication_shows_the_sections_held(seen):
    assert seen["state"].complaints == []
    assert seen["state"]["upsc"] == ["0x0003", "0x0004"]


def test_the_judge_complains_of_a_broken_message(seen):
    assert seen["cut short"].complaints
