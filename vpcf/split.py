"""Cutting home's command to this network's size limit (R1, R3, R4, R5).

Instructions are moved whole. What is inside them is never read.
"""

from bisect import bisect_right
from collections.abc import Container
from dataclasses import dataclass, field
from itertools import accumulate
from typing import NamedTuple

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

Placed = tuple[int, Instruction]


class Split(NamedTuple):
    fragments: list[Fragment]
    refused: list[Failed]
    lost_ies: list[bytes]  # Too large to travel with any instruction.


@dataclass(slots=True)
class _Batch:
    room: int
    instructions: list[Placed] = field(default_factory=list)
    ies: list[bytes] = field(default_factory=list)


def split(
    command: ManageUePolicyCommand, octets: bytes, home: Container[Plmn], size_limit: int
) -> Split:
    """`home` has all of home's PLMN IDs. A fragment of a command that is cut has only one."""
    room = room_in_command(size_limit)
    runs: list[tuple[Plmn, list[Placed]]] = []  # Neighbouring instructions under one PLMN ID.
    refused = []
    instructions = ((each.plmn, one) for each in command.sublists for one in each.instructions)
    for place, (plmn, instruction) in enumerate(instructions):
        # A PCF determines sections of its own PLMN only, and one section cannot be cut.
        if plmn in home and instruction.size <= room:
            if not runs or runs[-1][0] != plmn:
                runs.append((plmn, []))
            runs[-1][1].append((place, instruction))
        else:
            refused.append(Failed(place, instruction.upsc, PROTOCOL_ERROR))
    if not runs:
        return Split([], refused, [])
    if not refused and len(octets) <= size_limit:
        return Split([_fragment(octets, [each for _, run in runs for each in run])], [], [])
    _, roomiest = min(runs, key=lambda run: min(instruction.size for _, instruction in run[1]))
    with_ies, lost_ies = _pack_with_ies(roomiest, command.optional_ies, room)
    fragments = []
    for plmn, run in runs:
        for batch in with_ies if run is roomiest else _pack(run, room):
            sublist = Sublist(plmn, tuple(instruction for _, instruction in batch.instructions))
            piece = ManageUePolicyCommand(command.pti, (sublist,), tuple(batch.ies))
            fragments.append(_fragment(encode(piece), batch.instructions))
    return Split(fragments, refused, lost_ies)


def _fragment(octets: bytes, instructions: list[Placed]) -> Fragment:
    first_place, _ = instructions[0]
    return Fragment(octets, first_place, pack_upscs([each.upsc for _, each in instructions]))


def _pack(instructions: list[Placed], room: int, carrier: int = -1, extra: int = 0) -> list[_Batch]:
    """In order, filling each command: no cut in order gives fewer. `carrier` needs `extra` room."""
    batches: list[_Batch] = []
    left = 0
    for place, instruction in instructions:
        needed = instruction.size + (extra if place == carrier else 0)
        if needed > left:
            batches.append(_Batch(room))
            left = room
        left -= needed
        batches[-1].room -= instruction.size
        batches[-1].instructions.append((place, instruction))
    return batches


def _pack_with_ies(
    instructions: list[Placed], ies: tuple[bytes, ...], room: int
) -> tuple[list[_Batch], list[bytes]]:
    """The optional IEs stay together, on the first command with room for them."""
    spare = room - min(instruction.size for _, instruction in instructions)
    kept, lost = [], []
    for ie in ies:
        if len(ie) <= spare:
            spare -= len(ie)
            kept.append(ie)
        else:
            lost.append(ie)
    size = sum(map(len, kept))
    batches = _pack(instructions, room)
    if all(batch.room < size for batch in batches):
        batches = _pack(instructions, room, _carrier(instructions, room, size), size)
    next(batch for batch in batches if batch.room >= size).ies = kept
    return batches, lost


def _carrier(instructions: list[Placed], room: int, extra: int) -> int:
    """The instruction beside which `extra` octets cost the fewest commands."""
    sizes = [instruction.size for _, instruction in instructions]
    before, after = _counts(sizes, room), _counts(sizes[::-1], room)[::-1]
    ends = [0, *accumulate(sizes)]

    def others(start: int) -> int:
        return before[start] + after[bisect_right(ends, ends[start] + room - extra) - 1]

    able = (start for start, size in enumerate(sizes) if size + extra <= room)
    return instructions[min(able, key=others)][0]


def _counts(sizes: list[int], room: int) -> list[int]:
    """How many commands the first 0, 1, 2 ... instructions need."""
    counts, left = [0], 0
    for size in sizes:
        counts.append(counts[-1] + (size > left))
        left = (room if size > left else left) - size
    return counts
