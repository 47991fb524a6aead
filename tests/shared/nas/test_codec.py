import pytest
from hypothesis import given
from hypothesis import strategies as st

from shared.nas import messages as nas
from shared.nas.codec import decode, encode, encode_instruction
from shared.nas.octets import DecodeError, EncodeError
from shared.plmn import Plmn
from tests.vectors import MESSAGES, each_vector, mutations

HOME = Plmn("001", "01")


def command(*instructions, pti=0x80):
    return nas.ManageUePolicyCommand(pti, (nas.Sublist(HOME, instructions),))


@each_vector
def test_vector_encodes_to_the_octets_it_was_decoded_from(octets, meaning):
    assert encode(decode(octets)) == octets


@each_vector
def test_vector_decodes_to_its_stated_meaning(octets, meaning):
    message = decode(octets)

    assert (message.NAME, message.pti) == (meaning["message"], meaning["pti"])
    match message:
        case nas.ManageUePolicyCommand():
            assert [
                (sublist.plmn, each.upsc, [part.type for part in each.parts])
                for sublist in message.sublists
                for each in sublist.instructions
            ] == [
                (
                    Plmn(**sublist["plmn"]),
                    each["upsc"],
                    [nas.PartType[part["type"].upper()] for part in each["parts"]],
                )
                for sublist in meaning["sublists"]
                for each in sublist["instructions"]
            ]
            ieis = {"network_classmark": 0x42, "vps_ursp": 0x70}
            stated = [iei for key, iei in ieis.items() if key in meaning]
            assert [ie[0] for ie in message.optional_ies] == stated
        case nas.ManageUePolicyCommandReject():
            assert message.subresults == tuple(
                nas.Subresult(Plmn(**each["plmn"]), tuple(nas.Result(**r) for r in each["results"]))
                for each in meaning["subresults"]
            )
        case nas.UeStateIndication():
            assert [(each.plmn, message.upscs(each.plmn)) for each in message.upsi_sublists] == [
                (Plmn(**each["plmn"]), each["upscs"]) for each in meaning["upsi_sublists"]
            ]
            supported = {bit.name.lower(): message.supports(bit) for bit in nas.Classmark}
            assert supported == meaning["classmark"]
            assert list(map(str, message.os_ids)) == meaning.get("os_ids", [])
        case nas.UePolicyProvisioningRequest():
            stated = meaning["requested"]
            first = bytes([stated["v2x_pc5"] | stated["v2x_uu"] << 1])
            further = bytes.fromhex(stated.get("further_octets_hex", ""))
            assert message.requested_ue_policies == first + further
        case nas.UePolicyProvisioningReject():
            assert message.cause == meaning["cause"]


@pytest.mark.parametrize(
    ("octets", "field", "offset"),
    [
        ("", "PTI", 0),
        ("80", "message type", 1),
        ("80 07", "message type", 1),
        ("80 01 00", "length of UE policy section management list", 2),
        ("80 01 0000", "UE policy section management list", 2),
        ("80 01 000a 0007 00f110 0002 0010", "UE policy section management list", 2),
        ("80 01 0009 0008 00f110 0002 0010", "UE policy section management sublist", 4),
        ("80 01 0009 0007 0af110 0002 0010", "PLMN ID", 6),
        ("80 01 0009 0007 00f110 0003 0010", "instruction", 9),
        ("80 01 0009 0007 00f110 0001 0010", "instruction", 9),
        ("80 01 000b 0009 00f110 0004 0010 0000", "UE policy part", 13),
        ("80 01 000c 000a 00f110 0005 0010 0002 01", "UE policy part", 13),
        ("80 03 0009 00 00f110 0001 0001 6f", "number of results", 4),
        ("80 03 0009 02 00f110 0001 0001 6f", "UPSC", 13),
        ("01 04 0006 0004 00f110 00 0100", "UPSC", 9),
        ("01 04 0000", "length of UE policy classmark", 4),
        ("01 04 0000 00", "UE policy classmark", 4),
        ("01 05 02 01", "requested UE policies", 2),
        ("01 06", "UPDS cause", 2),
    ],
)
def test_decode_error_names_field_and_offset(octets, field, offset):
    with pytest.raises(DecodeError, match=f"^{field} at offset {offset}: ") as caught:
        decode(bytes.fromhex(octets))

    assert (caught.value.field, caught.value.offset) == (field, offset)


