"""What an earlier release has stored opens whole, and its deliveries finish."""

import json
from typing import get_args

import pytest
from msgspec.structs import astuple, fields

from hpcf.state import HomeRecord
from pcf_testbed.env.world import World
from pcf_testbed.nfs.registration import RegisteredUe
from pcf_testbed.nfs.ue import HOME, VISITED, Ue
from pcf_testbed.virtual_time.loop import in_virtual_time
from pcf_testbed.virtual_time.tasks import now
from shared.io.redis.interface import Commit, Stored
from shared.procedures.am_policy.state import AmRecord
from shared.sbi import storable
from shared.sbi.message import Request
from shared.sbi.storable import Storable
from tests.builders import command, complete, reject, section, settle
from tests.data.store import capture
from tests.data.store.compare import without_blank_parts
from tests.vpcf.visit import Visit
from vpcf.state import VisitedRecord

RECORD_TYPES = {("vpcf", "ue"): VisitedRecord, ("hpcf", "ue"): HomeRecord, ("vpcf", "am"): AmRecord}


# Held requests as format 1 has them, of the kinds that none of the saved records holds.
HELD = [
    (VisitedRecord, "create", {"context": {"user_unknown": True}}),
    (VisitedRecord, "update", {"awaits": 3}),
    (VisitedRecord, "update notify", {"awaits": 3, "context": {"report": ["LOC_CH"]}}),
    (VisitedRecord, "terminate", {"awaits": 3}),
    (VisitedRecord, "delete", {"awaits": 3}),
    (VisitedRecord, "delete in EPS", {}),
    (HomeRecord, "delete in EPS", {"context": {"taken_over": True}}),
    (HomeRecord, "create", {"context": {"stranger": False, "listed": True}}),
    (AmRecord, "create", {}),
]


def saved(name):
    folder = capture.FOLDER if name == "additions" else capture.FOLDER / "format-1"
    return json.loads((folder / f"{name}.json").read_text())


def saved_records():
    """Each record as it was saved, and opened. `additions` has the classes that came later."""
    for (name, kind), record_type in (RECORD_TYPES | {("additions", "am"): AmRecord}).items():
        for key, entry in saved(name).items():
            if key.startswith(f"{kind}:"):
                text = json.dumps(entry["record"]).encode()
                yield entry["record"], storable.decoder(record_type)(text)
    entry = ["rejected", 9.5, 128, 144, [7], [1, 2], "111", [7], [2], 3, "breakout"]
    record = json.loads(storable.encode(VisitedRecord())) | {"history": [entry]}
    yield record, storable.decoder(VisitedRecord)(json.dumps(record).encode())
    for record_type, operation, rest in HELD:
        held = {"ticket": "2b", "operation": operation, "association": "f0", "deadline": 9.5}
        record = json.loads(storable.encode(record_type())) | {"held": [held | rest]}
        yield record, storable.decoder(record_type)(json.dumps(record).encode())


def classes_of(annotation):
    if isinstance(annotation, type) and issubclass(annotation, Storable):
        return {annotation}.union(*(classes_of(each.type) for each in fields(annotation)))
    return set().union(*map(classes_of, get_args(annotation)))


def classes_in(value):
    if isinstance(value, Storable):
        return {type(value)} | classes_in(list(astuple(value)))
    items = value.values() if isinstance(value, dict) else value
    return set().union(*map(classes_in, items)) if isinstance(value, dict | list) else set()


async def restored():
    """The UEs are blank, so they show only what is delivered from now on."""
    world, peers = World(seed=1), saved("peers")
    services = await capture.start_both(world)
    for service in services.values():
        await service.crash()
    await settle(peers["now"] - now())
    for name, service in services.items():
        for key in list(service.store.keys()):
            await service.store.commit(Commit(key, (await service.store.load(key)).version, None))
        for key, entry in saved(name).items():
            stored = Stored(entry["format"], "saved", json.dumps(entry["record"]).encode())
            await service.store.commit(Commit(key, None, stored, entry["due"], entry["expires"]))
        await service.restart()
    amf = world.amf()
    world.faults.answer("N15 notify", 204, times=None)
    for supi, ue in peers["ues"].items():
        registration = RegisteredUe(amf, Ue(supi), "000001")
        registration.subscriptions.update({uri: uri for uri in ue["n1NotifyCallbackUris"]})
        amf.admit(registration)
    await settle(600)
    return world, services, amf


def test_no_stored_attribute_is_lost_or_changed_on_opening():
    for as_saved, record in saved_records():
        written = json.loads(storable.encode(record))
        assert without_blank_parts(written, as_saved) == as_saved


def test_the_saved_records_hold_every_stored_class():
    """A new class needs a saved record too, beside those that have been released."""
    found = classes_in([record for _, record in saved_records()])

    assert found == set().union(*map(classes_of, RECORD_TYPES.values()))


@in_virtual_time
async def test_every_delivery_finishes_under_the_published_policy():
    _, services, amf = await restored()

    for supi, before in saved("peers")["ues"].items():
        ue = amf.registrations[supi].ue
        assert sorted({*before["home"], *ue.upscs(HOME)}) == capture.HOME_UPSCS
        assert sorted({*before["visited"], *ue.upscs(VISITED)}) == capture.VISITED_UPSCS
        for service in services.values():
            view = json.loads((await service.admin("GET", f"/ues/{supi}")).body)
            assert (view["sections"]["pending"], view["commands"], view["outbox"]) == ([], [], [])


@in_virtual_time
async def test_a_stored_partial_result_is_part_of_the_one_that_home_gets():
    world, _, _ = await restored()

    resends = world.trace.find("N24 notify", having="uePolicy")
    results = [each.nas for each in world.trace.find("N24 update", having="uePolDelResult")]
    assert any(reject(each.nas[0], (12, 2)) in results for each in resends)
    assert {each.supi for each in world.trace.find("N24 create")} == {
        capture.LATE,
        capture.CREATING,
    }


@in_virtual_time
async def test_a_stored_am_policy_association_can_be_read():
    _, _, amf = await restored()

    answer = await amf.send(Request("GET", saved("peers")["amAssociation"]))

    assert json.loads(answer.body)["request"] == capture.AM_REQUEST


@pytest.mark.parametrize("number", [2**64, 1e-320, 1 - 10**4300], ids=["wide", "tiny", "longest"])
@in_virtual_time
async def test_whatever_number_a_create_held_its_record_opens_again(number):
    visit = await Visit.prepare()
    visit.ue.stay_silent()
    created = await visit.register(command(0x80, section(1)), vendorNumber=number)

    await visit.restart()
    await visit.ue_says(complete(visit.ptis[0]))

    read = await visit.amf.send(Request("GET", created.headers["location"]))
    assert json.loads(read.body)["request"]["vendorNumber"] == number
    assert visit.results == [complete(0x80)]
