"""A running set-up: the PCF under test, and the NFs that the kit plays around it."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Self

from pcf_testbed.env.environment import Config, Environment, OwnPcf, hpcf_config, vpcf_config
from pcf_testbed.env.processes import ServiceError
from pcf_testbed.nfs.amf import Amf
from pcf_testbed.nfs.home import HomePcf
from pcf_testbed.nfs.passthrough import PassThroughPcf
from pcf_testbed.nfs.ue import Ue
from pcf_testbed.trial.scenario.profile import Profile
from pcf_testbed.trial.scenario.prompting import Guide, Prompter
from pcf_testbed.trial.scenario.subscriber import SetupNfs, Subscriber
from pcf_testbed.trial.scenario.terms import NotPossibleError, Role, SetupError
from pcf_testbed.trial.scenario.trial_processes import TrialProcesses
from pcf_testbed.wire.trace import Event, supi_of
from shared.sbi.message import Transport


class Setup(SetupNfs):
    """`async with` starts and stops it. Raises SetupError. The profile's role chooses the NFs:

    pair   our V-PCF and our H-PCF, behind the kit's AMF, with a tap on N24
    vpcf   a V-PCF between the kit's AMF and a scripted home
    hpcf   an H-PCF behind the kit's V-PCF, and behind an AMF for subscribers at home
    """

    def __init__(
        self,
        profile: Profile | None = None,
        env: Environment | None = None,
        guide: Guide | None = None,
    ) -> None:
        profile = profile or Profile()
        super().__init__(profile, env or TrialProcesses(profile))
        self.prompter = Prompter(profile, guide)
        self._subscribers: dict[str, Subscriber] = {}
        self._amfs: list[Amf] = []
        self.trace.watchers.append(self._on_event)

    async def __aenter__(self) -> Self:
        try:
            await (self._face_hpcf() if self.role is Role.HPCF else self._face_vpcf())
            await self.env.start()
        except BaseException as error:
            await self.__aexit__()
            if isinstance(error, ServiceError):
                raise SetupError(str(error)) from None
            raise
        return self

    async def __aexit__(self, *_: object) -> None:
        closing = asyncio.create_task(self._close())
        try:
            await asyncio.shield(closing)
        except asyncio.CancelledError:  # Ctrl-C must not leave a process or a file.
            while not closing.done():
                with suppress(asyncio.CancelledError):
                    await asyncio.shield(closing)
            raise

    def subscriber(
        self, supi: str | None = None, *, andsp: bool = True, roaming: bool = True
    ) -> Subscriber:
        """A fresh UE, by default with the profile's next SUPI. It is not yet registered."""
        supi = supi or next(
            (each for each in self.profile.subscribers() if each not in self._subscribers), None
        )
        if not supi:
            raise NotPossibleError("every SUPI of the profile is in use")
        amf = self.consumers[0] if roaming else self.home_amf
        if not amf:
            raise NotPossibleError("a subscriber at home needs the role hpcf")
        # A target may use a PTI again at once, so it gets a UE that keeps no old answers.
        memory = 0 if self.profile.target else 5 * self.profile.timer
        ue = Ue(supi, self.profile.home, andsp=andsp, memory=memory)
        self._subscribers[supi] = Subscriber(self, ue, amf)
        return self._subscribers[supi]

    def release(self, subscriber: Subscriber) -> None:
        """End its trace, and free its SUPI."""
        if self._subscribers.get(subscriber.supi) is subscriber:
            del self._subscribers[subscriber.supi]

    async def _face_vpcf(self) -> None:
        if self.role is Role.PAIR:
            self.hpcf, root = await self._prepare_hpcf()
            home = await self.env.tap(root)
        else:
            self.scripted_home = await self.env.serve("H-PCF", "V-PCF", 0, HomePcf)
            self.scripted_home.timeout = self.profile.patience
            home = self.scripted_home.origin
        if not (pcf := self.profile.target):
            config = vpcf_config(home, True, self.profile.visited, self.profile.home)
            self.vpcf, pcf = await self.env.prepare("vpcf", config | self._delivery("V-PCF"))
        serve = partial(self._serve, Amf, "V-PCF", pcf)
        self.consumers = await serve("AMF", 1), await serve("new AMF", 2)

    async def _face_hpcf(self) -> None:
        if not (pcf := self.profile.target):
            self.hpcf, pcf = await self._prepare_hpcf()
        serve = partial(self._serve, PassThroughPcf, "H-PCF", pcf)
        self.consumers = await serve("V-PCF", 0), await serve("new V-PCF", 2)
        self.home_amf = await self._serve(Amf, "H-PCF", pcf, "AMF", 1, at_home=True)

    async def _serve(
        self, kind: type[Amf], facing: str, pcf: str, name: str, place: int, at_home: bool = False
    ) -> Amf:
        plmn = self.profile.home if at_home else self.profile.visited
        build: Callable[[Transport, str], Amf]
        build = partial(kind, pcf=pcf, plmn=plmn, name=name, trace=self.trace)
        amf = await self.env.serve(name, facing, place, build)
        amf.opens_am_associations = kind is Amf  # A V-PCF asks home for no AM policy.
        amf.timeout = self.profile.patience
        amf.retry_delays = (0.25, 0.5)
        self._amfs.append(amf)
        return amf

    async def _prepare_hpcf(self) -> tuple[OwnPcf, str]:
        config = hpcf_config(self.profile.home) | self._delivery("H-PCF")
        if self.role is Role.PAIR:
            config["partners"] = [{"plmn": str(self.profile.visited), "ursp_guidance": True}]
        return await self.env.prepare("hpcf", config)

    def _delivery(self, pcf: str) -> Config:
        limit, t3501 = self.profile.limit(pcf), self.profile.timer
        return {"delivery": {"size_limit": limit, "section_limit": limit, "t3501": t3501}}

    def _on_event(self, event: Event) -> None:
        if subscriber := self._subscribers.get(supi_of(event) or ""):
            subscriber.observe(event)

    async def _close(self) -> None:
        self.faults.clear()
        try:
            await asyncio.gather(*(amf.stop() for amf in self._amfs))
        finally:
            await self.env.close()
            await asyncio.gather(*(amf.stop() for amf in self._amfs))  # What came in meanwhile.
