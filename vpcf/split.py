"""Cutting home's command to this network's size limit (R1, R3, R4, R5).

Instructions are moved whole. What is inside them is never read.
"""

from bisect import bisect_right
from collections.abc import Callable, Container, Iterator
from dataclasses import dataclass, field
from itertools import accumulate, groupby
from typing import NamedTuple

from shared.nas import vps
from shared.nas.codec import encode
from shared.nas.messages import (
    PROTOCOL_ERROR,
    Instruction,
    ManageUePolicyCommand,
    Sublist,
    room_in_command,
)
from shared.plmn import Plmn
from vpcf.state import Failed, Fragment, pack_upscs


class Placed(NamedTuple):
    place: int  # Among all the instructions of home's command, from 0.
    plmn: Plmn
    instruction: Instruction


class Split(NamedTuple):
    fragments: list[Fragment]
    refused: list[Failed]
    lost_ies: list[bytes]  # Too large to travel with any instruction.
    withheld: bool = False  # The VPS URSP configuration cannot go, so what it names is refused.


@dataclass(slots=True)
class _Batch:
    room: int
    instructions: list[Placed] = field(default_factory=list)
    ies: list[bytes] = field(default_factory=list)


def split(
    command: ManageUePolicyCommand,
    octets: bytes,
    home: Container[Plmn],
    size_limit: int,
    *,
    may_hold: Callable[[int], bool] = lambda upsc: False,
    barred: Container[int] = (),
) -> Split:
    """`home` has all of home's PLMN IDs. A fragment of a command that is cut has only one.

    `may_hold` says whether the UE may have a section of home's. No `barred` section is stored.
    """
    room = room_in_command(size_limit)
    accepted: list[Placed] = []
    refused: list[Placed] = []
    instructions = ((each.plmn, one) for each in command.sublists for one in each.instructions)
    for place, (plmn, instruction) in enumerate(instructions):
        # A PCF determines sections of its own PLMN only, and one section cannot be cut.
        is_barred = instruction.parts and instruction.upsc in barred
        can_go = plmn in home and instruction.size <= room and not is_barred
        (accepted if can_go else refused).append(Placed(place, plmn, instruction))
    ie = vps.find(command.optional_ies)
    if not accepted:
        return Split([], _failed(refused), [], withheld=bool(ie))
    if not refused and len(octets) <= size_limit:
        return Split([_fragment(octets, accepted, carries_vps=bool(ie))], [], [])
    if not ie:
        fragments, lost_ies = _cut(command.pti, accepted, command.optional_ies, room)
        return Split(fragments, _failed(refused), lost_ies)
    # A section that we refuse to replace would lose its tuple, and then apply everywhere.
    unnamed = _upscs([each for each in refused if each.plmn in home]) - named_by(ie, command)
    return _split_around_vps(command, ie, accepted, refused, room, any(map(may_hold, unnamed)))


def named_by(ie: bytes, command: ManageUePolicyCommand) -> set[int]:
    """The UPSCs in a VPS URSP configuration. One that we cannot read may name any section."""
    if configuration := vps.read(ie):
        return configuration.upscs
    return {one.upsc for each in command.sublists for one in each.instructions}


def _split_around_vps(
    command: ManageUePolicyCommand,
    ie: bytes,
    accepted: list[Placed],
    refused: list[Placed],
    room: int,
    must_withhold: bool,
) -> Split:
    """R5. A section that the VPS URSP configuration does not name applies everywhere.

    So the instructions go in three groups. First those that the IE does not name, since it may
    take their old tuples away. Then those that it names, with the IE in each fragment. Last those
    that it names but that leave it no room. Instructions for one UPSC stay in one group.
    """
    pti, others = command.pti, tuple(each for each in command.optional_ies if each[0] != vps.IEI)
    named = named_by(ie, command) & _upscs([each for each in accepted if each.instruction.parts])
    sizes: dict[int, int] = {}
    for _, _, instruction in accepted:
        sizes[instruction.upsc] = max(instruction.size, sizes.get(instruction.upsc, 0))
    spare = room - len(ie) - min(sizes.values())
    if spare < 0 or must_withhold:
        failing = named or set(sizes)  # Home must not hear COMPLETE.
        rest = _among(accepted, sizes.keys() - failing)
        fragments, lost = _cut(pti, rest, others, room) if rest else ([], [])
        return Split(fragments, _failed([*refused, *_among(accepted, failing)]), lost, True)
    kept, lost = _fitting(others, spare)
    ies = (*kept, ie)  # It is the last IE of the message (TS 24.501 table D.5.1.1.1).
    beside = room - sum(map(len, ies))
    carriers = {upsc for upsc in named if sizes[upsc] <= beside} or {
        min(sizes, key=sizes.__getitem__)
    }
    fragments = [
        *_in_order(pti, _among(accepted, sizes.keys() - named - carriers), room),
        *_in_order(pti, _among(accepted, carriers), beside, ies),
        *_in_order(pti, _among(accepted, named - carriers), room, needs_vps=True),
    ]
    return Split(fragments, _failed(refused), lost)


