"""A record of format 1 opens whole, and its associations go on. The file must never change."""

import json
from pathlib import Path

from msgspec.structs import fields

from pcf_testbed.nfs import am
from pcf_testbed.virtual_time.tasks import now
from shared.io.redis.interface import Commit, Stored
from shared.procedures.am_policy.state import AmAssociation, AmRecord
from shared.procedures.association.state import Association
from shared.sbi import storable
from tests.builders import settle
from tests.data.store.compare import without_blank_parts
from tests.shared.procedures.am_policy.stage import (
    POLICIES,
    at,
    body,
    notified,
    report,
    rules,
    staged,
)

SAVED = json.loads((Path(__file__).parent / "format-1.json").read_text())
TEXT = json.dumps(SAVED["record"]).encode()


def test_no_stored_attribute_is_lost_or_changed_on_opening():
    stored_again = storable.encode(storable.decoder(AmRecord)(TEXT))

    assert without_blank_parts(json.loads(stored_again), SAVED["record"]) == SAVED["record"]


def test_the_saved_record_has_every_attribute_of_its_own():
    own = {each.name for each in fields(AmAssociation)} - {
        each.name for each in fields(Association)
    }

    assert own <= {name for each in SAVED["record"]["associations"] for name in each}


@staged
async def test_what_was_on_its_way_or_refused_still_reaches_the_amf(stage):
    await stage.start(rules({"rfsp": 5, "watch_areas": "a"}, presence_areas={"a": {"id": 8388608}}))
    waiting, refused = associations = [am.AmAssociationAtAmf(stage.consumer, "") for _ in range(2)]
    for association, saved in zip(associations, SAVED["record"]["associations"], strict=True):
        association.uri = f"{stage.pcf.origin}{POLICIES}/{saved['id']}"

    await stage.pcf.store.commit(
        Commit(SAVED["key"], None, Stored(SAVED["format"], "1", TEXT), now())
    )
    await settle(60)

    assert (notified(waiting), notified(refused)) == ([{"rfsp": 5}], [])
    assert await report(refused, "LOC_CH", userLoc=at(2)) == {"rfsp": 5}
    assert body(await waiting.read())["chfInfo"] == {"primaryChfAddress": "http://chf"}
