"""A peer in trouble costs little, loses nothing, and harms no other (TS 29.500 6.4, 6.8)."""

import asyncio
import itertools
import re
from dataclasses import replace

import pytest

from pcf_testbed.nfs.home import HomePcf
from pcf_testbed.nfs.ue import HOME, Ue
from pcf_testbed.virtual_time.loop import in_virtual_time
from pcf_testbed.virtual_time.tasks import now
from pcf_testbed.wire.json_body import post
from shared.plmn import Plmn
from shared.sbi.message import JSON, Request, Response
from tests.builders import command, complete, section, settle, visited_policy
from tests.shared.io.engine.stores import Gate
from tests.vpcf.visit import RESULT, Visit

ONE = command(0x80, section(1))
PARTNERS = [
    {"plmn": "001-01", "api_root": "http://hpcf"},
    {"plmn": "001-02", "api_root": "http://other"},
]
POLICIES = "/npcf-ue-policy-control/v1/policies"
PRIORITY, OCI = "3gpp-sbi-message-priority", "3gpp-sbi-oci"
INSTANCE = "NF-Instance: 54804518-4191-46b3-955c-ac631f953ed8"

numbers = itertools.count(100)


async def prepare(policy="", **keys):
    """The second partner, 001-02, stays healthy."""
    visit = await Visit.prepare(policy, partners=PARTNERS, **keys)
    other = HomePcf(visit.world.net.transport("other"), "http://other")
    visit.world.net.attach("other", other.origin, other.routes)
    return visit


async def register(visit, count, mnc="01"):
    ues = [Ue(f"imsi-001{mnc}{next(numbers):010}") for _ in range(count)]
    return await asyncio.gather(*(visit.amf.register(ue, suppFeat="0") for ue in ues))


def create(visit, priority):
    body = {"supi": f"imsi-00101{next(numbers):010}", "notificationUri": "http://amf/x"}
    request = post("http://vpcf" + POLICIES, body | {"suppFeat": "0"})
    fields = {**request.headers, PRIORITY: priority}
    return visit.amf.send(Request("POST", request.uri, fields, request.body))


def to_home(exchange):
    return exchange.request.uri.startswith("http://hpcf")


def attempts(visit, since=0.0):
    return [each for each in visit.trace if to_home(each) and each.sent_at >= since]


def view(visit, plmn=HOME):
    return visit.vpcf.replica.pcf.runtime.peers.partner([plmn])


def oci(percent, scope=INSTANCE, second=0, validity=60):
    return (
        f'Timestamp: "Thu, 24 Dec 2026 16:00:{second:02} GMT"; Period-of-Validity: {validity}s; '
        f"Overload-Reduction-Metric: {percent}%; {scope}"
    )


async def announce(visit, header):
    """Home takes a report, and its answer has the header."""
    visit.faults.answer(RESULT, Response(204, {OCI: header}))
    await visit.push(command(0x80 + len(visit.transfers), section(1)))


@in_virtual_time
async def test_roamers_of_a_dead_partner_wait_unstepped_and_go_at_a_pace_once_it_is_back():
    visit = await prepare()
    assert view(visit).state == "unknown"
    visit.world.net.detach("http://hpcf")
    await register(visit, 100)
    await settle(10)
    commits, commit, start = [], visit.vpcf.store.commit, now()
    visit.vpcf.store.commit = lambda change: commits.append(change) or commit(change)

    await settle(60)

    assert len(attempts(visit, start)) <= 31
    assert len(commits) < 100
    assert (view(visit).state, view(visit).last_error) == ("down", "nothing listens at http://hpcf")
    assert view(visit).backlog >= 97

    back = now()
    visit.world.net.attach("H-PCF", "http://hpcf", visit.home.routes)
    await settle(6)

    times = [each.sent_at for each in attempts(visit, back)]
    assert len(visit.home.created) == len(times) == 100
    assert times[90] - times[0] > 0.4
    assert (view(visit).state, view(visit).backlog) == ("up", 0)
    assert len(visit.vpcf.events("peer_down")) == len(visit.vpcf.events("peer_up")) == 1


