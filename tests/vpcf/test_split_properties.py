"""Any command, under any limit, with any answers in any order (R1, R3, R4, R5, R7)."""

from hypothesis import given
from hypothesis import strategies as st

from pcf_testbed.nfs.ue import HOME
from pcf_testbed.virtual_time.loop import in_virtual_time
from tests.builders import command, complete, deletion, reject, section
from tests.vpcf.visit import Visit

SIZES = st.lists(st.just(4) | st.integers(7, 70), min_size=1, max_size=10)
IES = st.sampled_from([b"", bytes.fromhex("42 01 01"), bytes.fromhex("71 0009") + bytes(9)])


def fewest(sizes, room, extra):
    """By trying every cut in order, and every command as the one with `extra` more octets."""
    if not sizes:
        return float("inf") if extra else 0
    return min(
        (
            1 + fewest(sizes[cut:], room, extra - here)
            for cut in range(1, len(sizes) + 1)
            for here in {0, extra}
            if sum(sizes[:cut]) + here <= room
        ),
        default=float("inf"),
    )


@given(SIZES, st.integers(13, 150), IES, st.sets(st.integers(0, 9)), st.randoms())
@in_virtual_time
async def test_nothing_is_lost_or_reordered_in_the_fewest_commands(sizes, limit, ies, refused, rng):
    octets = [deletion(n) if size == 4 else section(n, size) for n, size in enumerate(sizes)]
    fitting = [n for n, size in enumerate(sizes) if 9 + size <= limit]
    carried = ies if any(9 + sizes[n] + len(ies) <= limit for n in fitting) else b""
    visit = await Visit.prepare(limit=limit)
    visit.ue.reject(HOME, *refused)
    visit.ue.hold_answers()

    await visit.register(command(0x80, *octets, ies=ies))
    await visit.ue_says(*rng.sample(visit.ue.held, len(visit.ue.held)))

    sent, lists_end = visit.transfers, lambda each: 4 + int.from_bytes(each[2:4])
    assert all(len(each) <= limit for each in sent)
    assert len(set(visit.ptis)) == len(sent)
    assert b"".join(each[9 : lists_end(each)] for each in sent) == b"".join(
        octets[n] for n in fitting
    )
    assert b"".join(each[lists_end(each) :] for each in sent) == carried
    assert len(sent) == fewest([sizes[n] for n in fitting], limit - 9, len(carried))
    failed = [(n, n + 1) for n in range(len(sizes)) if n in refused or n not in fitting]
    assert visit.results == [reject(0x80, *failed) if failed else complete(0x80)]
    assert visit.ue.upscs(HOME) == sorted({n for n in fitting if sizes[n] > 4} - refused)
