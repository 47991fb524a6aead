from uuid import UUID

import pytest

from pcf_testbed.nfs.ue import Ue
from shared.nas import codec
from shared.nas.messages import Instruction, ManageUePolicyCommand, Part, Sublist
from shared.plmn import Plmn
from tests.pcf_testbed.stage import COMMAND, COMPLETE, HOME, VISITED

URSP, ANDSP, V2XP = (Part(kind, b"\x00") for kind in (1, 2, 3))
ELSEWHERE = Plmn("123", "456")


def roamer(**options):
    ue, answers = Ue(**options), []
    ue.serving = VISITED
    ue.uplink = lambda octets: answers.append(octets.hex())
    return ue, answers


def command(pti, *sublists):
    return codec.encode(
        ManageUePolicyCommand(
            pti,
            tuple(
                Sublist(
                    plmn, tuple(Instruction(upsc, tuple(parts)) for upsc, parts in each.items())
                )
                for plmn, each in sublists
            ),
        )
    )


def test_sections_are_stored_replaced_whole_and_deleted():
    ue, answers = roamer()
    ue.receive(command(0x80, (HOME, {1: [URSP, ANDSP], 2: [URSP]})), 0)
    ue.receive(command(0x81, (HOME, {1: [V2XP], 2: [], 3: []})), 0)
    assert ue.sections == {(HOME, 1): (V2XP,)}
    assert answers == ["8002", "8102"]


def test_parts_from_the_wrong_plmn_fail_with_their_order_in_each_sublist():
    """D.2.1.6 a and b."""
    ue, answers = roamer()
    ue.receive(command(0x80, (VISITED, {1: [ANDSP], 2: [URSP]}), (ELSEWHERE, {3: [ANDSP]})), 0)
    assert answers == ["80030012" + "0199f907000200026f" + "01216354000300016f"]
    assert list(ue.sections) == [(VISITED, 1)]


def test_a_remembered_pti_gets_the_old_answer_whatever_the_command_says():
    """D.2.1.6 e."""
    ue, answers = roamer(memory=40)
    ue.reject(HOME, 16, times=1)
    for at in (0, 39):
        ue.receive(COMMAND, at)
    assert (answers, ue.sections) == (["800300090100f110001000016f"] * 2, {})
    ue.receive(COMMAND, 40)
    assert (answers[2], ue.upscs(HOME)) == ("8002", [16])


def test_more_than_255_failures_take_a_second_subresult():
    ue, answers = roamer()
    ue.receive(command(0x80, (VISITED, {upsc: [URSP] for upsc in range(256)})), 0)
    reject = codec.decode(bytes.fromhex(answers[0]))
    assert [len(each.results) for each in reject.subresults] == [255, 1]


@pytest.mark.parametrize(
    "octets",
    [b"\x80", b"\xff" + COMMAND[1:], COMMAND[:-1], COMPLETE, b"\x80\x63", COMMAND + b"\x01\x00"],
    ids=["short", "reserved PTI", "cut", "wrong direction", "unknown", "comprehension required"],
)
def test_what_annex_d8_ignores_gets_no_answer(octets):
    ue, answers = roamer()
    ue.receive(octets, 0)
    assert (answers, ue.sections, ue.received) == ([], {}, [octets])


@pytest.mark.parametrize(("stores", "held"), [(False, []), (True, [16])])
def test_silence_lasts_for_so_many_commands(stores, held):
    ue, answers = roamer()
    ue.stay_silent(1, stores=stores)
    ue.receive(COMMAND, 0)
    assert (answers, ue.upscs(HOME)) == ([], held)
    ue.receive(COMMAND, 8)
    assert answers == ["8002"]


def test_held_answers_go_in_the_order_chosen():
    ue, answers = roamer()
    ue.hold_answers()
    for pti in (0x80, 0x81, 0x82):
        ue.receive(command(pti, (HOME, {pti: [URSP]})), 0)
    ue.release(-1, 0)
    assert answers == ["8202", "8002"]
    ue.behave()
    assert answers[2:] == ["8102"]


def test_the_state_indication_lists_home_and_serving_sections_and_capabilities():
    ue, _ = roamer(eps_ursp=True, os_ids=[UUID(int=7)])
    ue.sections = {(HOME, 2): (URSP,), (VISITED, 1): (ANDSP,), (ELSEWHERE, 9): (V2XP,)}
    expected = "0104 000e 0005 00f110 0002 0005 99f907 0001 0103 4110" + "00" * 15 + "07"
    assert codec.encode(ue.state_indication()) == bytes.fromhex(expected)


def test_a_new_request_makes_its_pti_fresh():
    ue, _ = roamer()
    for upsc in (1, 2):
        assert codec.encode(ue.provisioning_request(pti=5)).hex() == "05050101"
        ue.receive(command(5, (HOME, {upsc: [V2XP]})), 0)
    assert ue.upscs(HOME) == [1, 2]
