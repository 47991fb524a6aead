from pcf_testbed.wire.exchange import POLICIES, Exchange
from pcf_testbed.wire.json_body import post, respond
from pcf_testbed.wire.openapi import OpenApi
from tests.needs import OPENAPI_DIR, needs_openapi
from tests.shared.policy.policies import SUPI, compiled, ue

AREAS = """
triggers: PRA_CH
presence_areas:
  port: {id: 8388608}
  campus:
    id: 0x10
    tais: {plmn: 001-01, tac: 000010}
    nr_cells: {plmn: 001-01, id: 00000001A}
    eutra_cells: {plmn: 001-01, id: 0000002}
"""


def test_an_area_is_sent_as_presence_info():
    plmn = {"plmnId": {"mcc": "001", "mnc": "01"}}
    assert compiled(AREAS).decide(ue()).pras == {
        "8388608": {"praId": "8388608"},
        "16": {
            "praId": "16",
            "trackingAreaList": [plmn | {"tac": "000010"}],
            "ncgiList": [plmn | {"nrCellId": "00000001a"}],
            "ecgiList": [plmn | {"eutraCellId": "0000002"}],
        },
    }


@needs_openapi
def test_presence_info_is_valid_by_the_openapi():
    create = {"notificationUri": "http://amf/1", "supi": SUPI, "suppFeat": "0"}
    exchange = Exchange("AMF", "PCF", post("http://pcf" + POLICIES, create))
    body = {"suppFeat": "0", "pras": compiled(AREAS).decide(ue()).pras}
    exchange.response = respond(201, body, location="http://pcf/1")
    assert OpenApi(OPENAPI_DIR / "Rel-18").faults(exchange) == []
