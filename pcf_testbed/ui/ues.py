"""The page's UEs: what can be done to each, and how it stands."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Annotated, Literal

from pydantic import Field

from pcf_testbed.codec.yaml_text import to_yaml
from pcf_testbed.nfs.amf_control import section_in_words
from pcf_testbed.nfs.registration import RegisteredUe
from pcf_testbed.trial.evidence.diagram import LimitAt, diagram
from pcf_testbed.trial.evidence.redaction import Redactor
from pcf_testbed.trial.scenario.policy_sections import Upsc
from pcf_testbed.trial.scenario.setup import Setup
from pcf_testbed.trial.scenario.subscriber import Subscriber
from pcf_testbed.trial.scenario.terms import NotReachedError
from pcf_testbed.wire.json_body import Json, read_or_empty
from pcf_testbed.wire.trace import Event, Sent, supi_of
from shared.config.fields import Model, OneOrMany
from shared.nas.messages import Part
from shared.plmn import Plmn
from shared.sbi.message import NoAnswerError

MOST_UES = 50

_MOST_EVENTS, _KEPT_EVENTS = 600, 400  # Of one UE.
_KEPT_URIS = 100  # Of one UE's earlier registrations, whose last messages may yet come.
_NOT_REGISTERED = "This UE is not registered."
_WHILE_REGISTERED: dict[str, Callable[[RegisteredUe], Awaitable[object]]] = {
    "deregister": RegisteredUe.deregister,
    "connect": RegisteredUe.connect,
    "idle": RegisteredUe.go_idle,
    "unreachable": RegisteredUe.become_unreachable,
}

ACTIONS = ("add", "remove", "register", "clear", *_WHILE_REGISTERED)


class Behaviour(Model):
    answers: Literal["always", "misses one", "never"] = "always"
    rejects_home: Annotated[OneOrMany[Upsc], Field(max_length=100)] = ()
    rejects_visited: bool = False


class Roamer:
    """Its methods raise NotReachedError or NoAnswerError."""

    def __init__(self, subscriber: Subscriber) -> None:
        self.subscriber = subscriber
        self.is_refused = False  # The V-PCF has refused it, and has never accepted it.
        self._was_accepted = False
        self._is_registering = False
        self._behaviour = Behaviour()
        self._trimmed = 0  # The exchanges that have left its trace.

    @property
    def state(self) -> str:
        if self._is_registering:
            return "registering"
        with suppress(NotReachedError):
            if (radio := self.subscriber.registration.radio).registered:
                return radio.reach.name.lower()
        return "refused" if self.is_refused else "deregistered"

    @property
    def _is_registered(self) -> bool:
        return self.state not in ("deregistered", "refused", "registering")

    async def act(self, action: str) -> None:
        if action == "clear":
            self.trim(0)
        elif action == "register":
            await self._register()
        elif self._is_registered:
            await _WHILE_REGISTERED[action](self.subscriber.registration)
        else:
            raise NotReachedError(_NOT_REGISTERED)

    def trim(self, keep: int) -> None:
        events = self.subscriber.trace.events
        gone = slice(-keep or None)
        self._trimmed += sum(isinstance(event, Sent) for event in events[gone])
        del events[gone]

    def behave(self, behaviour: Behaviour) -> None:
        ue, profile = self.subscriber.ue, self.subscriber.setup.profile
        self._behaviour = behaviour
        ue.behave()
        ue.reject(profile.home, *behaviour.rejects_home)
        if behaviour.rejects_visited:
            ue.reject_all(profile.visited)
        if behaviour.answers != "always":
            ue.stay_silent(None if behaviour.answers == "never" else 1)

    def summary(self) -> Json:
        misbehaves = self._behaviour != Behaviour()
        return {"supi": self.subscriber.supi, "state": self.state, "misbehaves": misbehaves}

    def view(self, size_limit: LimitAt) -> Json:
        sections = self.subscriber.ue.sections
        return self.summary() | {
            "behaviour": self._behaviour.model_dump(),
            "sections": [self._section(*upsi, parts) for upsi, parts in sections.items()],
            "amPolicy": self._am_policy(),
            "diagram": self._diagram(size_limit),
        }

    async def _register(self) -> None:
        if self._is_registering or self._is_registered:
            raise NotReachedError("This UE is registered already.")
        self.subscriber.setup.trace.forget(self.subscriber.supi, _KEPT_URIS)
        self._is_registering = True
        try:
            created = await self.subscriber.register()
        finally:
            self._is_registering = False
        self._was_accepted |= created.status == 201
        self.is_refused = not self._was_accepted and created.status < 500
        if created.status != 201:
            cause = read_or_empty(created).get("cause") or ""
            raise NotReachedError(f"The V-PCF has answered {created.status} {cause}".rstrip() + ".")

    def _am_policy(self) -> str:
        with suppress(NotReachedError):
            if self.subscriber.am.is_open:
                return to_yaml(self.subscriber.am.provisioned).rstrip()
        return ""

    def _diagram(self, size_limit: LimitAt) -> Json:
        """A message keeps its id and its number when the trace is trimmed. No UE has another's."""
        trace = Redactor(list(self.subscriber.trace)).trace(self.subscriber.trace)
        drawn = diagram(trace, size_limit=size_limit)
        for entry, event in zip(drawn["entries"], trace.as_given(), strict=True):
            entry["id"] = f"{self.subscriber.supi} {entry['source']} {entry['kind']} {event.at!r}"
            entry["number"] = entry["number"] and entry["number"] + self._trimmed
        return drawn

    def _section(self, plmn: Plmn, upsc: int, parts: tuple[Part, ...]) -> Json:
        return {
            "plmn": str(plmn),
            "owner": "home" if plmn == self.subscriber.ue.home else "visited",
            "upsc": upsc,
            "text": to_yaml({"parts": section_in_words(plmn, upsc, parts)["parts"]}).rstrip(),
        }


