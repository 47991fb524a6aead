import pytest

from pcf_testbed.nfs.nf import KEPT, Inbox
from pcf_testbed.virtual_time.loop import in_virtual_time


@in_virtual_time
async def test_next_gives_each_arrival_once_and_says_what_never_came():
    inbox = Inbox("letters")
    inbox.add("a")
    inbox.add("b")
    assert [await inbox.next(), await inbox.next()] == inbox == ["a", "b"]
    with pytest.raises(TimeoutError, match="2 of 3 letters"):
        await inbox.next()


@in_virtual_time
async def test_only_the_latest_are_kept():
    inbox = Inbox("numbers")
    for number in range(KEPT + 5):
        inbox.add(number)
    assert (len(inbox), inbox.total, await inbox.next()) == (KEPT, KEPT + 5, 5)
