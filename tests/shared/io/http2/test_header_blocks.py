"""Header blocks as peers write them: with a dynamic table, and Huffman coded (RFC 7541)."""

import hpack
import pytest
from hypothesis import given
from hypothesis import strategies as st

from shared.io.http2.header_blocks import DirectDecoder

GET = [(b":method", b"GET"), (b":scheme", b"http"), (b":path", b"/")]
AUTHORITY = (b":authority", b"www.example.com")
REQUESTS = [
    [*GET, AUTHORITY],
    [*GET, AUTHORITY, (b"cache-control", b"no-cache")],
    [
        (b":method", b"GET"),
        (b":scheme", b"https"),
        (b":path", b"/index.html"),
        AUTHORITY,
        (b"custom-key", b"custom-value"),
    ],
]
APPENDIX_C = {
    "C.3": [
        "828684410f7777772e6578616d706c652e636f6d",
        "828684be58086e6f2d6361636865",
        "828785bf400a637573746f6d2d6b65790c637573746f6d2d76616c7565",
    ],
    "C.4": [
        "828684418cf1e3c2e5f23a6ba0ab90f4ff",
        "828684be5886a8eb10649cbf",
        "828785bf408825a849e95ba97d7f8925a849e95bb8e8b4bf",
    ],
}

names = st.sampled_from([b":path", b"user-agent", b"via", b"x"]) | st.binary(max_size=140)
fields = st.tuples(names, st.sampled_from([b"", b"/"]) | st.binary(max_size=300), st.booleans())
blocks = st.tuples(st.lists(fields, max_size=8), st.booleans(), st.sampled_from([4096, 4096, 90]))


def outcome(decoder, block):
    try:
        return list(decoder.decode(block, raw=True))
    except hpack.HPACKError:
        return None


@pytest.mark.parametrize("clause", APPENDIX_C)
def test_requests_of_the_rfc_are_read_in_turn(clause):
    decoder = DirectDecoder()
    assert [decoder.decode(bytes.fromhex(each)) for each in APPENDIX_C[clause]] == REQUESTS


@given(st.lists(blocks, max_size=6))
def test_whatever_the_library_writes_is_read_back(connection):
    encoder, decoder = hpack.Encoder(), DirectDecoder()
    for block, huffman, table_size in connection:
        encoder.header_table_size = table_size
        written = encoder.encode(block, huffman=huffman)
        assert outcome(decoder, written) == [(name, value) for name, value, _ in block]


@given(st.lists(fields, max_size=4), st.integers(0, 60), st.binary(max_size=4), st.booleans())
def test_a_damaged_block_is_judged_as_the_library_judges_it(block, at, damage, is_cut):
    written = hpack.Encoder().encode(block, huffman=False)
    damaged = written[:at] + damage + (b"" if is_cut else written[at + len(damage) :])
    assert outcome(DirectDecoder(), damaged) == outcome(hpack.Decoder(), damaged)


def test_a_small_block_cannot_grow_beyond_the_limit():
    """7.3. Each 0xBE repeats the table's first entry, of 1 + 100 + 32 octets."""
    entry = bytes.fromhex("40017864") + bytes(100)
    assert len(DirectDecoder(max_header_list_size=3 * 133).decode(entry + b"\xbe" * 2)) == 3
    with pytest.raises(hpack.OversizedHeaderListError):
        DirectDecoder(max_header_list_size=3 * 133 - 1).decode(entry + b"\xbe" * 2)
