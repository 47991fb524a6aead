import asyncio

import pytest

from pcf_testbed.nfs.visited import VisitedPcf
from pcf_testbed.virtual_time.loop import in_virtual_time
from pcf_testbed.wire.exchange import POLICIES, Exchange, Operation
from pcf_testbed.wire.json_body import post, respond
from pcf_testbed.wire.openapi import OpenApi, OpenApiError
from shared.plmn import Plmn
from shared.sbi.message import Request, Response
from shared.sbi.problem import ProblemError
from tests.needs import OPENAPI_DIR, needs_openapi
from tests.pcf_testbed.stage import COMMAND, SUPI, Stage, area

CREATE = {"notificationUri": "http://amf/1", "supi": SUPI, "suppFeat": "0"}
CREATED = respond(201, {"suppFeat": "0"}, location="http://pcf/1")


def create(attributes=None):
    return post("http://pcf" + POLICIES, CREATE | (attributes or {}))


def notify(**attributes):
    return post("http://amf/1/update", {"resourceUri": "http://pcf/1"} | attributes)


async def play_the_amf(stage):
    stage.pcf.answer_create(triggers=["PRA_CH"], pras={"1": area("1", "000001")})
    registration = await stage.register()
    await stage.association.push(triggers=["LOC_CH", "PRA_CH", "PLMN_CH", "CON_STATE_CH"])
    await registration.move("000002", Plmn("999", "71"))
    await registration.change_groups("0000000a-001-01-01")
    await registration.change_prose_capabilities("PROSE_DD")
    await registration.read()
    registration.refuse_transfers(retry_after=1)
    for _ in range(2):
        await stage.transfer()
    for paged in (False, True):
        await registration.become_unreachable(paged=paged)
        await stage.transfer()
    await stage.failures.next()
    await registration.relocate(stage.add_amf("AMF 2", "http://amf2"))
    await stage.transfer()
    await stage.unsubscribe()
    await stage.association.terminate()
    await asyncio.sleep(1)


async def play_the_visited_pcf(stage):
    visited = VisitedPcf(stage.network.transport("other"), "http://other", "http://pcf")
    stage.network.attach("other", visited.origin, visited.routes)
    stage.pcf.answer_create(COMMAND, n2Pc5Pol=b"\x07")
    association = await visited.create()
    await association.reject(association.commands[0])
    await association.report_failure(0x80, retry_after=1)
    await association.request_policies(stage.ue.provisioning_request())
    await (await stage.pcf.association()).push(COMMAND)


@needs_openapi
@pytest.mark.parametrize("release", ["Rel-16", "Rel-18", "2025-03"])
@in_virtual_time
async def test_all_that_the_peers_send_is_valid(release):
    stage, openapi = Stage(), OpenApi(OPENAPI_DIR / release)
    await play_the_amf(stage)
    await play_the_visited_pcf(stage)
    assert {each.operation for each in stage.trace} == set(Operation) - {Operation.OTHER}
    faults = [fault for exchange in stage.trace for fault in openapi.faults(exchange)]
    immediate_report = "N15 notify 200 response: the operation has no such status"  # Rel-17
    assert faults == ([immediate_report] if release == "Rel-16" else [])


@needs_openapi
@pytest.mark.parametrize(
    ("request_", "response", "fault"),
    [
        (create(), CREATED, None),
        (create({"servingPlmn": {"mcc": "1", "mnc": "01"}}), None, "request: /servingPlmn/mcc: "),
        (create({"uePolReq": "not base64"}), None, "/uePolReq: "),
        (create({"groupIds": None}), None, "/groupIds: None is not of type 'array'"),
        (create(), respond(201, {"suppFeat": "0"}), "the Location header is missing"),
        (create(), respond(201, {}, location="x"), "'suppFeat' is a required property"),
        (create(), Response(201, {"location": "x"}), "the body is missing"),
        (create(), Response(204), "no such status"),
        (create(), ProblemError(504, "TIMED_OUT_REQUEST", "late").response(), None),
        (create(), respond(400, {"status": 400}), "not application/problem+json"),
        (notify(triggers=None, pras={"1": None}), Response(204), None),
        (notify(triggers=[]), None, "/triggers: [] should be non-empty"),
        (notify(pras={"1": area("1", "x")}), None, "/pras/1/trackingAreaList/0/tac: "),
        (Request("POST", create().uri, create().headers, b"{"), None, "malformed"),
    ],
)
def test_a_fault_is_named_by_its_place(request_, response, fault):
    exchange = Exchange("AMF", "V-PCF", request_, response=response)
    faults = OpenApi(OPENAPI_DIR / "Rel-18").faults(exchange)
    assert [fault in each for each in faults] == ([True] if fault else []), faults


def test_a_folder_without_the_files_is_refused_at_once(tmp_path):
    with pytest.raises(OpenApiError, match="has no TS29525"):
        OpenApi(tmp_path)