def _cut(
    pti: int, instructions: list[Placed], ies: tuple[bytes, ...], room: int
) -> tuple[list[Fragment], list[bytes]]:
    """The fragments, and the IEs that found no room."""
    runs = _runs(instructions)
    roomiest = min(runs, key=lambda run: min(each.instruction.size for each in run))
    with_ies, lost_ies = _pack_with_ies(roomiest, ies, room)
    batches = (each for run in runs for each in (with_ies if run is roomiest else _pack(run, room)))
    return [_encoded(pti, batch.instructions, tuple(batch.ies)) for batch in batches], lost_ies


def _in_order(
    pti: int,
    instructions: list[Placed],
    room: int,
    ies: tuple[bytes, ...] = (),
    *,
    needs_vps: bool = False,
) -> Iterator[Fragment]:
    for run in _runs(instructions):
        for batch in _pack(run, room):
            fragment = _encoded(pti, batch.instructions, ies)
            fragment.places = [each.place for each in batch.instructions]
            fragment.needs_vps = needs_vps
            yield fragment


def _runs(instructions: list[Placed]) -> list[list[Placed]]:
    """Neighbouring instructions under one PLMN ID."""
    return [list(run) for _, run in groupby(instructions, lambda each: each.plmn)]


def _upscs(instructions: list[Placed]) -> set[int]:
    return {each.instruction.upsc for each in instructions}


def _among(instructions: list[Placed], upscs: set[int]) -> list[Placed]:
    return [each for each in instructions if each.instruction.upsc in upscs]


def _failed(instructions: list[Placed]) -> list[Failed]:
    return sorted(Failed(place, each.upsc, PROTOCOL_ERROR) for place, _, each in instructions)


def _encoded(pti: int, instructions: list[Placed], ies: tuple[bytes, ...]) -> Fragment:
    sublist = Sublist(instructions[0].plmn, tuple(each.instruction for each in instructions))
    octets = encode(ManageUePolicyCommand(pti, (sublist,), ies))
    return _fragment(octets, instructions, carries_vps=bool(vps.find(ies)))


def _fragment(octets: bytes, instructions: list[Placed], *, carries_vps: bool) -> Fragment:
    upscs = pack_upscs([each.instruction.upsc for each in instructions])
    return Fragment(octets, instructions[0].place, upscs, carries_vps=carries_vps)


def _fitting(ies: tuple[bytes, ...], spare: int) -> tuple[list[bytes], list[bytes]]:
    """The IEs that fit in `spare` octets, and the others."""
    kept, lost = [], []
    for ie in ies:
        if len(ie) <= spare:
            spare -= len(ie)
            kept.append(ie)
        else:
            lost.append(ie)
    return kept, lost


def _pack(instructions: list[Placed], room: int, carrier: int = -1, extra: int = 0) -> list[_Batch]:
    """In order, filling each command: no cut in order gives fewer. `carrier` needs `extra` room."""
    batches: list[_Batch] = []
    left = 0
    for each in instructions:
        needed = each.instruction.size + (extra if each.place == carrier else 0)
        if needed > left:
            batches.append(_Batch(room))
            left = room
        left -= needed
        batches[-1].room -= each.instruction.size
        batches[-1].instructions.append(each)
    return batches


def _pack_with_ies(
    instructions: list[Placed], ies: tuple[bytes, ...], room: int
) -> tuple[list[_Batch], list[bytes]]:
    """The optional IEs stay together, on the first command with room for them."""
    kept, lost = _fitting(ies, room - min(each.instruction.size for each in instructions))
    size = sum(map(len, kept))
    batches = _pack(instructions, room)
    if all(batch.room < size for batch in batches):
        batches = _pack(instructions, room, _carrier(instructions, room, size), size)
    next(batch for batch in batches if batch.room >= size).ies = kept
    return batches, lost


def _carrier(instructions: list[Placed], room: int, extra: int) -> int:
    """The instruction beside which `extra` octets cost the fewest commands."""
    sizes = [each.instruction.size for each in instructions]
    before, after = _counts(sizes, room), _counts(sizes[::-1], room)[::-1]
    ends = [0, *accumulate(sizes)]

    def others(start: int) -> int:
        return before[start] + after[bisect_right(ends, ends[start] + room - extra) - 1]

    able = (start for start, size in enumerate(sizes) if size + extra <= room)
    return instructions[min(able, key=others)].place


def _counts(sizes: list[int], room: int) -> list[int]:
    """How many commands the first 0, 1, 2 ... instructions need."""
    counts, left = [0], 0
    for size in sizes:
        counts.append(counts[-1] + (size > left))
        left = (room if size > left else left) - size
    return counts
