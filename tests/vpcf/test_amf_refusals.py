"""Our answer to home's notification takes the AMF's into account (TS 29.525 4.2.4.2, 4.2.4.3)."""

import asyncio

import pytest

from pcf_testbed.virtual_time.loop import in_virtual_time
from tests.builders import settle
from tests.vpcf.visit import Visit


def to_amf(exchange):
    return exchange.target == "AMF" and exchange.path.endswith(("/update", "/terminate"))


async def roamer():
    """Its AMF has PlmnChange, and no ImmediateReport."""
    visit = await Visit.prepare()
    await visit.register(suppFeat="2")
    return visit


def amf_answers(visit):
    return [each.status for each in visit.trace.find() if to_amf(each)]


def triggers(home):
    return home.push(triggers=["LOC_CH"])


def termination(home):
    return home.terminate()


@pytest.mark.parametrize("notify", [triggers, termination])
@pytest.mark.parametrize("status", [400, 403, 404])
@in_virtual_time
async def test_home_is_refused_for_as_long_as_the_amf_refuses(notify, status):
    """A 404 is not passed on: it would tell home that the V-PCF has lost the association."""
    visit = await roamer()
    visit.faults.answer(to_amf, status, times=2)

    answers = [await notify(visit.at_home) for _ in range(3)]

    assert [each.status for each in answers] == [403, 403, 204]
    assert f"The AMF answered {status}".encode() in answers[0].body
    assert amf_answers(visit) == [status, status, 204]


@pytest.mark.parametrize("notify", [triggers, termination])
@in_virtual_time
async def test_what_the_amf_cannot_take_just_now_is_accepted_and_sent_again(notify):
    visit = await roamer()
    visit.faults.answer(to_amf, 503)

    assert (await notify(visit.at_home)).status == 204
    await settle()

    assert amf_answers(visit) == [503, 204]


@in_virtual_time
async def test_home_gets_the_answer_to_its_own_triggers_and_not_to_an_earlier_notification():
    visit = await roamer()
    visit.faults.delay_answer(to_amf, 0.5)
    visit.faults.answer(lambda each: to_amf(each) and "PLMN_CH" in each.json["triggers"], 400)

    first = asyncio.create_task(triggers(visit.at_home))
    await settle(0.1)
    second = await visit.at_home.push(triggers=["LOC_CH", "PLMN_CH"])

    assert ((await first).status, second.status) == (204, 403)
