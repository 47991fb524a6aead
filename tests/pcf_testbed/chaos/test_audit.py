"""What the chaos run's audit makes of the wire."""

import pytest

from pcf_testbed.chaos.audit import Audit
from pcf_testbed.nfs.ue import HOME
from pcf_testbed.wire.exchange import POLICIES, Exchange
from pcf_testbed.wire.json_body import NAS, post, respond
from shared.nas.codec import encode
from shared.nas.messages import Instruction, ManageUePolicyCommand, Sublist
from shared.sbi.message import Response
from shared.sbi.multipart import BodyPart

SUPI, CALLBACK, RESOURCE = "imsi-001010000000001", "http://visited/1", f"http://home{POLICIES}/1"
MESSAGES, N1 = f"http://amf/namf-comm/v1/ue-contexts/{SUPI}/n1-n2-messages", "http://visited/n1"
COMPLETE = {"uePolDelResult": b"\x80\x02"}


def command(pti, *upscs):
    return ManageUePolicyCommand(pti, (Sublist(HOME, tuple(map(Instruction, upscs))),))


def exchange(audit, source, target, request, response=None):
    """Return whether the request was withheld."""
    each = Exchange(source, target, request)
    if audit.on_request(each):
        return True
    audit.on_success(each, response or Response(204))
    return False


def notify(audit, pti, *upscs):
    request = post(f"{CALLBACK}/update", {"uePolicy": command(pti, *upscs)})
    return exchange(audit, "H-PCF", "V-PCF", request)


def report(audit, body):
    exchange(audit, "V-PCF", "H-PCF", post(f"{RESOURCE}/update", body))


def answer(audit, v_pti, *upscs):
    def n1(uri, octets):
        container = {"n1MessageContainer": {"n1MessageContent": {"contentId": "n1"}}}
        return post(uri, container, [BodyPart("n1", NAS, octets)])

    exchange(audit, "V-PCF", "AMF", n1(MESSAGES, encode(command(v_pti, *upscs))))
    exchange(audit, "AMF", "V-PCF", n1(N1, bytes([v_pti, 2])))


@pytest.fixture
def audit():
    """Home has sent sections 1 and 2 under the PTI 0x80."""
    audit = Audit()
    create = post(f"http://home{POLICIES}", {"supi": SUPI, "notificationUri": CALLBACK})
    created = respond(201, {"uePolicy": command(0x80, 1, 2)}, location=RESOURCE)
    exchange(audit, "V-PCF", "H-PCF", create, created)
    exchange(audit, "V-PCF", "AMF", post(f"{MESSAGES}/subscriptions", {"n1NotifyCallbackUri": N1}))
    return audit


def test_report_is_owed_and_resends_are_withheld_from_the_last_answer_to_the_report(audit):
    def state():
        return list(audit.owed()), notify(audit, 0x80, 1, 2), len(audit.made)

    answer(audit, 0xA0, 1)
    assert state() == ([], False, 0)
    answer(audit, 0xA1, 2)
    assert state() == ([(SUPI, 0x80)], True, 0)
    report(audit, COMPLETE)
    assert state() == ([], False, 1)


def test_repeats_are_counted_and_make_no_second_delivery(audit):
    for _ in range(2):
        answer(audit, 0xA0, 1, 2)
        report(audit, COMPLETE)
    assert (len(audit.made), len(audit.audited)) == (1, 1)
    assert (audit.repeated_to_ue, audit.repeated_to_home) == (1, 1)


def test_failure_notice_settles_a_command_without_making_it(audit):
    answer(audit, 0xA0, 1, 2)
    report(audit, {"uePolTransFailNotif": {"ptis": [0x80]}})
    assert (list(audit.owed()), len(audit.made), len(audit.failed)) == ([], 0, 1)


def test_result_of_a_later_command_does_not_settle_an_earlier_one(audit):
    notify(audit, 0x81, 3)
    answer(audit, 0xA0, 3)
    report(audit, COMPLETE)
    assert list(audit.owed()) == [(SUPI, 0x81)]


def test_nothing_is_owed_for_an_answer_that_follows_a_new_registration(audit):
    exchange(audit, "AMF", "V-PCF", post(f"http://visited{POLICIES}", {"supi": SUPI}))
    answer(audit, 0xA0, 1, 2)
    assert (list(audit.owed()), len(audit.audited)) == ([], 0)
