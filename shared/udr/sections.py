"""The sections of a UePolicySet (TS 29.519 5.4.2.4). Nothing says how its UPSIs are written."""

import re
from collections.abc import Iterator
from functools import lru_cache

from shared.api.common import Json, to_base64
from shared.api.nudr import UePolicySet, read_one
from shared.nas.codec import encode_instruction, read_parts
from shared.nas.messages import COMMAND_HEADER, SUBLIST_HEADER, Instruction, PartType
from shared.nas.octets import DecodeError, Reader
from shared.plmn import Plmn
from shared.policy.decision import Section, UeFacts
from shared.policy.tailoring import Audience
from shared.runtime.step import AnyStep

# Tells what a PCF has noted of a UE from what an operator has provisioned for it. Without it, a
# section removed from the policy file would come back from the UDR.
NOTED = "@pcf"

_DECIMAL = re.compile(r"(?:([0-9]{3})[-/]?([0-9]{2,3})[-/:_])?([0-9]{1,5})")


def provisioned(step: AnyStep, path: str, ue: UeFacts) -> dict[int, Section]:
    """The sections that we are to deliver from the set, as far as this UE may have them."""
    settings, audience = step.settings, Audience.of(ue)
    room = settings.delivery.size_limit - COMMAND_HEADER - SUBLIST_HEADER
    takes = {
        PartType.URSP.value: not settings.VISITED,  # TS 29.525 4.2.2.2.3
        PartType.ANDSP.value: audience.andsp,
        PartType.V2XP.value: audience.v2x,
        PartType.PROSEP.value: audience.prose,
    }
    sections = {}
    for instruction in _read(step.record.udr.text(path), settings.plmn, noted=False):
        parts = tuple(part for part in instruction.parts if takes.get(part.type & 0x0F, True))
        tailored = Instruction(instruction.upsc, parts)
        if parts and tailored.size <= room:
            sections[instruction.upsc] = Section(tailored)
    return sections


def noted(step: AnyStep, path: str) -> dict[int, Section]:
    """The sections that a PCF has noted as held by the UE."""
    instructions = _read(step.record.udr.text(path), step.settings.plmn, noted=True)
    return {instruction.upsc: Section(instruction) for instruction in instructions}


def upsi(plmn: Plmn, upsc: int) -> str:
    return f"{plmn.mcc}{plmn.mnc}-{upsc}"


def note(plmn: Plmn, section: Section) -> Json:
    contents = encode_instruction(section.instruction)[4:]  # Without its length and UPSC.
    name = upsi(plmn, section.instruction.upsc) + NOTED
    return {"upsi": name, "uePolicySectionInfo": to_base64(contents)}


def faults(step: AnyStep, path: str) -> Iterator[str]:
    """The provisioned sections that no UE can be sent."""
    policy_set = read_one(step.record.udr.text(path), UePolicySet)
    settings = step.settings
    for entry in (policy_set and policy_set.uePolicySections or {}).values():
        instruction = _instruction(entry.upsi, entry.uePolicySectionInfo, settings.plmn)
        room = settings.delivery.size_limit - COMMAND_HEADER - SUBLIST_HEADER
        if not entry.upsi.endswith(NOTED) and (not instruction or instruction.size > room):
            yield f"the section {entry.upsi} is malformed, too large, or not this PLMN's"


@lru_cache(maxsize=1024)
def _read(text: str, plmn: Plmn, *, noted: bool) -> tuple[Instruction, ...]:
    policy_set = read_one(text, UePolicySet)
    entries = (policy_set.uePolicySections or {}).values() if policy_set else ()
    instructions = (
        _instruction(entry.upsi.removesuffix(NOTED), entry.uePolicySectionInfo, plmn)
        for entry in entries
        if entry.upsi.endswith(NOTED) == noted
    )
    return tuple(filter(None, instructions))


def _instruction(name: str, contents: bytes, plmn: Plmn) -> Instruction | None:
    upsc = _upsc(name, plmn)
    try:
        return None if upsc is None else Instruction(upsc, read_parts(Reader(contents)))
    except DecodeError:
        return None


def _upsc(name: str, plmn: Plmn) -> int | None:
    """From `00101-7`, `001-01-7`, `7`, or the five octets in hex. A PCF has only its own PLMN's."""
    if re.fullmatch(plmn.to_octets().hex() + "[0-9a-f]{4}", name.lower()):
        return int(name[6:], 16)
    written = _DECIMAL.fullmatch(name)
    if not written or (written[1] and Plmn(written[1], written[2]) != plmn):
        return None
    return int(written[3]) if int(written[3]) <= 0xFFFF else None
