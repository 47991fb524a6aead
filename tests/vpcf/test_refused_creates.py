"""When the N24 create is tried again, and what is left of a failed attempt (R15)."""

from itertools import pairwise

import pytest

from pcf_testbed.virtual_time.loop import in_virtual_time
from shared.sbi.message import Response
from tests.builders import command, complete, section, settle
from tests.vpcf.visit import Visit

ONE = command(0x80, section(1))


def pauses(visit):
    return [b.sent_at - a.ended_at for a, b in pairwise(visit.trace.find("N24 create"))]


@pytest.mark.parametrize(
    ("status", "expected"),
    [
        (503, [0.25, 0.5, 1, 2, 4, 8, 10, 10]),
        (403, [60, 120, 240, 480, 960, 1920, 3600, 3600]),
    ],
)
@in_virtual_time
async def test_the_pause_doubles_up_to_its_limit_and_is_long_after_a_4xx(status, expected):
    visit = await Visit.prepare()
    visit.faults.answer("N24 create", status, times=8)

    await visit.register(ONE)
    await settle(2 * sum(expected))

    for pause, least in zip(pauses(visit), expected, strict=True):
        assert least <= pause <= 1.25 * least + 0.01
    assert visit.results == [complete(0x80)]


@in_virtual_time
async def test_the_next_attempt_waits_for_homes_retry_after():
    """TS 29.500 6.4.2."""
    visit = await Visit.prepare()
    visit.faults.answer("N24 create", Response(503, {"retry-after": "30"}))

    await visit.register()
    await settle(60)

    assert pauses(visit) == [pytest.approx(30, abs=0.01)]


@pytest.mark.parametrize(("status", "deleted"), [(201, 1), (403, 0)])
@in_virtual_time
async def test_only_a_201_that_cannot_be_read_leaves_an_association_to_delete(status, deleted):
    visit = await Visit.prepare()
    location = "http://hpcf/npcf-ue-policy-control/v1/policies/unread"
    headers = {"location": location, "content-type": "application/json"}
    visit.faults.answer("N24 create", Response(status, headers, b"{"))

    await visit.register(ONE)
    await settle(80)

    assert [each.request.uri for each in visit.trace.find("N24 delete")] == [location] * deleted
    [pause] = pauses(visit)
    assert pause >= 60
    assert visit.results == [complete(0x80)]


@in_virtual_time
async def test_a_report_that_home_takes_makes_the_next_pause_short_again():
    visit = await Visit.prepare()
    visit.faults.answer("N24 create", 503, times=6)
    await visit.register(ONE)
    await settle(30)
    visit.at_home.forget()

    await visit.push(command(0x81, section(2)))

    assert len(visit.home.created) == 2


@in_virtual_time
async def test_a_ue_whose_home_a_reload_removes_is_terminated_with_no_further_attempt():
    visit = await Visit.prepare()
    visit.faults.answer("N24 create", 403)
    await visit.register()
    await visit.vpcf.reconfigure(partners=[{"plmn": "001-02", "api_root": "http://hpcf"}])

    await settle(80)

    assert visit.registration.terminations == ["UE_SUBSCRIPTION"]
    assert visit.statuses("N24 create") == [403]


@in_virtual_time
async def test_a_relative_location_in_homes_201_is_resolved_against_the_create():
    """RFC 9110 10.2.2."""
    visit = await Visit.prepare()
    headers = {"location": "/policies/7", "content-type": "application/json"}
    visit.faults.answer("N24 create", Response(201, headers, b'{"suppFeat": "0"}'))
    await visit.register()

    await visit.registration.deregister()

    [deleted] = (each for each in visit.trace.find(target="H-PCF") if each.request.method != "POST")
    assert deleted.request.uri == "http://hpcf/policies/7"
