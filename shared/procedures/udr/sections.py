"""The sections of a UePolicySet (TS 29.519 5.4.2.4). Nothing says how its UPSIs are written."""

import re
from functools import lru_cache
from typing import NamedTuple

from shared.config.settings import Settings
from shared.contents import PartModel
from shared.nas.codec import encode_instruction
from shared.nas.messages import Instruction, Part, PartType, room_in_command
from shared.plmn import Plmn
from shared.policy import tailoring, units
from shared.policy.decision import Section
from shared.policy.tailoring import UeProfile
from shared.sbi.common import Json, to_base64
from shared.sbi.nudr import UePolicySet, parts_in, read_one

# This suffix marks the entries that a PCF wrote, as against an operator's. Without it, a
# section removed from the policy file would come back from the UDR.
NOTED = "@pcf"

_DECIMAL = re.compile(r"(?:([0-9]{3})[-/]?([0-9]{2,3})[-/:_])?([0-9]{1,5})")


class Contents(NamedTuple):
    provisioned: list[Instruction]
    noted: list[Instruction]  # By a PCF, as held by the UE.
    faults: list[str]
    room: int


def room(settings: Settings) -> int:
    """The most octets of one instruction."""
    return room_in_command(settings.delivery.size_limit)


@lru_cache(maxsize=1024)
def read(text: str, plmn: Plmn, room: int) -> Contents:
    policy_set, contents = read_one(text, UePolicySet) or UePolicySet(), Contents([], [], [], room)
    for entry in (policy_set.uePolicySections or {}).values():
        upsc = _upsc(entry.upsi.removesuffix(NOTED), plmn)
        if upsc is None:
            contents.faults.append(f"{entry.upsi:.64} is no UPSI of this PLMN")
            continue
        instruction = Instruction(upsc, parts_in(entry.uePolicySectionInfo))
        if entry.upsi.endswith(NOTED):
            contents.noted.append(instruction)
        elif instruction.size > room:
            contents.faults.append(f"the section {entry.upsi} does not fit delivery.size_limit")
        else:
            contents.provisioned.append(instruction)
    return contents


def tailor(contents: Contents, profile: UeProfile, *, ursp: bool) -> dict[int, Section]:
    """The provisioned sections, as far as this UE may have them."""
    found = (_tailor(each, profile, contents.room, ursp) for each in contents.provisioned)
    return {each.instruction.upsc: each for each in found if each}


@lru_cache(maxsize=4096)
def _tailor(stored: Instruction, profile: UeProfile, room: int, ursp: bool) -> Section | None:
    """By the same rules as a section of the policy file (TS 29.525 4.2.2.2.2, 4.2.2.2.3)."""
    allowed = [part for part in stored.parts if ursp or part.type & 0x0F != PartType.URSP]
    # If the bare app ids do not fit once they are named for each OS, they are left out.
    for limit in (room, 0):
        parts = tuple(new for part in allowed for new in _tailor_part(part, profile, limit))
        if (instruction := Instruction(stored.upsc, parts)).size <= room:
            return Section(instruction) if parts else None
    return None


def _tailor_part(part: Part, profile: UeProfile, limit: int) -> tuple[Part, ...]:
    if not profile.takes(part.type):
        return ()
    stored = list(units.units_of([PartModel.from_part(part)]))
    kept = list(tailoring.tailor(stored, profile, limit))
    return (part,) if kept == stored else units.assemble(0, kept).parts


def upsi(plmn: Plmn, upsc: int) -> str:
    return f"{plmn.mcc}{plmn.mnc}-{upsc}"


def note(plmn: Plmn, section: Section) -> Json:
    contents = encode_instruction(section.instruction)[4:]  # Without its length and UPSC.
    name = upsi(plmn, section.instruction.upsc) + NOTED
    return {"upsi": name, "uePolicySectionInfo": to_base64(contents)}


def _upsc(name: str, plmn: Plmn) -> int | None:
    """From `00101-7`, `001-01-7`, `7`, or the five octets in hex. A PCF has only its own PLMN's."""
    if re.fullmatch(plmn.to_octets().hex() + "[0-9a-f]{4}", name.lower()):
        return int(name[6:], 16)
    written = _DECIMAL.fullmatch(name)
    if not written or (written[1] and Plmn(written[1], written[2]) != plmn):
        return None
    return int(written[3]) if int(written[3]) <= 0xFFFF else None
