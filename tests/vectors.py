"""The UE policy messages of tests/data, and damaged copies of them."""

import json
from pathlib import Path

import pytest
from hypothesis import strategies as st

VECTORS = json.loads((Path(__file__).parent / "data/ue-policy.json").read_text())
MESSAGES = {vector["name"]: bytes.fromhex(vector["hex"]) for vector in VECTORS}

each_vector = pytest.mark.parametrize(
    ("octets", "meaning"),
    [pytest.param(MESSAGES[each["name"]], each["meaning"], id=each["name"]) for each in VECTORS],
)


def l1(*contents):
    """Hex behind a one-octet length."""
    octets = bytes.fromhex("".join(contents))
    return f"{len(octets):02x}{octets.hex()}"


def l2(*contents):
    """Hex behind a two-octet length."""
    octets = bytes.fromhex("".join(contents))
    return f"{len(octets):04x}{octets.hex()}"


@st.composite
def mutations(draw, originals):
    """Most edits keep the length, so that the damage gets past the outer length fields."""
    octets = bytearray(draw(st.sampled_from(list(originals))))
    random = draw(st.randoms(use_true_random=True))
    for _ in range(random.choice([1, 1, 2, 4])):
        at = random.randrange(len(octets) or 1)
        old = octets[at] if octets else 0
        octets[at : at + 1] = random.choice(
            [[random.randrange(256)], [old ^ 1 << random.randrange(8)], [random.randrange(5)]] * 4
            + [[], [old, random.randrange(256)]]
        )
    return bytes(octets)
