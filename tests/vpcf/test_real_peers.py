"""Requests in the manner of open-source AMFs, from tests/data/peer-requests.json."""

import json
from base64 import b64decode

import pytest

from pcf_testbed.nfs.registration import RegisteredUe
from pcf_testbed.nfs.ue import Ue
from pcf_testbed.virtual_time.loop import in_virtual_time
from pcf_testbed.wire.json_body import respond
from shared.sbi.message import Request
from tests.builders import command, complete, reject, section, settle
from tests.paths import DATA
from tests.vpcf.visit import SUBSCRIBE, TRANSFER, Visit

SAMPLES = {each["name"]: each for each in json.loads((DATA / "peer-requests.json").read_text())}


async def play(visit, name, uri, pti=0x80):
    sample = SAMPLES[name]
    if "body_base64" in sample:
        body = b64decode(sample["body_base64"]).replace(b"\r\n\r\n\x80", b"\r\n\r\n%c" % pti)
    else:
        body = b"" if sample["body"] is None else json.dumps(sample["body"]).encode()
    answer = await visit.amf.send(Request(sample["method"], uri, sample["headers"], body))
    await settle()
    assert answer.status == sample["expect"]["status"]
    return answer


async def nextgcore_visit(**keys):
    """Its notification URI is relative, so the AMF's root has to be configured."""
    visit = await Visit.prepare(**{"amf": {"api_root": "http://amf"}} | keys)
    ue = Ue("imsi-001010000000004")
    ue.stay_silent()
    visit.amf.admit(RegisteredUe(visit.amf, ue, "000001"))
    visit.home.answer_create(command(0x85, section(1)))
    return visit


async def create(visit):
    path = SAMPLES["nextgcore-ue-create"]["path"]
    return (await play(visit, "nextgcore-ue-create", "http://vpcf" + path)).headers["location"]


@pytest.mark.parametrize(
    ("name", "result"),
    [
        ("free5gc-n1-notify-complete", complete(0x85)),
        ("nextgcore-n1-notify-reject", reject(0x85, (1, 1))),
    ],
)
@in_virtual_time
async def test_a_result_reaches_home(name, result):
    visit = await nextgcore_visit()
    await create(visit)
    [subscribe], [transfer] = visit.trace.find(SUBSCRIBE), visit.trace.find(TRANSFER)

    await play(visit, name, subscribe.json["n1NotifyCallbackUri"], transfer.nas[0])

    assert visit.results == [result]


@in_virtual_time
async def test_a_failure_after_a_202_without_location_reaches_home():
    visit = await nextgcore_visit()
    wrapped = {
        "headers": {"Location": ["http://amf/1"]},
        "data": {"cause": "ATTEMPTING_TO_REACH_UE"},
    }
    visit.faults.answer(TRANSFER, respond(202, wrapped))
    await create(visit)
    [transfer] = visit.trace.find(TRANSFER)

    await play(visit, "free5gc-transfer-failure", transfer.json["n1n2FailureTxfNotifURI"])

    assert visit.failures == [{"cause": "UE_NOT_RESPONDING", "ptis": [0x85]}]


@in_virtual_time
async def test_delete_ends_a_subscription_that_came_without_location():
    visit = await nextgcore_visit()
    visit.faults.answer(SUBSCRIBE, respond(201, {"n1n2NotifySubscriptionId": "7"}))

    await play(visit, "nextgcore-ue-delete", await create(visit))

    [unsubscribe] = visit.trace.find("N1N2MessageUnSubscribe")
    assert unsubscribe.path.endswith("/imsi-001010000000004/n1-n2-messages/subscriptions/7")
    assert visit.at_home.deleted


@in_virtual_time
async def test_with_no_way_to_the_amf_home_gets_a_failure_notice():
    visit = await nextgcore_visit(amf={})

    await create(visit)

    assert visit.failures == [{"cause": "UNSPECIFIED", "ptis": [0x85]}]
