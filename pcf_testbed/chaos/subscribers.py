"""The load of a chaos run: UEs that register, and policies that change."""

import asyncio
import json
import random
from collections import Counter
from contextlib import suppress
from itertools import cycle

from pcf_testbed.chaos.policies import ChaosPolicies, home_of
from pcf_testbed.chaos.site import Site
from pcf_testbed.env.processes import ServiceError
from pcf_testbed.nfs.ue import VISITED, Ue
from pcf_testbed.virtual_time.tasks import PATIENCE
from pcf_testbed.wire.json_body import Json
from shared.plmn import Plmn
from shared.sbi.message import NoAnswerError, Request, Response, Transport

_RETRY = 0.25
# A larger backlog after an outage would swamp our own proxies, and test nothing but them.
_MOST_UNDER_WAY = 100


class Subscribers:
    """A UE is left alone until it holds its policy, so that no later event can mend a loss."""

    def __init__(self, site: Site, policies: ChaosPolicies, rng: random.Random, count: int) -> None:
        self.registrations = self.policy_changes = 0
        self.ues: dict[str, Ue] = {}  # Those that have begun to register.
        self._site, self._policies, self._rng = site, policies, rng
        self._idle: dict[Plmn, list[str]] = {plmn: [] for plmn in site.homes}
        for number, plmn in zip(range(count), cycle(site.homes)):
            self._idle[plmn].append(f"imsi-{plmn.mcc}{plmn.mnc}{number + 1:010}")
        self._under_way = Counter[
            Plmn
        ]()  # By partner, so that one's outage leaves the other's load.

    async def next_event(self) -> None:
        """A flow: some UE's policy changes, or the UE registers with no sections at all."""
        home = self._rng.choice(list(self._idle))
        idle = self._idle[home]
        if not idle or self._under_way[home] >= _MOST_UNDER_WAY // len(self._idle):
            return
        supi = idle.pop(self._rng.randrange(len(idle)))
        self._under_way[home] += 1
        self._policies.change(supi)
        if supi in self.ues and self._rng.random() < 2 / 3:
            self.policy_changes += 1
            await self._put_own_policy(supi)
        else:
            await self._leave(supi)
            await self._put_own_policy(supi)
            await self.register(supi)
        ue = self.ues[supi]
        while ue.sections != self._policies.wanted(supi):
            with suppress(TimeoutError):
                await ue.commands.wait_for(ue.commands.total + 1)
        self._under_way[home] -= 1
        idle.append(supi)

    async def register(self, supi: str) -> None:
        self.registrations += 1
        ue = self.ues.setdefault(supi, Ue(supi, home_of(supi)))
        ue.sections.clear()
        while True:
            with suppress(NoAnswerError):
                if _is_final(response := (await self._site.amf.register(ue)).created):
                    return _require_success(response, "a create")
            await asyncio.sleep(_RETRY)

    async def change_general_policy(self, plmn: Plmn) -> None:
        self._policies.change(plmn)
        await _put(self._admin(plmn), "/policy", self._policies.document(plmn))

    async def faults(self, supi: str) -> list[str]:
        """Where the UE, its policy and the two PCFs disagree."""
        ue, wanted = self.ues[supi], self._policies.wanted(supi)
        faults = [
            f"section {upsc} of {plmn} in the UE is not as the policy has it"
            for plmn, upsc in {**wanted, **ue.sections}
            if ue.sections.get((plmn, upsc)) != wanted.get((plmn, upsc))
        ]
        for name, plmn in (("H-PCF", ue.home), ("V-PCF", VISITED)):
            view = await _insist(self._admin(plmn), Request("GET", f"http://admin/ues/{supi}"))
            belief = json.loads(view.body).get("sections")
            if belief != {"held": ue.upscs(plmn), "unknown": [], "pending": [], "rejected": []}:
                faults.append(f"the UE holds {ue.upscs(plmn)}; the {name} has {json.dumps(belief)}")
        return faults

    async def _leave(self, supi: str) -> None:
        if registration := self._site.amf.registrations.get(supi):
            await registration.deregister()

    async def _put_own_policy(self, supi: str) -> None:
        await _put(self._admin(home_of(supi)), f"/ues/{supi}/policy", self._policies.document(supi))

    def _admin(self, plmn: Plmn) -> Transport:
        return self._site.visited_admin if plmn == VISITED else self._site.homes[plmn].admin


async def _put(admin: Transport, path: str, policy: Json) -> None:
    request = Request("PUT", f"http://admin{path}", {}, json.dumps(policy).encode())
    _require_success(await _insist(admin, request), "a policy")


async def _insist(admin: Transport, request: Request) -> Response:
    while True:
        with suppress(NoAnswerError):
            if _is_final(response := await admin.send(request, PATIENCE)):
                return response
        await asyncio.sleep(_RETRY)


def _is_final(response: Response) -> bool:
    return response.status < 500 and response.status != 429


def _require_success(response: Response, what: str) -> None:
    if not response.ok:
        raise ServiceError(f"{what} was refused: {response.body.decode(errors='replace')}")
