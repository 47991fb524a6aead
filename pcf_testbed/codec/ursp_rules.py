"""URSP rules outside a message: bare (TS 24.526 5.2), or in EF_URSP (TS 31.102 4.4.11.12)."""

from typing import Any

from pydantic import Field

from pcf_testbed.codec.decoded import Decoded
from shared.config.fields import Model, OneOrMany, PlmnField
from shared.contents import PartModel, UrspRule
from shared.contents.fields import OrHex
from shared.nas import messages as nas
from shared.nas.octets import DecodeError, Reader
from shared.plmn import Plmn

EF_TAG = 0x80
_FILL = b"\xff"

# Each PLMN with its rules. Bare rules have no PLMN.
RulesByPlmn = list[tuple[Plmn | None, bytes]]


class Rules(Model):
    ursp: OneOrMany[OrHex[UrspRule]] = Field(min_length=1)

    def encode(self) -> bytes:
        return PartModel(ursp=self.ursp).to_part().contents if self.ursp else b""


class _PlmnRules(Rules):
    plmn: PlmnField
    ursp: OneOrMany[OrHex[UrspRule]] = ()


class EfUrsp(Model):
    ef_ursp: OneOrMany[_PlmnRules]


def read_bare(octets: bytes) -> list[Decoded]:
    # A rule that cannot be read is shown as hex, so only its inner lengths tell it from noise.
    rules = Reader(octets)
    while True:
        rule = rules.block(2, "URSP rule")
        rule.take(1, "precedence")
        rule.block(2, "traffic descriptor", least=1)
        routes = rule.block(2, "route selection descriptor list", least=1)
        while routes:
            routes.block(2, "route selection descriptor", least=3)
        if not rules:
            return [Decoded("ursp", "bare URSP rules", {"ursp": _describe(Reader(octets))})]


def read_ef(octets: bytes) -> list[Decoded]:
    file = Reader(octets)
    if (tag := file.uint(1, "tag")) != EF_TAG:
        raise DecodeError("tag of EF_URSP", 0, f"is 0x{tag:02x}, not 0x80")
    entries = _ber_block(file, octets, "URSP rules data object")
    end = file.offset
    if file.rest().strip(_FILL):
        raise DecodeError("end of EF_URSP", end, "is followed by octets other than FF")
    plmns = []
    while entries:
        plmn = str(entries.plmn())
        plmns.append({"plmn": plmn, "ursp": _describe(_ber_block(entries, octets, "URSP rules"))})
    return [Decoded("ef-ursp", "EF_URSP", {"ef_ursp": plmns})]


def _describe(rules: Reader) -> Any:
    start = rules.offset
    while rules:
        rules.block(2, "URSP rule")
    if not (contents := rules.since(start)):
        return []
    part = PartModel.from_part(nas.Part(nas.PartType.URSP, contents))
    if not part.ursp:
        raise DecodeError("URSP rules", start, "cannot be read")
    return part.model_dump(mode="json", exclude_unset=True, exclude_none=True)["ursp"]


def _ber_block(reader: Reader, octets: bytes, field: str) -> Reader:
    """The contents behind a length of ISO/IEC 8825-1 8.1.3."""
    length = reader.uint(1, f"length of {field}")
    if length >= 0x80:
        if not 0x81 <= length <= 0x84:
            raise DecodeError(field, reader.offset - 1, f"0x{length:02x} starts no BER length")
        length = reader.uint(length - 0x80, f"length of {field}")
    reader.take(length, field)
    return Reader(octets, reader.offset - length, reader.offset)


def _with_ber_length(contents: bytes) -> bytes:
    length = len(contents)
    if length < 0x80:
        return bytes([length]) + contents
    size = (length.bit_length() + 7) // 8
    return bytes([0x80 + size]) + length.to_bytes(size) + contents


def rules_of(message: nas.Message) -> RulesByPlmn:
    """The URSP rules of a command, joined for each PLMN. Other policy is refused, not dropped."""
    if not isinstance(message, nas.ManageUePolicyCommand):
        raise ValueError(f"a {message.NAME} holds no URSP rules")
    if message.optional_ies:
        raise ValueError("this framing holds only URSP rules; remove optional_ies")
    rules: dict[Plmn | None, bytes] = {}
    for sublist in message.sublists:
        for section in sublist.instructions:
            if {part.type for part in section.parts} != {nas.PartType.URSP}:
                raise ValueError(
                    f"this framing holds only URSP rules, and UPSC {section.upsc}"
                    " is a deletion or has another kind of part"
                )
            contents = b"".join(part.contents for part in section.parts)
            rules[sublist.plmn] = rules.get(sublist.plmn, b"") + contents
    return list(rules.items())


def write_bare(rules: RulesByPlmn) -> bytes:
    if len(rules) != 1:
        raise ValueError(f"bare rules are those of one PLMN, and here are {len(rules)} PLMNs")
    return rules[0][1]


def write_ef(rules: RulesByPlmn) -> bytes:
    entries = b""
    for plmn, contents in rules:
        if plmn is None:
            raise ValueError("EF_URSP needs a PLMN; write ef_ursp: [{plmn: 001-01, ursp: [...]}]")
        entries += plmn.to_octets() + _with_ber_length(contents)
    return bytes([EF_TAG]) + _with_ber_length(entries)
