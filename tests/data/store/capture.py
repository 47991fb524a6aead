"""Catch both PCFs in mid-delivery, and save their stores: `python -m tests.data.store.capture`.

Run it when a format is new. The files of a released format stay as they are.
"""

import json
from pathlib import Path

from pcf_testbed.env.world import World
from pcf_testbed.nfs.ue import HOME, VISITED, Ue
from pcf_testbed.virtual_time.loop import run
from pcf_testbed.virtual_time.tasks import now
from pcf_testbed.wire.exchange import Match
from pcf_testbed.wire.json_body import post, respond
from shared.procedures.ue_policy.state import UeRecord
from shared.sbi.message import Response
from tests.builders import home_policy, settle, visited_policy

FOLDER = Path(__file__).parent
HOME_UPSCS, VISITED_UPSCS = [11, 12, 13, 14, 15, 16], [7]
SPLIT, REPORTING, UNREACHABLE, LATE, CREATING = (f"imsi-00101000000000{n}" for n in range(1, 6))
PARAMETERS = [  # One is unusable and one malformed: they leave state in a record, but no section.
    {"anyUeInd": True, "urspGuidance": [{}], "policDelivNotifUri": "http://af/outcome"},
    {"anyUeInd": True, "urspGuidance": 1},
]
AM_REQUEST = {"notificationUri": "http://amf/am", "supi": SPLIT, "suppFeat": "0", "rfsp": 5}


async def start_both(world):
    """Home's file is empty, so its sections can only come from the published policy."""
    found = Response(200, {"content-type": "application/json"}, json.dumps(PARAMETERS).encode())
    world.faults.answer(lambda each: "any-ue" in each.request.uri, found, times=None)
    for method, answer in {
        "GET": Response(404),
        "POST": respond(201, {}, location="http://udr/subscription"),
        None: Response(204),
    }.items():
        world.faults.answer(_to_udr(method), answer, times=None)
    vpcf = await world.vpcf(visited_policy(*VISITED_UPSCS), delivery={"size_limit": 100})
    hpcf = await world.hpcf(
        home_policy(),
        delivery={"size_limit": 120},
        udr={"api_root": "http://udr"},
        partners=[{"plmn": str(VISITED), "n2_pc5_multipart": True}],
    )
    return {"vpcf": vpcf, "hpcf": hpcf}


async def capture():
    world = World()
    services = await start_both(world)
    stores = {name: await _follow(service.store) for name, service in services.items()}
    policy = home_policy(*HOME_UPSCS) | {"n2_pc5": [{"type": "v2x", "hex": "00000015"}]}
    await services["hpcf"].admin("PUT", "/policy", json.dumps(policy))
    await settle(5)
    amf = world.amf()
    am_policy = await amf.send(post("http://vpcf/npcf-am-policy-control/v1/policies", AM_REQUEST))
    await _play(world, amf)
    ues = {
        supi: {
            "n1NotifyCallbackUris": list(registration.subscriptions.values()),
            "home": registration.ue.upscs(HOME),
            "visited": registration.ue.upscs(VISITED),
        }
        for supi, registration in amf.registrations.items()
    }
    peers = {"now": now(), "ues": ues, "amAssociation": am_policy.headers["location"]}
    return {"peers": peers} | {n: dict(s) for n, s in stores.items()}


async def _play(world, amf):
    split = Ue(SPLIT)
    split.reject(HOME, 12)
    split.hold_answers()
    await amf.register(split, pei="imeisv-0010100000000101")
    await amf.register(Ue(UNREACHABLE))
    await (await amf.register(Ue(UNREACHABLE))).become_unreachable()
    for supi in (LATE, CREATING):
        world.faults.hold_answer(Match("N24 create", supi=supi))
    await (await amf.register(Ue(LATE))).update(connectState="IDLE")
    split.release(0)

    reporting = Ue(REPORTING)
    reporting.reject(VISITED, 7)
    world.faults.answer(Match("N24 update", supi=REPORTING), 503, times=None)
    registration = await amf.register(reporting, pc5Capab="NR_PC5")
    await settle(0.2)
    await registration.request_policies()
    amf.background.start(amf.register(Ue(CREATING)))
    await settle(0.2)


async def _follow(store):
    """Return a map that always shows what the store holds, with due times and expiries."""
    entries, commit = {}, store.commit

    def note(key, stored, due, expires):
        record = json.loads(stored.record)
        entries[key] = {"format": stored.format, "due": due, "expires": expires, "record": record}

    async def noting(each):
        await commit(each)
        entries.pop(each.key, None)
        if each.stored:
            note(each.key, each.stored, each.due, each.expires)

    for key, expires in store.keys().items():
        note(key, await store.load(key), None, expires)
    store.commit = noting
    return entries


def _to_udr(method):
    return lambda each: each.target == "http://udr" and method in (None, each.request.method)


if __name__ == "__main__":
    folder = FOLDER / f"format-{UeRecord.FORMAT}"
    folder.mkdir(exist_ok=True)
    for name, content in run(capture()).items():
        (folder / f"{name}.json").write_text(json.dumps(content, indent=1) + "\n")
