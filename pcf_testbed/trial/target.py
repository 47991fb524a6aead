"""What a trial assumes of its target, and whether the target can be reached at all."""

import os
import re
from collections.abc import Sequence
from dataclasses import replace

from pcf_testbed.trial.call_flow import KnownFacts
from pcf_testbed.trial.scenario.profile import Profile
from pcf_testbed.trial.scenario.terms import Role, SetupError
from pcf_testbed.trial.scenario.trial_processes import join
from pcf_testbed.wire.exchange import POLICIES
from shared.sbi.message import NoAnswerError, Request, Response

_CONNECT_WAIT = 5.0


def facts_of(profile: Profile) -> KnownFacts:
    return KnownFacts(
        judged=(profile.role or Role.PAIR).parties,
        home=profile.home,
        visited=profile.visited,
        size_limits={party: profile.limit(party) for party in Role.PAIR.parties},
        t3501=profile.timer,
    )


def assumptions(profile: Profile, roles: Sequence[Role]) -> dict[str, str]:
    limits = {
        role.parties[0]: profile.model_copy(update={"role": role}).limit(role.parties[0])
        for role in roles
    }
    facts = replace(facts_of(profile), size_limits=limits)
    return facts.in_words() | {"patience": f"{profile.patience:g} s"}


def target_configuration(profile: Profile, *, am_only: bool = False) -> list[tuple[str, str]]:
    """What to configure on the target."""
    rows = _for_ue_policy(profile)
    if not am_only:
        return rows
    partner = [("roaming partner", f"{profile.home} (--home)")] * (profile.role is Role.VPCF)
    plmn, *others = (row for row in rows if row[0] in ("its PLMN", "roamers", "subscribers", "AMF"))
    return [plmn, *partner, *others, ("policy", "any, or none")]


def _for_ue_policy(profile: Profile) -> list[tuple[str, str]]:
    supis = ", ".join("..".join(dict.fromkeys(each)) for each in profile.supi_ranges)
    ports = [profile.address(place).port for place in range(3)]
    home, amf, new = (
        profile.origin(place, port) if port else "on a free port (--listen fixes it)"
        for place, port in enumerate(ports)
    )
    party = "V-PCF" if profile.role is Role.VPCF else "H-PCF"
    limits = [
        ("size limit", f"{profile.limit(party)} octets in one command (--size-limit)"),
        ("T3501", f"{profile.timer:g} s (--t3501)"),
    ]
    if profile.role is Role.VPCF:
        return [
            ("its PLMN", f"{profile.visited} (--visited)"),
            ("roaming partner", f"{profile.home} (--home), whose H-PCF is {home}"),
            ("roamers", f"{supis} (--supis)"),
            ("AMF", f"{amf}, and after a relocation {new}"),
            *limits,
            ("policy", "optional: one ANDSP section of its own, for the cases about combining"),
        ]
    return [
        ("its PLMN", f"{profile.home} (--home)"),
        ("roaming partner", f"{profile.visited} (--visited), whose V-PCF is {home}"),
        ("subscribers", f"{supis} (--supis)"),
        ("AMF", f"{amf}, for a subscriber at home"),
        *limits,
        ("policy", "at least one section for each of these subscribers"),
    ]


async def require_reachable(target: str, profile: Profile | None = None) -> Response:
    """Return its answer to a read; any over HTTP/2 will do. Raises SetupError."""
    profile = profile or Profile()
    host, client = join(profile, 0 if profile.role is Role.HPCF else 1)
    try:
        return await client.send(Request("GET", f"{target}{POLICIES}/pcf-testbed"), _CONNECT_WAIT)
    except NoAnswerError as error:
        errno = re.search(r"\[Errno ([0-9]+)\]", str(error))
        cause = os.strerror(int(errno[1])).lower() if errno else error
        raise SetupError(f"the target {target} cannot be reached over HTTP/2: {cause}") from None
    finally:
        await host.transport.close()
