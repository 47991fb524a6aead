"""Octets to messages and back (TS 24.501 D.5 and D.6, TS 24.587 7.2)."""

from shared.nas.messages import (
    MAX_MESSAGE,
    Instruction,
    ManageUePolicyCommand,
    ManageUePolicyCommandReject,
    ManageUePolicyComplete,
    Message,
    Part,
    Result,
    Sublist,
    Subresult,
    UePolicyProvisioningReject,
    UePolicyProvisioningRequest,
    UeStateIndication,
    UpsiSublist,
)
from shared.nas.octets import DecodeError, EncodeError, Reader, block, uint


def decode(octets: bytes) -> Message:
    """Read one whole message, from its PTI on. Raises only DecodeError."""
    if len(octets) > MAX_MESSAGE:
        raise DecodeError("message", MAX_MESSAGE, f"has {len(octets)} octets, above the most")
    reader = Reader(octets)
    pti = reader.uint(1, "PTI")
    match reader.uint(1, "message type"):
        case ManageUePolicyCommand.TYPE:
            return ManageUePolicyCommand(pti, _read_sublists(reader), _read_ies(reader))
        case ManageUePolicyComplete.TYPE:
            return ManageUePolicyComplete(pti, _read_ies(reader))
        case ManageUePolicyCommandReject.TYPE:
            return ManageUePolicyCommandReject(pti, _read_subresults(reader), _read_ies(reader))
        case UeStateIndication.TYPE:
            upsis = _read_upsi_list(reader)
            classmark = reader.block(1, "UE policy classmark", least=1).rest()
            return UeStateIndication(pti, upsis, classmark, _read_ies(reader))
        case UePolicyProvisioningRequest.TYPE:
            requested = reader.block(1, "requested UE policies", least=1).rest()
            return UePolicyProvisioningRequest(pti, requested, _read_ies(reader))
        case UePolicyProvisioningReject.TYPE:
            return UePolicyProvisioningReject(pti, reader.uint(1, "UPDS cause"), _read_ies(reader))
        case unknown:
            raise DecodeError("message type", 1, f"0x{unknown:02x} is not one of 0x01 to 0x06")


def encode(message: Message) -> bytes:
    """Write one whole message. Raises only EncodeError."""
    match message:
        case ManageUePolicyCommand():
            sublists = b"".join(map(_write_sublist, message.sublists))
            body = block(sublists, 2, "UE policy section management list")
        case ManageUePolicyComplete():
            body = b""
        case ManageUePolicyCommandReject():
            subresults = b"".join(map(_write_subresult, message.subresults))
            body = block(subresults, 2, "UE policy section management result")
        case UeStateIndication():
            body = block(b"".join(map(_write_upsi_sublist, message.upsi_sublists)), 2, "UPSI list")
            body += block(message.classmark, 1, "UE policy classmark")
        case UePolicyProvisioningRequest():
            body = block(message.requested_ue_policies, 1, "requested UE policies")
        case UePolicyProvisioningReject():
            body = uint(message.cause, 1, "UPDS cause")
    header = uint(message.pti, 1, "PTI") + bytes([message.TYPE])
    octets = b"".join((header, body, *message.optional_ies))
    if len(octets) > MAX_MESSAGE:
        raise EncodeError("message", f"has {len(octets)} octets, the most is {MAX_MESSAGE}")
    return octets


def encode_instruction(instruction: Instruction) -> bytes:
    # Both lengths count the field that follows them (TS 24.501 table D.6.2.1, note 2).
    parts = b"".join(
        block(uint(part.type, 1, "UE policy part type") + part.contents, 2, "UE policy part")
        for part in instruction.parts
    )
    return block(uint(instruction.upsc, 2, "UPSC") + parts, 2, "instruction")


def read_parts(reader: Reader) -> tuple[Part, ...]:
    """The contents of a section (TS 24.501 figure D.6.2.6), to the reader's end."""
    parts = []
    while reader:
        part = reader.block(2, "UE policy part", least=1)
        parts.append(Part(part.uint(1, "UE policy part type"), part.rest()))
    return tuple(parts)


def _read_sublists(reader: Reader) -> tuple[Sublist, ...]:
    entries = reader.block(2, "UE policy section management list", least=9)
    sublists = []
    while entries:
        sublist = entries.block(2, "UE policy section management sublist", least=7)
        plmn = sublist.plmn()
        instructions = []
        while sublist:
            instructions.append(_read_instruction(sublist))
        sublists.append(Sublist(plmn, tuple(instructions)))
    return tuple(sublists)


def _read_instruction(reader: Reader) -> Instruction:
    instruction = reader.block(2, "instruction", least=2)
    return Instruction(instruction.uint(2, "UPSC"), read_parts(instruction))


def _write_sublist(sublist: Sublist) -> bytes:
    instructions = b"".join(map(encode_instruction, sublist.instructions))
    return block(sublist.plmn.to_octets() + instructions, 2, "UE policy section management sublist")


def _read_subresults(reader: Reader) -> tuple[Subresult, ...]:
    entries = reader.block(2, "UE policy section management result", least=9)
    subresults = []
    while entries:
        count = entries.uint(1, "number of results")
        if not count:
            raise DecodeError("number of results", entries.offset - 1, "is 0, the least is 1")
        plmn = entries.plmn()
        results = tuple(
            Result(
                entries.uint(2, "UPSC"),
                entries.uint(2, "failed instruction order"),
                entries.uint(1, "cause"),
            )
            for _ in range(count)
        )
        subresults.append(Subresult(plmn, results))
    return tuple(subresults)


def _write_subresult(subresult: Subresult) -> bytes:
    results = b"".join(
        uint(result.upsc, 2, "UPSC")
        + uint(result.failed_instruction_order, 2, "failed instruction order")
        + uint(result.cause, 1, "cause")
        for result in subresult.results
    )
    count = uint(len(subresult.results), 1, "number of results")
    return count + subresult.plmn.to_octets() + results


def _read_upsi_list(reader: Reader) -> tuple[UpsiSublist, ...]:
    entries = reader.block(2, "UPSI list")
    sublists = []
    while entries:
        sublist = entries.block(2, "UPSI sublist", least=3)
        plmn = sublist.plmn()
        upscs = []
        while sublist:
            upscs.append(sublist.uint(2, "UPSC"))
        sublists.append(UpsiSublist(plmn, tuple(upscs)))
    return tuple(sublists)


def _write_upsi_sublist(sublist: UpsiSublist) -> bytes:
    upscs = b"".join(uint(upsc, 2, "UPSC") for upsc in sublist.upscs)
    return block(sublist.plmn.to_octets() + upscs, 2, "UPSI sublist")


def _read_ies(reader: Reader) -> tuple[bytes, ...]:
    """Cut the rest into IEs by TS 24.007 11.2.4. A broken last one is no error (D.8.7)."""
    rest = reader.rest()
    ies = []
    start = 0
    while start < len(rest):
        iei = rest[start]
        contents = start + (1 if iei >= 0x80 else 3 if iei >= 0x70 else 2)
        end = contents + int.from_bytes(rest[start + 1 : contents])
        ies.append(rest[start:end])
        start = end
    return tuple(ies)
