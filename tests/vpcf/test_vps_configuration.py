"""A split must not widen a rule (R5, TS 24.501 D.3 and D.6.8)."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pcf_testbed.nfs.ue import HOME
from pcf_testbed.virtual_time.loop import in_virtual_time
from pcf_testbed.wire.exchange import Match
from tests.builders import command, complete, deletion, reject, section, settle
from tests.vpcf.visit import TRANSFER, Visit


def naming(*upscs):
    """A full list, whose one tuple is for 999-70. It has 13 octets, and two for each UPSC."""
    entry = bytes.fromhex("01 01 01 01 99f907") + b"".join(upsc.to_bytes(2) for upsc in upscs)
    value = b"\x02" + len(entry).to_bytes(2) + entry
    return b"\x70" + len(value).to_bytes(2) + value


@in_virtual_time
async def test_the_ie_goes_after_what_it_does_not_name_and_with_or_before_what_it_does():
    large, a, b, gone = section(1, 90), section(2, 60), section(3, 60), deletion(4)
    ie = naming(1, 2, 3)
    visit = await Visit.begin(first=command(0x80, large, a, b, gone, ies=ie), limit=100)

    p, q, r, s = visit.ptis
    assert visit.transfers == [
        command(p, gone),
        command(q, a, ies=ie),
        command(r, b, ies=ie),
        command(s, large),
    ]
    assert visit.results == [complete(0x80)]


@in_virtual_time
async def test_nothing_of_homes_can_overtake_an_unanswered_ie():
    visit = await Visit.prepare(limit=100)
    visit.ue.stay_silent(1)
    await visit.register(command(0x80, section(1, 90), section(2, 60), ies=naming(1, 2, 3)))
    await visit.push(command(0x81, section(3)))

    assert len(visit.transfers) == 1


@pytest.mark.parametrize("mishap", ["silence", "rejection", "transfer failure"])
@in_virtual_time
async def test_a_waiting_section_fails_if_the_earlier_command_with_its_ie_does(mishap):
    visit = await Visit.prepare(limit=100)
    visit.faults.delay_request(Match("N1N2MessageSubscribe"), 1.5)  # So that all three wait.
    await visit.register()
    if mishap == "transfer failure":
        visit.faults.answer(Match(TRANSFER), 409, "TEMPORARY_REJECT_HANDOVER_ONGOING")
    elif mishap == "rejection":
        visit.ue.reject(HOME, 2)
    else:
        visit.ue.stay_silent(1)
    with_ie = command(0x80, section(2), ies=naming(2, 3))
    await visit.push(with_ie, command(0x81, section(3)), command(0x82, section(4)))
    await settle(60)

    assert visit.ue.upscs(HOME) == [4]
    assert visit.results[-2:] == [reject(0x81, (3, 1)), complete(0x82)]


@in_virtual_time
async def test_a_waiting_section_goes_once_homes_resend_has_brought_its_ie():
    visit = await Visit.begin(limit=100)
    visit.ue.stay_silent(1)
    twice = [command(pti, section(2), ies=naming(2, 3)) for pti in (0x80, 0x81)]
    await visit.push(*twice, command(0x82, section(3)))
    await settle(60)

    assert visit.ue.upscs(HOME) == [2, 3]


@in_virtual_time
async def test_named_sections_fail_if_the_ue_rejects_all_that_came_with_the_ie():
    visit = await Visit.prepare(limit=100)
    visit.ue.reject(HOME, 2)
    await visit.register(command(0x80, section(1, 90), section(2, 60), ies=naming(1, 2)))

    assert visit.ue.upscs(HOME) == []
    assert visit.results == [reject(0x80, (1, 1), (2, 2))]


@in_virtual_time
async def test_sections_named_by_an_ie_that_cannot_go_fail_until_another_names_them():
    homes = command(0x80, section(1, 90), section(2, 90), ies=naming(1, 3))
    visit = await Visit.begin(first=homes, limit=100)
    await visit.push(command(0x81, section(3)))

    assert visit.ue.upscs(HOME) == [2]
    assert visit.results == [reject(0x80, (1, 1)), reject(0x81, (3, 1))]
    assert len(visit.vpcf.events("home_vps_configuration_withheld")) == 1

    await visit.push(command(0x82, section(3), ies=naming(3)))
    assert visit.ue.upscs(HOME) == [2, 3]


@in_virtual_time
async def test_a_section_whose_replacement_is_refused_keeps_its_tuple():
    visit = await Visit.prepare(limit=100)
    visit.ue.vps_ursp = True
    await visit.register(command(0x80, section(1), ies=naming(1)))
    await visit.push(command(0x81, section(1, 200), section(2), ies=naming(2)))

    assert visit.ue.upscs(HOME) == [1]
    assert visit.ue.networks_of(1)
    assert visit.results[1:] == [reject(0x81, (1, 1), (2, 2))]


UPSCS = st.sets(st.integers(0, 7))


@given(st.lists(st.integers(7, 70), min_size=1, max_size=8), st.integers(20, 150), UPSCS, UPSCS)
@in_virtual_time
async def test_no_cut_stores_a_named_section_early_or_misreports_one(sizes, limit, named, refused):
    ie = naming(*sorted(named))
    visit = await Visit.prepare(limit=limit)
    visit.ue.reject(HOME, *refused)
    await visit.register(command(0x80, *(section(*each) for each in enumerate(sizes)), ies=ie))

    has_ie = False
    for octets, sent in zip(visit.transfers, visit.ue.commands, strict=True):
        has_ie |= ie in sent.optional_ies
        assert len(octets) <= limit
        assert has_ie or named.isdisjoint(each.upsc for each in sent.sublists[0].instructions)
    failed = [(n, n + 1) for n in range(len(sizes)) if n not in visit.ue.upscs(HOME)]
    assert visit.results == [reject(0x80, *failed) if failed else complete(0x80)]
    assert has_ie or failed