@in_virtual_time
async def test_results_that_wait_outlive_a_crash_of_the_replica_that_held_them():
    visit = await prepare()
    await register(visit, 20)
    outage = visit.faults.answer(to_home, 500, times=None)
    for association in visit.home.created:
        await association.push(ONE)
    await settle(100)
    assert view(visit).backlog >= 17

    await visit.restart()
    outage.release()
    await settle(10)

    assert visit.results == [complete(0x80)] * 20


@in_virtual_time
async def test_the_last_result_and_the_delete_of_a_ue_that_has_left_outlast_an_outage():
    """R16."""
    visit = await prepare()
    registrations = await register(visit, 10)
    outage = visit.faults.answer(to_home, 500, times=None)
    for association in visit.home.created:
        await association.push(ONE)
    await settle(1)
    for registration in registrations:
        await registration.deregister()
    await settle(200)

    outage.release()
    await settle(10)

    assert visit.results == [complete(0x80)] * 10
    assert all(association.deleted for association in visit.home.created)


@in_virtual_time
async def test_a_waiting_record_keeps_its_other_timers():
    visit = await prepare(visited_policy(7))
    visit.world.net.detach("http://hpcf")
    await register(visit, 30)
    visit.ue.stay_silent(2)

    await visit.register()
    await settle(17)

    sent = [each.sent_at for each in visit.trace.find("N1N2MessageTransfer", supi=visit.ue.supi)]
    assert [round(each - sent[0]) for each in sent] == [0, 8, 16]


@in_virtual_time
async def test_a_silent_partner_keeps_only_its_share_of_streams_and_then_no_answer_waits():
    visit = await prepare()
    [leaving] = await register(visit, 1)
    visit.faults.drop_request(to_home, times=None)
    start = now()

    await register(visit, 90)
    await register(visit, 30, "02")

    held = [each for each in visit.trace.find("N15 create") if each.ended_at - each.sent_at > 0.1]
    assert len(attempts(visit, start)) < 30
    assert len(held) < 90 and all(each.supi.startswith("imsi-00101") for each in held)

    await settle(4)
    start = now()
    await register(visit, 1)
    assert (await leaving.deregister()).status == 204
    assert now() - start < 0.1
    assert (view(visit).state, view(visit, Plmn("001", "02")).state) == ("down", "up")


@in_virtual_time
async def test_many_partners_that_fall_silent_together_leave_a_sepp_of_100_streams_some_free():
    partners = [{"plmn": f"001-{mnc}", "api_root": f"http://home{mnc}"} for mnc in range(10, 26)]
    visit = await Visit.prepare(partners=partners, sepp={"api_root": "http://sepp"})
    visit.faults.drop_request("N24 create", times=None)

    await asyncio.gather(*(register(visit, 25, str(mnc)) for mnc in range(10, 25)))
    assert len(visit.trace.find("N24 create")) < 95

    await register(visit, 1, "25")
    assert visit.trace.find("N24 create")[-1].supi.startswith("imsi-00125")


@pytest.mark.parametrize("fault", ["answer", "drop_request"])
@in_virtual_time
async def test_one_ues_poisoned_report_does_not_mark_its_partner_down(fault):
    visit = await prepare()
    await visit.register()
    getattr(visit.faults, fault)(RESULT, *[500][: fault == "answer"], times=None)

    await visit.push(ONE)
    await settle(120)

    assert len(visit.trace.find("N24 update")) > 5
    assert (view(visit).state, visit.vpcf.events("peer_down")) == ("up", [])