class PageUes:
    """`version` rises with every change. Methods raise NotReachedError or NoAnswerError."""

    def __init__(self, setup: Setup) -> None:
        self.by_supi: dict[str, Roamer] = {}
        self.version = 0
        self._setup = setup
        self._supis = setup.profile.subscribers()
        self._changed = asyncio.Event()
        setup.trace.watchers.append(self._on_event)
        self.add(self.unused_supi)

    @property
    def unused_supi(self) -> str:
        return next(supi for supi in self._supis if supi not in self.by_supi)

    def listed(self) -> list[Json]:
        return [each.summary() for each in self.by_supi.values() if not each.is_refused]

    def add(self, supi: str) -> Roamer:
        """A UE that is there already stays as it is."""
        if supi not in self.by_supi:
            # A refused UE is not listed. It has stayed until now so that its messages can be read.
            for refused in [each for each in self.by_supi.values() if each.state == "refused"]:
                self._drop(refused.subscriber)
            if len(self.by_supi) >= MOST_UES:
                raise NotReachedError(f"The page keeps at most {MOST_UES} UEs. Remove one.")
            self.by_supi[supi] = Roamer(self._setup.subscriber(supi))
        return self.by_supi[supi]

    async def act(self, supi: str, action: str) -> None:
        roamer = self.add(supi) if action in ("add", "register") else self.by_supi.get(supi)
        if not roamer:
            raise NotReachedError(_NOT_REGISTERED)
        if action == "remove":
            if roamer.state == "registering":
                raise NotReachedError("This UE is still registering.")
            await roamer.subscriber.leave()
            self._drop(roamer.subscriber)
        elif action != "add":
            await roamer.act(action)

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

    def _drop(self, subscriber: Subscriber) -> None:
        self.by_supi.pop(subscriber.supi, None)
        self._setup.release(subscriber)
        self._setup.trace.forget(subscriber.supi)

    def _on_event(self, event: Event) -> None:
        self._setup.trace.clear()  # Each UE has its own, and the page may run for days.
        if roamer := self.by_supi.get(supi_of(event) or ""):
            if len(roamer.subscriber.trace.events) > _MOST_EVENTS:
                roamer.trim(_KEPT_EVENTS)
            self.touch()
