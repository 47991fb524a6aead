"""The requests of open-source AMFs, and `amf.flavor`."""

import json

import pytest

from shared.sbi.message import HttpRoute, Request, Response
from tests.builders import settle
from tests.paths import DATA
from tests.shared.procedures.am_policy.stage import POLICIES, at, body, report, rules, staged

SAMPLES = json.loads((DATA / "peer-requests.json").read_text())
REQUESTS = {each["name"]: each for each in SAMPLES if each["path"].startswith(POLICIES)}
NEEDS_LOCATION = {"when": {"tai": {"plmn": "999-70", "tac": "000009"}}, "rfsp": 5}
CAP = rules({"ue_ambr": {"max_uplink": "5 Mbps"}})


async def replay(stage, name, created=None):
    sample = REQUESTS[name]
    association_id = created.headers["location"].partition("/policies/")[2] if created else ""
    uri = stage.pcf.origin + sample["path"].replace("{polAssoId}", association_id)
    octets = json.dumps(sample["body"]).encode() if sample["body"] else b""
    response = await stage.consumer.send(Request(sample["method"], uri, sample["headers"], octets))
    assert response.status == sample["expect"]["status"]
    return response


def free5gc_callbacks(stage):
    """What reaches the routes that this AMF has."""
    received = []

    async def take(call):
        received.append(
            (call.params["id"], call.params["operation"], json.loads(call.request.body))
        )
        return Response(204)

    route = HttpRoute("POST", "/namf-callback/v1/am-policy/{id}/{operation}", take)
    stage.net.attach("free5GC AMF", "http://127.0.0.18:8000", [route])
    return received


@pytest.mark.parametrize("visited", [False, True], ids=["hpcf", "vpcf"])
@pytest.mark.parametrize("name", REQUESTS)
@staged
async def test_each_request_gets_its_status_and_no_empty_triggers(stage, name, visited):
    await stage.start(visited=visited)
    earlier = REQUESTS[name].get("after")

    response = await replay(stage, name, earlier and await replay(stage, earlier))

    if response.status == 201:
        root, _, association_id = response.headers["location"].partition("/policies/")
        assert (root, association_id.isalnum()) == (
            f"{stage.pcf.origin}/npcf-am-policy-control/v1",
            True,
        )
        assert body(response)["suppFeat"] == (REQUESTS[name]["body"]["suppFeat"] or "0")
    assert b"triggers" not in response.body


@pytest.mark.parametrize(
    ("flavor", "more"), [("standard", {}), ("open5gs", {"triggers": ["UE_AMBR_CH"]})]
)
@staged
async def test_only_open5gs_gets_the_trigger_that_makes_it_apply_the_ambr(stage, flavor, more):
    await stage.start(CAP, visited=True, amf={"flavor": flavor})

    created = await replay(stage, "open5gs-am-create")

    ambr = {"uplink": "5 Mbps", "downlink": "1000000 Kbps"}
    assert body(created) == {"suppFeat": "4", "ueAmbr": ambr} | more


@pytest.mark.parametrize("name", ["free5gc-am-create", "oai-am-create-minimal"])
@staged
async def test_a_roamer_is_roaming_whatever_the_amf_says_of_the_serving_plmn(stage, name):
    when = {"roaming": True, "serving_plmn": "999-70"}
    await stage.start(rules({"when": when, "triggers": "LOC_CH"}), visited=True)

    assert body(await replay(stage, name))["triggers"] == ["LOC_CH"]


@pytest.mark.parametrize(
    ("flavor", "more"), [("standard", {}), ("free5gc", {"triggers": ["LOC_CH"]})]
)
@staged
async def test_only_free5gc_gets_its_triggers_repeated_in_an_answer(stage, flavor, more):
    await stage.start(rules(NEEDS_LOCATION), visited=True, amf={"flavor": flavor})
    created = await replay(stage, "free5gc-am-create")

    answer = await replay(stage, "free5gc-am-update-location", created)

    assert body(answer) == {"resourceUri": created.headers["location"]} | more


@staged
async def test_free5gc_is_notified_behind_the_association_s_id_with_its_triggers(stage):
    keys = {"amf": {"flavor": "free5gc"}, "associations": {"idle_timeout": "1h"}}
    await stage.start(rules(NEEDS_LOCATION), visited=True, **keys)
    received = free5gc_callbacks(stage)
    uri = (await replay(stage, "free5gc-am-create")).headers["location"]

    await settle(3700)
    await stage.pcf.admin("DELETE", "/ues/imsi-001010000000002/association")
    await settle()

    association_id = uri.rpartition("/")[2]
    assert received == [
        (association_id, "update", {"resourceUri": uri, "triggers": ["LOC_CH"]}),
        (association_id, "terminate", {"resourceUri": uri, "cause": "UNSPECIFIED"}),
    ]


@staged
async def test_an_amf_that_cannot_be_notified_is_told_in_the_next_answer(stage):
    await stage.start()
    association = await stage.associate(notificationUri="/a/relative/path", rfsp=1)

    await stage.change(rules({"rfsp": 5}))

    assert len(stage.pcf.events("notification_impossible")) == 1
    assert await report(association, "LOC_CH", userLoc=at(1)) == {"rfsp": 5}


@staged
async def test_an_empty_post_ends_the_association_and_one_with_a_body_does_not(stage):
    await stage.start(CAP, visited=True)
    uri = (await replay(stage, "oai-am-create-minimal")).headers["location"]

    assert (await stage.consumer.send(Request("POST", uri, {}, b"{}"))).status == 405
    assert (await stage.consumer.send(Request("POST", uri))).status == 204
    assert (await stage.consumer.send(Request("GET", uri))).status == 404
