"""An AMF that pages for longer than T3501, or that has not seen a request (R8)."""

import pytest

from pcf_testbed.env.world import World
from pcf_testbed.nfs.ue import HOME, VISITED, Ue
from pcf_testbed.virtual_time.loop import in_virtual_time
from pcf_testbed.wire.json_body import respond
from tests.builders import T3501, command, complete, home_policy, section, settle, visited_policy
from tests.vpcf.visit import SUBSCRIBE, TRANSFER, Visit

ONE = command(0x80, section(1))


async def paging(seconds, *, answers):
    """Home's command has had its 202, and the AMF refuses other transfers until paging ends."""
    visit = await Visit.begin()
    visit.amf.refuses_while_paging, visit.amf.paging_time = True, seconds
    if answers:
        await visit.registration.go_idle()
    else:
        await visit.registration.become_unreachable(paged=True)
    await visit.push(ONE)
    return visit


async def repeat(visit, times):
    for _ in range(times):
        await settle(T3501 - 1)
        await visit.push(ONE)


@pytest.mark.parametrize(
    ("flavor", "content_type"),
    [
        ("standard", 'multipart/related; type="application/json"; boundary=sbi-boundary'),
        ("free5gc", "multipart/related; boundary=sbi-boundary"),
    ],
)
@in_virtual_time
async def test_only_free5gc_gets_a_content_type_that_does_not_name_json(flavor, content_type):
    visit = await Visit.begin(first=ONE, amf={"flavor": flavor})

    [transfer] = visit.trace.find(TRANSFER)
    assert transfer.request.headers["content-type"] == content_type
    assert visit.results == [complete(0x80)]


@pytest.mark.parametrize("repeats", [3, 9])
@in_virtual_time
async def test_home_hears_how_paging_ended_and_not_that_its_resends_were_refused(repeats):
    visit = await paging(repeats * T3501 + 6, answers=False)

    await repeat(visit, repeats)
    await settle(T3501)

    assert visit.statuses(TRANSFER) == [202] + [409] * repeats
    assert visit.failures == [{"cause": "UE_NOT_RESPONDING", "ptis": [0x80]}]


@pytest.mark.parametrize("status", [409, 429, 503, 504, None])
@in_virtual_time
async def test_a_complete_counts_though_the_resend_has_failed(status):
    visit = await paging(15, answers=True)
    if status:
        visit.faults.answer(TRANSFER, status)
    else:
        visit.faults.drop_request(TRANSFER)

    await repeat(visit, 1)
    await settle(T3501)

    assert (visit.results, visit.failures) == ([complete(0x80)], [])
    assert len(visit.vpcf.events("resend_refused")) == 1


@pytest.mark.parametrize(
    ("status", "cause"), [(404, "CONTEXT_NOT_FOUND"), (504, "UE_NOT_REACHABLE")]
)
@in_virtual_time
async def test_a_refusal_that_is_about_the_ue_ends_a_command_that_is_paging(status, cause):
    visit = await paging(30, answers=False)
    visit.faults.answer(TRANSFER, status, cause)

    await repeat(visit, 1)

    assert visit.failures == [{"cause": cause, "ptis": [0x80]}]


@in_virtual_time
async def test_the_resend_delivers_a_command_that_the_amf_dropped_after_its_202():
    visit = await Visit.begin()
    visit.faults.answer(TRANSFER, respond(202, {"cause": "ATTEMPTING_TO_REACH_UE"}))
    await visit.push(ONE)

    await repeat(visit, 1)

    assert (visit.statuses(TRANSFER), visit.results) == ([202, 200], [complete(0x80)])


@pytest.mark.parametrize("at_home", [False, True])
@in_virtual_time
async def test_a_pcfs_own_command_outlasts_its_refused_resend(at_home):
    world, ue = World(), Ue()
    world.faults.answer("N24 create", 503, times=None)
    pcf = await (world.hpcf() if at_home else world.vpcf())
    amf = world.amf(at_home=at_home)
    amf.refuses_while_paging, amf.paging_time = True, 10
    await (await amf.register(ue)).go_idle()

    await pcf.reload(home_policy(7) if at_home else visited_policy(7))
    await settle(60)

    first, resend = world.trace.find(TRANSFER)
    assert (first.status, resend.status, resend.nas) == (202, 409, first.nas)
    assert ue.upscs(HOME if at_home else VISITED) == [7]
    assert len(pcf.events("command_complete")) == 1


@pytest.mark.parametrize("subscribed", [False, True])
@in_virtual_time
async def test_a_request_that_the_amf_has_not_seen_goes_again(subscribed):
    visit = await Visit.prepare()
    await visit.register(command(0x81, section(2)) if subscribed else None, suppFeat="0")
    visit.world.net.detach(visit.amf.origin)
    await visit.push(ONE)

    visit.world.net.attach(visit.amf.name, visit.amf.origin, visit.amf.routes)
    await settle(2)

    assert (visit.results[-1], visit.failures) == (complete(0x80), [])


@in_virtual_time
async def test_an_amf_that_stays_away_is_tried_six_times_and_then_home_is_told():
    visit = await Visit.prepare()
    await visit.register(suppFeat="0")
    visit.world.net.detach(visit.amf.origin)

    await visit.push(ONE)
    await settle(10)

    assert visit.statuses(SUBSCRIBE) == [None] * 6
    assert visit.failures == [{"cause": "UNSPECIFIED", "ptis": [0x80]}]
