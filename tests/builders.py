"""Sections, policies and messages for tests. Octets follow TS 24.501 D.6, without our encoder."""

import asyncio

from pcf_testbed.nfs.ue import HOME, VISITED

SUPI = "imsi-001010000000001"
URSP, ANDSP = 1, 2
MATCH_ALL = "000dff000101000700050100020803"  # The default rule: IPv4v6.
VISITED_WIFI = "01001e001c0101800017010014010011110f01010c766973697465642d77696669"
T3501, WINDOW = 8.0, 40.0

_PLMN_OCTETS = {HOME: "00f110", VISITED: "99f907"}


def section(upsc, size=22, *, kind=URSP, fill=0xAA):
    """An instruction of `size` octets in all, with one opaque part."""
    return _block(upsc.to_bytes(2) + _block(bytes([kind]) + bytes([fill]) * (size - 7)))


def deletion(upsc):
    return _block(upsc.to_bytes(2))


def home_section(upsc):
    """What `home_policy` puts on the wire: 22 octets."""
    return _block(upsc.to_bytes(2) + _block(bytes([URSP]) + bytes.fromhex(MATCH_ALL)))


def visited_section(upsc):
    """What `visited_policy` puts on the wire: 40 octets."""
    return _block(upsc.to_bytes(2) + _block(bytes([ANDSP]) + bytes.fromhex(VISITED_WIFI)))


def sublist(plmn, *instructions):
    return _block(bytes.fromhex(_PLMN_OCTETS[plmn]) + b"".join(instructions))


def command_of(pti, *sublists, ies=b""):
    """A MANAGE UE POLICY COMMAND."""
    return bytes([pti, 1]) + _block(b"".join(sublists)) + ies


def command(pti, *instructions, plmn=HOME, ies=b""):
    """With one sublist, it has 9 octets beside its instructions."""
    return command_of(pti, sublist(plmn, *instructions), ies=ies)


def complete(pti):
    return bytes([pti, 2])


def subresult(plmn, *failures):
    """A failure is a UPSC and its failed instruction order."""
    results = b"".join(upsc.to_bytes(2) + order.to_bytes(2) + b"\x6f" for upsc, order in failures)
    return bytes([len(failures)]) + bytes.fromhex(_PLMN_OCTETS[plmn]) + results


def reject_of(pti, *subresults):
    """A MANAGE UE POLICY COMMAND REJECT."""
    return bytes([pti, 3]) + _block(b"".join(subresults))


def reject(pti, *failures, plmn=HOME):
    return reject_of(pti, subresult(plmn, *failures))


def home_policy(*upscs):
    return _policy(upscs, "ursp", MATCH_ALL)


def visited_policy(*upscs):
    return _policy(upscs, "andsp", VISITED_WIFI)


async def settle(seconds=1.0):
    """Let virtual time pass. By default, enough for any exchange and too little for T3501."""
    await asyncio.sleep(seconds)


def _policy(upscs, kind, contents):
    parts = [{"type": kind, "hex": contents}]
    return {"sections": [{"upsc": upsc, "parts": parts} for upsc in upscs]}


def _block(contents):
    return len(contents).to_bytes(2) + contents