@in_virtual_time
async def test_several_poisoned_reports_keep_no_other_roamer_out_for_long():
    visit = await prepare()
    await register(visit, 10)
    visit.faults.answer(RESULT, 500, times=None)
    for association in visit.home.created:
        await association.push(ONE)
    await settle(60)

    await register(visit, 1)
    await settle(2.1)
    assert len(visit.home.created) == 11
    await settle(60)
    assert view(visit).state == "up"


@in_virtual_time
async def test_a_dead_address_of_a_partner_keeps_nobody_from_its_new_one():
    """The results stay with the old address. The creates that waited for it go to the new one."""
    visit = await prepare()
    await register(visit, 40)
    outage = visit.faults.answer(to_home, 500, times=None)
    for association in visit.home.created:
        await association.push(ONE)
    await register(visit, 40)
    await settle(10)
    moved = HomePcf(visit.world.net.transport("moved"), "http://moved")
    visit.world.net.attach("moved", moved.origin, moved.routes)

    await visit.vpcf.reconfigure(partners=[PARTNERS[0] | {"api_root": moved.origin}])
    await register(visit, 1)
    await settle(0.1)
    assert moved.created
    start = now()
    await settle(10)

    assert (len(moved.created), view(visit).state) == (41, "up")
    assert len(attempts(visit, start)) <= 6
    outage.release()
    await settle(10)
    assert visit.results == [complete(0x80)] * 40


@in_virtual_time
async def test_a_partner_with_many_dead_addresses_has_one_share_and_few_attempts():
    visit = await prepare()
    for number in range(60):
        fields = {"location": f"http://hpcf{number}{POLICIES}/1", "content-type": JSON}
        visit.faults.answer("N24 create", Response(201, fields, b"{}"))
    registrations = await register(visit, 60)
    await settle(5)
    visit.faults.drop_request(to_home, times=None)
    start = now()

    await asyncio.gather(*(each.deregister() for each in registrations))
    assert 20 < len(attempts(visit, start)) < 30

    await settle(60)
    start = now()
    await settle(20)
    assert view(visit).state == "down"
    assert len(attempts(visit, start)) <= 5 * 20


@pytest.mark.parametrize(("status", "asked", "held"), [(429, 7, 7), (503, 3600, 30), (500, 7, 0)])
@in_virtual_time
async def test_retry_after_holds_back_all_traffic_to_that_peer_up_to_a_cap(status, asked, held):
    """TS 29.500 6.4.2.2, 6.4.2.3."""
    visit = await prepare()
    visit.faults.answer(to_home, Response(status, {"retry-after": str(asked)}))

    await register(visit, 1)
    await register(visit, 1)
    await register(visit, 1, "02")
    await settle(31)

    refused, second, *_ = attempts(visit)
    assert second.sent_at - refused.ended_at == pytest.approx(held, abs=0.05)
    assert visit.trace.find(target="other")[0].sent_at - refused.ended_at < 0.05


@in_virtual_time
async def test_commands_wait_for_an_amf_that_is_down():
    visit = await prepare()
    await register(visit, 20)
    outage = visit.faults.answer(lambda each: each.target == "AMF", 503, times=None)
    for association in visit.home.created:
        await association.push(ONE)
    await settle(1)
    assert [each["peer"] for each in visit.vpcf.events("peer_down")] == ["AMF"]

    outage.release()
    await settle(5)

    assert (len(visit.failures), len(visit.results)) == (3, 17)


@pytest.mark.parametrize(("percent", "sent"), [(0, 20), (25, 15), (100, 0)])
@in_virtual_time
async def test_oci_withholds_its_share_of_requests_until_it_expires(percent, sent):
    """TS 29.500 6.4.3.5."""
    visit = await prepare()
    await visit.register()
    await announce(visit, oci(percent, validity=8))
    start = now()

    await register(visit, 20)
    assert now() - start < 0.1
    assert len(attempts(visit, start)) == sent

    await settle(8)
    assert len(visit.home.created) == 21


