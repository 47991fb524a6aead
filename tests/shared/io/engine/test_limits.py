"""Past a limit comes a clear refusal, and what was taken on still finishes."""

import json

from pcf_testbed.nfs.home import HomePcf
from pcf_testbed.nfs.ue import HOME, Ue
from pcf_testbed.virtual_time.loop import in_virtual_time
from shared.step.record import key_for_supi
from tests.builders import SUPI, command, complete, deletion, reject, section, settle
from tests.shared.io.engine.stores import Gate
from tests.vpcf.visit import Visit

ONE = command(0x80, section(1))


async def visit_with_home_down():
    visit = await Visit.begin()
    await visit.at_home.push(triggers=["LOC_CH"])
    visit.faults.answer("N24 update", 503, times=None)
    return visit


def start_creates(visit, count):
    for n in range(count):
        visit.amf.background.start(visit.amf.register(Ue(f"imsi-00101{n + 2:010}"), suppFeat="0"))


async def report_until_refused(visit, most, **attributes):
    for tac in range(most):
        location = {
            "nrLocation": {"tai": {"plmnId": {"mcc": "999", "mnc": "70"}, "tac": f"{tac:06}"}}
        }
        answer = await visit.registration.update(
            triggers=["LOC_CH"], userLoc=location, **attributes
        )
        if answer.status != 200:
            break
    return answer


@in_virtual_time
async def test_the_largest_command_of_the_smallest_sections_is_relayed():
    upscs = range(16_380)
    largest = command(0x80, *map(deletion, upscs[:-1]), section(upscs[-1], 10))
    visit = await Visit.prepare()
    visit.ue.reject(HOME, upscs[-1])

    await visit.register(largest)

    assert len(largest) == 65_535
    assert len(visit.transfers) == 33
    assert visit.results == [reject(0x80, (16_379, 16_380))]


@in_virtual_time
async def test_home_is_told_to_wait_once_half_a_megabyte_waits_for_one_ue():
    visit = await Visit.begin(limit=65_535)
    visit.ue.hold_answers()
    *taken, refused = (command(0x80 + n, section(n, 60_000)) for n in range(9))
    await visit.push(*taken)

    answer = await visit.at_home.push(refused)
    assert (answer.status, answer.headers["retry-after"]) == (429, "5")

    visit.ue.behave()
    await settle()
    await visit.push(refused)
    assert visit.results == [complete(0x80 + n) for n in range(9)]


@in_virtual_time
async def test_a_full_outbox_refuses_reports_but_neither_results_nor_a_new_registration():
    visit = await visit_with_home_down()

    refusal = await report_until_refused(visit, 600)
    await visit.push(ONE)

    assert (refusal.status, json.loads(refusal.body)["cause"]) == (429, "NF_CONGESTION_RISK")
    assert visit.statuses("N1MessageNotify") == [204]
    assert (await visit.register()).status == 201


@in_virtual_time
async def test_large_reports_cannot_swell_the_record_while_home_is_down():
    visit = await visit_with_home_down()

    await report_until_refused(visit, 12, padding="x" * 500_000)

    key = key_for_supi("ue", SUPI)
    assert len((await visit.vpcf.store.load(key)).record) < 4 * 2**20


@in_virtual_time
async def test_overload_sheds_creates_and_still_takes_results():
    visit = await Visit.begin()
    visit.ue.hold_answers()
    await visit.push(ONE)
    gate = Gate(visit.vpcf)
    gate.open.clear()
    start_creates(visit, 520)
    await settle(0.1)

    await visit.ue_says(*visit.ue.held)
    gate.open.set()
    await settle()

    shed = [each.response for each in visit.trace.find("N15 create") if each.status != 201]
    assert [(each.status, each.headers["retry-after"]) for each in shed] == [(503, "1")] * 8
    assert (visit.statuses("N1MessageNotify"), visit.results) == ([204], [complete(0x80)])


@in_virtual_time
async def test_a_burst_of_creates_waits_its_turn_but_a_standing_queue_takes_no_more():
    visit = await Visit.begin()
    gate = Gate(visit.vpcf)
    gate.open.clear()
    start_creates(visit, 200)
    await settle(0.6)

    await visit.amf.register(Ue("imsi-001019999999998"), suppFeat="0")
    gate.open.set()
    await settle()
    await visit.amf.register(Ue("imsi-001019999999999"), suppFeat="0")

    assert visit.statuses("N15 create")[-202:] == [201] * 200 + [503, 201]


@in_virtual_time
async def test_a_create_gives_up_on_a_slow_line_but_the_operator_does_not():
    visit = await Visit.begin()
    Gate(visit.vpcf).delay = 0.4
    start_creates(visit, 400)
    await settle(0.1)
    shown = visit.amf.background.start(visit.vpcf.admin("GET", f"/ues/{SUPI}"))
    await settle(10)

    creates = visit.trace.find("N15 create")[-400:]
    served = [each.status for each in creates].index(503)
    assert served > 96
    assert [each.status for each in creates] == [201] * served + [503] * (400 - served)
    assert creates[-1].response.headers["retry-after"] == "1"
    assert visit.statuses("N24 create")[1:] == [201] * served
    assert (await shown).status == 200


@in_virtual_time
async def test_creates_in_line_outlast_a_store_that_stands_still():
    visit = await Visit.begin()
    gate = Gate(visit.vpcf)
    gate.open.clear()
    start_creates(visit, 400)
    await settle(1.7)

    gate.open.set()
    await settle()

    assert visit.statuses("N15 create")[1:] == [201] * 400


@in_virtual_time
async def test_a_silent_partner_does_not_slow_another():
    partners = [
        {"plmn": "001-01", "api_root": "http://hpcf"},
        {"plmn": "001-02", "api_root": "http://silent"},
    ]
    visit = await Visit.prepare(partners=partners)
    silent = HomePcf(visit.world.net.transport("silent"), "http://silent")
    visit.world.net.attach("silent", silent.origin, silent.routes)
    visit.faults.drop_request(lambda each: each.target == "silent", times=None)
    for n in range(600):
        visit.amf.background.start(visit.amf.register(Ue(f"imsi-00102{n:010}"), suppFeat="0"))
    await settle(0.1)

    await visit.register(ONE)

    [create], [result] = (
        visit.trace.find(name, supi=SUPI) for name in ("N15 create", "N24 update")
    )
    assert result.ended_at - create.sent_at < 0.05