@pytest.mark.parametrize(
    ("message", "field"),
    [
        (nas.ManageUePolicyComplete(256), "PTI"),
        (command(nas.Instruction(65536)), "UPSC"),
        (command(nas.Instruction(-1)), "UPSC"),
        (command(nas.Instruction(1, (nas.Part(1, bytes(65535)),))), "length of UE policy part"),
        (command(nas.Instruction(1, (nas.Part(1, bytes(65520)),))), "message"),
        (
            nas.ManageUePolicyCommandReject(1, (nas.Subresult(HOME, (nas.Result(1, 1),) * 256),)),
            "number of results",
        ),
    ],
)
def test_encode_error_names_the_field_that_is_too_small(message, field):
    with pytest.raises(EncodeError) as caught:
        encode(message)

    assert caught.value.field == field


def test_a_message_has_at_most_65535_octets():
    largest = encode(command(nas.Instruction(1, (nas.Part(1, bytes(65519)),))))

    assert len(largest) == 65535
    assert decode(largest).sublists[0].instructions[0].parts[0].contents == bytes(65519)
    with pytest.raises(DecodeError, match="65536 octets"):
        decode(largest + b"\x80")


def test_unknown_ies_are_cut_by_the_format_that_their_iei_implies():
    """TS 24.007 11.2.4. The last one is broken, which is no error (TS 24.501 D.8.7)."""
    ies = ["a5", "33 02 0102", "71 0001 ff", "20 05 00"]

    message = decode(bytes.fromhex("8002" + "".join(ies)))

    assert message.optional_ies == tuple(map(bytes.fromhex, ies))


@pytest.mark.parametrize(
    ("ies", "count"),
    [("4110" + "11" * 16 + "4120" + "22" * 32, 1), ("4103 010203", 0), ("4110 01", 0), ("41", 0)],
)
def test_only_the_first_os_id_ie_counts_and_a_broken_one_is_absent(ies, count):
    """TS 24.501 D.8.6 and D.8.7."""
    assert len(decode(bytes.fromhex("0104 0000 0100" + ies)).os_ids) == count


def some(items, least=0):
    return st.lists(items, min_size=least, max_size=3).map(tuple)


octet, uint16 = st.integers(0, 255), st.integers(0, 65535)
plmns = st.builds(
    Plmn, st.text("0123456789", min_size=3, max_size=3), st.from_regex(r"\A[0-9]{2,3}\Z")
)
instructions = st.builds(nas.Instruction, uint16, some(st.builds(nas.Part, octet, st.binary())))
results = some(st.builds(nas.Result, uint16, uint16, octet), 1)
flags = st.binary(min_size=1, max_size=3)
ies = some(st.sampled_from([b"\x90", b"\x42\x01\x01", b"\x70\x00\x01\x02"]))
messages = st.one_of(
    st.builds(
        nas.ManageUePolicyCommand,
        octet,
        some(st.builds(nas.Sublist, plmns, some(instructions, 1)), 1),
        ies,
    ),
    st.builds(nas.ManageUePolicyComplete, octet, ies),
    st.builds(
        nas.ManageUePolicyCommandReject,
        octet,
        some(st.builds(nas.Subresult, plmns, results), 1),
        ies,
    ),
    st.builds(
        nas.UeStateIndication,
        octet,
        some(st.builds(nas.UpsiSublist, plmns, some(uint16))),
        flags,
        ies,
    ),
    st.builds(nas.UePolicyProvisioningRequest, octet, flags, ies),
    st.builds(nas.UePolicyProvisioningReject, octet, octet, ies),
)


@given(messages)
def test_any_message_survives_the_wire(message):
    assert decode(encode(message)) == message


@given(instructions)
def test_an_instruction_knows_its_size_on_the_wire(instruction):
    assert instruction.size == len(encode_instruction(instruction))
    assert len(encode(command(instruction))) == (
        nas.COMMAND_HEADER + nas.SUBLIST_HEADER + instruction.size
    )


@given(st.binary() | mutations(MESSAGES.values()) | mutations(MESSAGES.values()))
def test_any_octets_come_back_the_same_or_are_refused_with_our_error(octets):
    try:
        message = decode(octets)
    except DecodeError as error:
        assert error.field and 0 <= error.offset <= len(octets)
    else:
        assert encode(message) == octets