@pytest.mark.parametrize(
    ("later", "sent"),
    [
        (oci(0, second=1), 10),
        (oci(0), 5),  # It is not newer.
        ("Overload-Reduction-Metric: 0%", 5),
        (
            f"{oci(90, 'NF-Set: set1', 1)}, {oci(20, 'NFC-Service-Instance: a', 1)}",
            8,
        ),  # The finest.
    ],
)
@in_virtual_time
async def test_only_a_newer_or_a_finer_oci_takes_the_place_of_another(later, sent):
    visit = await prepare()
    await visit.register()
    await announce(visit, oci(50))
    await announce(visit, later)
    start = now()

    await register(visit, 10)

    assert len(attempts(visit, start)) == pytest.approx(sent, abs=1)


async def send_with_oci(visit, sender, request, header):
    request = replace(request, headers={**request.headers, OCI: header})
    assert (await visit.world.net.transport(sender).send(request, 5)).ok


@pytest.mark.parametrize(("scope", "sent"), [(INSTANCE, 0), ("SCP-FQDN: scp.example", 10)])
@in_virtual_time
async def test_oci_in_homes_notification_withholds_our_requests(scope, sent):
    """TS 29.500 6.4.3.2. A request does not show which proxy it has come through."""
    visit = await prepare()
    await visit.register()
    await visit.push(ONE)
    await send_with_oci(visit, "H-PCF", visit.trace.find("N24 notify")[0].request, oci(100, scope))
    await settle(1)
    start = now()

    await register(visit, 10)
    await register(visit, 1, "02")

    assert len(attempts(visit, start)) == sent
    assert visit.trace.find(target="other")


@in_virtual_time
async def test_oci_in_the_amfs_request_withholds_notifications_and_no_transfer():
    """TS 29.500 6.4.3.4.5.3."""
    visit = await prepare()
    [registration] = await register(visit, 1)
    update = post(registration.created.headers["location"] + "/update", {"triggers": ["LOC_CH"]})
    await send_with_oci(visit, "AMF", update, oci(100, validity=8))

    await visit.home.created[0].push(ONE, triggers=["LOC_CH"])
    await settle(5)
    assert (visit.results, registration.triggers) == ([complete(0x80)], set())

    await settle(4)
    assert registration.triggers == {"LOC_CH"}


@pytest.mark.parametrize(("given", "sent"), [("2", "2"), ("31", "31"), ("32", "24"), ("", "24")])
@in_virtual_time
async def test_the_amfs_priority_is_carried_onto_n24(given, sent):
    """TS 29.500 6.8.4."""
    visit = await prepare()

    await create(visit, given)

    assert attempts(visit)[0].request.headers[PRIORITY] == sent


@in_virtual_time
async def test_what_follows_a_create_outranks_it():
    visit = await Visit.begin(first=ONE)
    await visit.registration.deregister()

    assert [each.request.headers[PRIORITY] for each in attempts(visit)] == ["24", "20", "20"]


@in_virtual_time
async def test_under_our_own_overload_priority_decides_and_the_refusal_has_an_oci():
    """TS 29.500 6.4.3.4, 6.8.6."""
    visit = await prepare()
    gate = Gate(visit.vpcf)
    gate.open.clear()
    waiting = [asyncio.create_task(create(visit, "24")) for _ in range(110)]
    await settle(0.6)

    refused = await create(visit, "24")
    urgent = asyncio.create_task(create(visit, "2"))
    await settle(0.01)
    gate.open.set()

    assert (refused.status, (await urgent).status) == (503, 201)
    assert re.fullmatch(
        r'Timestamp: "\w{3}, \d\d \w{3} \d{4} [\d:]{8} GMT"; Period-of-Validity: 3s; '
        r"Overload-Reduction-Metric: 10%; NF-Instance: [0-9a-f-]{36}",
        refused.headers[OCI],
    )
    await asyncio.gather(*waiting)
    await settle(5)
    assert OCI not in (await create(visit, "24")).headers
