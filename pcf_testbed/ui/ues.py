"""The page's UEs: what can be done to each, and how it stands."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Annotated, Literal

from pydantic import Field

from pcf_testbed.codec.yaml_text import to_yaml
from pcf_testbed.nfs.amf_control import section_in_words
from pcf_testbed.trial.evidence.diagram import diagram
from pcf_testbed.trial.evidence.redaction import Redactor
from pcf_testbed.trial.scenario.policy_sections import Upsc
from pcf_testbed.trial.scenario.setup import Setup
from pcf_testbed.trial.scenario.subscriber import Subscriber
from pcf_testbed.trial.scenario.terms import NotReachedError
from pcf_testbed.wire.json_body import Json, read_or_empty
from pcf_testbed.wire.trace import Event, supi_of
from shared.config.fields import Model, OneOrMany
from shared.nas.messages import Part
from shared.plmn import Plmn
from shared.sbi.message import NoAnswerError

MOST_UES = 50

_MOST_EVENTS, _KEPT_EVENTS = 600, 400  # Of one UE.


class Behaviour(Model):
    answers: Literal["always", "misses one", "never"] = "always"
    rejects_home: Annotated[OneOrMany[Upsc], Field(max_length=100)] = ()
    rejects_visited: bool = False


class Roamer:
    """Its methods raise NotReachedError or NoAnswerError."""

    def __init__(self, subscriber: Subscriber) -> None:
        self.subscriber = subscriber
        self._behaviour = Behaviour()

    @property
    def state(self) -> str:
        with suppress(NotReachedError):
            if (radio := self.subscriber.registration.radio).registered:
                return radio.reach.name.lower()
        return "deregistered"

    async def act(self, action: str) -> None:
        if action not in ("register", "clear") and self.state == "deregistered":
            raise NotReachedError("This UE is not registered.")
        await ACTIONS[action](self.subscriber)

    def behave(self, behaviour: Behaviour) -> None:
        ue, profile = self.subscriber.ue, self.subscriber.setup.profile
        self._behaviour = behaviour
        ue.behave()
        ue.reject(profile.home, *behaviour.rejects_home)
        if behaviour.rejects_visited:
            ue.reject_all(profile.visited)
        if behaviour.answers != "always":
            ue.stay_silent(None if behaviour.answers == "never" else 1)

    def view(self) -> Json:
        trace, sections = self.subscriber.trace, self.subscriber.ue.sections
        return {
            "state": self.state,
            "behaviour": self._behaviour.model_dump(),
            "sections": [self._section(*upsi, parts) for upsi, parts in sections.items()],
            "diagram": diagram(Redactor(list(trace)).trace(trace)),
        }

    def _section(self, plmn: Plmn, upsc: int, parts: tuple[Part, ...]) -> Json:
        return {
            "plmn": str(plmn),
            "owner": "home" if plmn == self.subscriber.ue.home else "visited",
            "upsc": upsc,
            "text": to_yaml({"parts": section_in_words(plmn, upsc, parts)["parts"]}).rstrip(),
        }


class PageUes:
    """`version` rises with every change."""

    def __init__(self, setup: Setup) -> None:
        self.by_supi: dict[str, Roamer] = {}
        self.version = 0
        self._setup = setup
        self._changed = asyncio.Event()
        setup.trace.watchers.append(self._on_event)

    def get(self, supi: str) -> Roamer:
        if supi not in self.by_supi:
            if len(self.by_supi) >= MOST_UES:
                raise NotReachedError(f"The page keeps at most {MOST_UES} UEs.")
            self.by_supi[supi] = Roamer(self._setup.subscriber(supi))
        return self.by_supi[supi]

    def touch(self) -> None:
        self.version += 1
        self._changed.set()
        self._changed = asyncio.Event()

    async def news(self, known: int, timeout: float) -> None:
        if known == self.version:
            with suppress(TimeoutError):
                await asyncio.wait_for(self._changed.wait(), timeout)

    async def leave(self, timeout: float) -> None:
        """So that services which run on keep no association with an AMF that is gone."""
        with suppress(TimeoutError, NoAnswerError):
            async with asyncio.timeout(timeout):
                await asyncio.gather(*(each.subscriber.leave() for each in self.by_supi.values()))

    def _on_event(self, event: Event) -> None:
        self._setup.trace.clear()  # Each UE has its own, and the page may run for days.
        if roamer := self.by_supi.get(supi_of(event) or ""):
            if len(events := roamer.subscriber.trace.events) > _MOST_EVENTS:
                del events[:-_KEPT_EVENTS]
            self.touch()


async def _register(subscriber: Subscriber) -> None:
    created = await subscriber.register()
    if created.status != 201:
        cause = read_or_empty(created).get("cause") or ""
        raise NotReachedError(f"The V-PCF has answered {created.status} {cause}".rstrip() + ".")


async def _clear(subscriber: Subscriber) -> None:
    subscriber.trace.clear()


ACTIONS: dict[str, Callable[[Subscriber], Awaitable[object]]] = {
    "register": _register,
    "deregister": lambda subscriber: subscriber.registration.deregister(),
    "connect": lambda subscriber: subscriber.registration.connect(),
    "idle": lambda subscriber: subscriber.registration.go_idle(),
    "unreachable": lambda subscriber: subscriber.registration.become_unreachable(),
    "clear": _clear,
}
