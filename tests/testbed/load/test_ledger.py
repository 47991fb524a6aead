"""What the chaos run's ledger makes of the wire."""

import base64

import pytest

from shared.nas.codec import encode
from shared.nas.messages import Instruction, ManageUePolicyCommand, Sublist
from testbed.load.chaos.ledger import Ledger
from testbed.peers.ue import HOME
from testbed.trace.bodies import Body

SUPI, CALLBACK, RESOURCE = "imsi-001010000000001", "http://visited/1", "http://home/1"
COMPLETE = Body({"uePolDelResult": base64.b64encode(b"\x80\x02").decode()})


def command(pti, *upscs):
    return ManageUePolicyCommand(pti, (Sublist(HOME, tuple(map(Instruction, upscs))),))


def policy(pti, *upscs):
    return Body({"uePolicy": base64.b64encode(encode(command(pti, *upscs))).decode()})


def answer(ledger, v_pti, *upscs):
    ledger.on_command_at_ue(SUPI, command(v_pti, *upscs))
    ledger.on_answer_acknowledged(SUPI, v_pti)


@pytest.fixture
def ledger():
    """Home has sent sections 1 and 2 under the PTI 0x80."""
    ledger, create = Ledger(), Body({"supi": SUPI, "notificationUri": CALLBACK})
    ledger.on_create(create)
    ledger.on_created(create, RESOURCE, policy(0x80, 1, 2))
    return ledger


def test_report_is_owed_and_resends_are_withheld_from_the_last_answer_to_the_report(ledger):
    def state():
        return list(ledger.owed()), ledger.on_policy(CALLBACK, policy(0x80, 1, 2)), ledger.made

    answer(ledger, 0xA0, 1)
    assert state() == ([], False, 0)
    answer(ledger, 0xA1, 2)
    assert state() == ([(SUPI, 0x80)], True, 0)
    ledger.on_report_acknowledged(RESOURCE, COMPLETE)
    assert state() == ([], False, 1)


def test_repeats_are_counted_and_make_no_second_delivery(ledger):
    for _ in range(2):
        answer(ledger, 0xA0, 1, 2)
        ledger.on_report_acknowledged(RESOURCE, COMPLETE)
    assert (ledger.made, ledger.audited) == (1, 1)
    assert (ledger.repeated_to_ue, ledger.repeated_to_home) == (1, 1)


def test_failure_notice_settles_a_command_without_making_it(ledger):
    answer(ledger, 0xA0, 1, 2)
    ledger.on_report_acknowledged(RESOURCE, Body({"uePolTransFailNotif": {"ptis": [0x80]}}))
    assert (list(ledger.owed()), ledger.made, ledger.failure_notices) == ([], 0, 1)


def test_result_of_a_later_command_does_not_settle_an_earlier_one(ledger):
    ledger.on_policy(CALLBACK, policy(0x81, 3))
    answer(ledger, 0xA0, 3)
    ledger.on_report_acknowledged(RESOURCE, COMPLETE)
    assert list(ledger.owed()) == [(SUPI, 0x81)]


def test_nothing_is_owed_for_an_answer_that_follows_a_new_registration(ledger):
    ledger.on_registration(SUPI)
    answer(ledger, 0xA0, 1, 2)
    assert (list(ledger.owed()), ledger.audited) == ([], 0)
