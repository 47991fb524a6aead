from hypothesis import given, settings
from hypothesis import strategies as st

from tests.shared.policy.policies import compiled, faults, rule, section, sections, sent, ue, ursp


def sized(precedence, octets):
    """A rule of so many octets."""
    return rule(precedence, {"regex": "x" * (octets - 16)})


def pieces(*each, **options):
    return sent(compiled(sections(*each), **options).decide(ue(v2x=True)))


def numbers(contents):
    """The first octet of each length-prefixed rule."""
    octets, found = bytes.fromhex(contents), []
    while octets:
        end = 2 + int.from_bytes(octets[:2])
        assert end <= len(octets)
        found.append(octets[2])
        octets = octets[end:]
    return found


def precedences(cut):
    return {upsc: numbers(contents) for upsc, [(_, contents)] in cut.items()}


def test_a_section_is_cut_only_above_the_limit():
    written = section(5, ursp(sized(2, 50), sized(1, 50)))
    assert precedences(pieces(written, section_limit=107)) == {5: [2, 1]}
    assert precedences(pieces(written, section_limit=106)) == {5: [1], 0xFF02: [2]}
    assert len(pieces(written, size_limit=116)) == 1
    assert len(pieces(written, size_limit=115)) == 2


@settings(max_examples=40)
@given(st.dictionaries(st.integers(0, 255), st.integers(17, 193), min_size=1, max_size=20))
def test_every_rule_is_sent_once_and_whole_within_the_limit(sizes):
    cut = pieces(section(1, ursp(*(sized(*each) for each in sizes.items()))), section_limit=200)
    assert next(iter(cut)) == 1
    assert all(7 + len(contents) // 2 <= 200 for [(_, contents)] in cut.values())
    assert sorted(each for piece in precedences(cut).values() for each in piece) == sorted(sizes)


def test_an_edit_disturbs_only_the_piece_that_holds_the_rule():
    rules = {precedence: sized(precedence, 100) for precedence in range(64)}
    before = pieces(section(1, ursp(*rules.values())))

    def disturbed(*after):
        return {upsc for upsc, _ in _items(before) ^ _items(pieces(*after))}

    assert len(before) == 8
    assert disturbed(section(1, ursp(*(rules | {9: sized(9, 110)}).values()))) == {0xFF08}
    assert disturbed(section(1, ursp(*(rules | {1: sized(1, 250)}).values()))) == {1, 0xFF04}
    assert disturbed(section(2), section(1, ursp(*rules.values()))) == {2}


def _items(cut):
    return {(upsc, tuple(parts)) for upsc, parts in cut.items()}


def test_each_piece_of_wlansp_has_its_own_info_header():
    rules = [
        {
            "id": n,
            "priority": n,
            "roaming": True,
            "criteria": {"priority": 1, "preferred_ssids": "visited-wifi"},
        }
        for n in (1, 2)
    ]
    info = "01001e001c{0}{0}800017010014010011110f01010c766973697465642d77696669"
    assert pieces(section(1, {"andsp": {"wlansp": rules}}), section_limit=69) == {
        1: [(2, info.format("01"))],
        0xFE02: [(2, info.format("02"))],
    }
    assert list(pieces(section(1, {"andsp": {"wlansp": rules}}), section_limit=70)) == [1]


def test_hex_parts_stay_whole_and_together_above_the_section_limit():
    captured = {"type": "ursp", "hex": "ab" * 600}
    info = {"v2xp": {"type": "uu", "hex": "cd"}}
    assert pieces(section(2, captured, info, captured)) == {
        2: [(1, "ab" * 600)] * 2,
        0xF020: [(3, "020001cd")],
    }


def test_a_upsc_that_a_piece_needs_is_reported():
    large = section(1, ursp(sized(1, 200), sized(2, 200)))
    [fault] = faults(sections(large, section(0xFF02)), section_limit=300)
    assert "sections[1].upsc: a piece of the section at policy.yaml:" in fault
    assert list(pieces(large, section(0xFF02))) == [1, 0xFF02]


def test_infos_of_two_sections_never_take_the_same_upsc():
    infos = {"v2xp": [{"type": "uu", "hex": "00" * 500}] * 2}
    assert (
        "duplicate UPSC 61457 for a piece"
        in faults(sections(section(1, infos), section(225, infos)))[1]
    )
