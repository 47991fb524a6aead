"""A test's UE. `AsyncUe` holds the steps that take time, and `Ue` waits for each of them."""

import asyncio
from collections import defaultdict
from collections.abc import Awaitable, Callable, Coroutine, Mapping
from contextlib import suppress
from copy import deepcopy
from functools import wraps
from inspect import isawaitable
from time import monotonic, sleep
from typing import Any, Concatenate, Literal, ParamSpec, TypeVar, get_args, overload

from pcf_testbed.codec.transcript import describe
from pcf_testbed.nfs.amf_control import section_in_words
from pcf_testbed.pytest_plugin.host import Host, written
from pcf_testbed.pytest_plugin.values import Exchange, Result, RoamingError
from pcf_testbed.trial.scenario.policy_sections import ScenarioSection
from pcf_testbed.trial.scenario.steps import Move
from pcf_testbed.trial.scenario.subscriber import Subscriber
from pcf_testbed.trial.scenario.terms import Role
from pcf_testbed.wire import exchange as traced
from shared.config import Document
from shared.config.fields import Model, OneOrMany
from shared.nas.messages import ManageUePolicyCommandReject
from shared.nas.octets import DecodeError
from shared.plmn import Plmn
from shared.policy.am_model import AmRule

P = ParamSpec("P")
T = TypeVar("T")

PartName = Literal["ursp", "andsp", "v2xp", "prosep"]

_POLL = 0.01


class _Push(Model):
    sections: OneOrMany[ScenarioSection]


class _UeBase:
    """What sends nothing and waits for nothing, and so is the same in both forms."""

    def __init__(self, host: Host, subscriber: Subscriber) -> None:
        self._call = host.call
        self._subscriber = subscriber
        self._profile = subscriber.setup.profile

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.supi}>"

    @property
    def supi(self) -> str:
        return self._subscriber.supi

    # Misbehaving. `times=None` lasts until `behave`.

    def reject(self, *upscs: int, visited: bool = False, times: int | None = None) -> None:
        """Fail the instructions for these UPSCs or, with none named, for all of that network."""
        ue, plmn = self._subscriber.ue, self._plmn(visited)
        if upscs:
            self._call(lambda: ue.reject(plmn, *upscs, times=times))
        else:
            self._call(lambda: ue.reject_all(plmn, times=times))

    def stay_silent(self, *, times: int | None = None) -> None:
        """Neither obey nor answer commands."""
        self._call(lambda: self._subscriber.ue.stay_silent(times))

    def behave(self) -> None:
        """End `reject` and `stay_silent`."""
        self._call(self._subscriber.ue.behave)

    def drop(self, name: str, *, answer: bool = False, times: int = 1) -> None:
        """Lose this UE's next requests of that name, or only their answers."""
        faults, match = self._subscriber.setup.faults, self._subscriber.only(name)
        arm = faults.lose_answer if answer else faults.drop_request
        self._call(lambda: arm(match, times=times))

    # Looking.

    def sections(self, *, visited: bool = False) -> list[int]:
        """The UPSCs that the UE holds now, of home or of the visited network, in order."""
        return self._call(lambda: self._subscriber.ue.upscs(self._plmn(visited)))

    def rules(self, part: PartName = "ursp", *, visited: bool = False) -> list[dict[str, Any]]:
        """What it holds now in parts of that type, decoded. URSP rules come by precedence."""
        if part not in get_args(PartName):
            raise ValueError(f"{part!r} is none of {', '.join(get_args(PartName))}")
        plmn, ue = self._plmn(visited), self._subscriber.ue
        held = self._call(lambda: [(upsc, ue.sections[plmn, upsc]) for upsc in ue.upscs(plmn)])
        parts = (each for section in held for each in section_in_words(plmn, *section)["parts"])
        contents = [each[part] for each in parts if part in each]
        rules = [rule for each in contents for rule in (each if isinstance(each, list) else [each])]
        return (
            sorted(rules, key=lambda rule: rule.get("precedence", 256)) if part == "ursp" else rules
        )

    def am_policy(self) -> dict[str, Any]:
        """What its AMF holds now, as the attributes of a PolicyAssociation (TS 29.507 5.6.2.2)."""
        __tracebackhide__ = True
        return self._call(lambda: deepcopy(self._subscriber.am.provisioned))

    def exchanges(self, name: str | None = None) -> list[Exchange]:
        """This UE's exchanges so far, in the order in which they began."""
        return self._call(lambda: list(map(_copy, self._subscriber.trace.find(name))))

    def _plmn(self, visited: bool) -> Plmn:
        return self._profile.visited if visited else self._profile.home

    def _seconds(self, timeout: float | None) -> float:
        return self._profile.patience if timeout is None else timeout

    def _too_late(self, failure: str, timeout: float | None) -> RoamingError:
        return RoamingError(f"{failure} for {self.supi} within {self._seconds(timeout):g} s")


class AsyncUe(_UeBase):
    """A `Ue` whose steps and waits are awaited, in any event loop."""

    def __init__(self, host: Host, subscriber: Subscriber) -> None:
        super().__init__(host, subscriber)
        self._run = host.run
        self._has_registered = False
        self._provided = defaultdict[bool, dict[int, ScenarioSection]](dict)  # By `visited`.
        self._taken: dict[str, int] = {}  # By name, how many exchanges `wait_for` has returned.

    # Doing.

    async def register(
        self, /, *, am_attributes: Mapping[str, object] | None = None, **attributes: object
    ) -> Exchange:
        """Return the create, whatever its status. `attributes` go into its JSON; None omits one.

        `am_attributes` go into the AM policy create, which comes first.
        """
        __tracebackhide__ = True
        am = dict(am_attributes or {})
        for supi in (attributes.get("supi"), am.get("supi")):
            if isinstance(supi, str) and supi != self.supi:
                raise RoamingError(f"this UE is {self.supi}; for another, use roaming.ue({supi!r})")
        if am and self._subscriber.is_roaming and self._subscriber.setup.role is Role.HPCF:
            raise RoamingError("a roamer has no AM policy association at home; use at_home=True")

        async def register() -> Exchange:
            known = len(self._subscriber.trace.find("create"))
            await self._subscriber.register(am_attributes=am, **attributes)
            return _copy(self._subscriber.trace.find("create")[known])

        create = await self._run(register)
        if create.status == 201:
            self._has_registered = True
            self._provided.clear()
        return create

    async def deregister(self) -> None:
        await self._run(lambda: self._subscriber.registration.deregister())
        self._has_registered = False

    async def push(
        self, *sections: int | str | Mapping[str, object], visited: bool = False
    ) -> None:
        """Add, replace or delete sections: UPSCs to be given a filler, mappings, or YAML text.

        Before `register`, they are the policy that the UE meets when it registers.
        """
        __tracebackhide__ = True
        read = await self._run(lambda: [section for each in sections for section in _read(each)])
        if self._has_registered:
            await self._run(lambda: self._subscriber.push(read, visited=visited))
        else:  # A scripted home has one answer to a create, which must hold them all.
            provided = self._provided[visited] | {each.upsc: each for each in read}
            await self._run(lambda: self._subscriber.provide(provided.values(), visited=visited))
            self._provided[visited] = provided

    async def set_am_policy(self, *rules: str | Mapping[str, object]) -> None:
        """Replace this subscriber's own AM policy rules: mappings, or YAML text."""
        __tracebackhide__ = True
        read = await self._run(lambda: [rule for each in rules for rule in _read_am_rules(each)])
        await self._run(lambda: self._subscriber.set_am_policy(read))

    async def move(self, tac: str) -> None:
        """To the tracking area with these six hex digits."""
        __tracebackhide__ = True
        step = await self._run(lambda: written({"tac": tac}, "move").validate(Move))
        await self._run(lambda: self._subscriber.registration.move(step.tac))

    async def relocate(self) -> None:
        """To another AMF or, in front of an H-PCF, another V-PCF."""
        await self._run(self._subscriber.relocate)

    async def go_idle(self) -> None:
        """A transfer gets 202, and is delivered after paging."""
        await self._run(lambda: self._subscriber.registration.go_idle())

    async def go_unreachable(self) -> None:
        """A transfer gets 504."""
        await self._run(self._subscriber.become_unreachable)

    async def connect(self) -> None:
        await self._run(lambda: self._subscriber.registration.connect())

    # Waiting.

    async def result(self, *, timeout: float | None = None) -> Result:
        """Wait for the next result or failure notice that home accepts on N24."""
        __tracebackhide__ = True
        told = await self._run(lambda: self._subscriber.result(timeout))
        if isinstance(told, dict):
            ptis, cause = list(told.get("ptis") or ()), told.get("cause")
            return Result(outcome="failure", ptis=ptis, rejected=[], cause=cause)
        if isinstance(told, ManageUePolicyCommandReject):
            upscs = [result.upsc for each in told.subresults for result in each.results]
            return Result(outcome="reject", ptis=[told.pti], rejected=upscs, cause=None)
        return Result(outcome="complete", ptis=[told.pti], rejected=[], cause=None)

    async def wait_for(self, name: str, *, timeout: float | None = None) -> Exchange:
        """Wait for the end of the next exchange of that name: the first, then the second, ..."""
        __tracebackhide__ = True

        def take() -> Exchange | None:
            place = self._taken.get(name, 0)
            found = self._subscriber.trace.find(name)[place:]
            if not found or found[0].ended_at is None:
                return None
            self._taken[name] = place + 1
            return _copy(found[0])

        async def wait() -> Exchange:
            try:
                return await self._subscriber.until(take, timeout)
            except TimeoutError:
                raise self._too_late(f"no further {name} has ended", timeout) from None

        return await self._run(wait)

    @overload
    async def wait_until(
        self, condition: Callable[[], Awaitable[T | None]], *, timeout: float | None = None
    ) -> T: ...
    @overload
    async def wait_until(
        self, condition: Callable[[], T | None], *, timeout: float | None = None
    ) -> T: ...
    async def wait_until(
        self, condition: Callable[[], object], *, timeout: float | None = None
    ) -> object:
        """Return the condition's first true value. The condition may be async."""
        __tracebackhide__ = True
        deadline = monotonic() + self._seconds(timeout)
        while True:
            value = condition()
            if value := await value if isawaitable(value) else value:
                return value
            if monotonic() >= deadline:
                raise self._too_late("the condition has not come true", timeout)
            await asyncio.sleep(_POLL)


def _blocking(
    step: Callable[Concatenate[AsyncUe, P], Coroutine[Any, Any, T]],
) -> Callable[Concatenate["Ue", P], T]:
    @wraps(step)
    def method(self: "Ue", /, *args: P.args, **keys: P.kwargs) -> T:
        __tracebackhide__ = True
        value: T = self._call(lambda: step(self._steps, *args, **keys))
        return value

    return method


class Ue(_UeBase):
    """Methods raise RoamingError. A `timeout` is in seconds, by default the profile's patience."""

    def __init__(self, host: Host, subscriber: Subscriber) -> None:
        super().__init__(host, subscriber)
        self._steps = AsyncUe(host, subscriber)

    register = _blocking(AsyncUe.register)
    deregister = _blocking(AsyncUe.deregister)
    push = _blocking(AsyncUe.push)
    set_am_policy = _blocking(AsyncUe.set_am_policy)
    move = _blocking(AsyncUe.move)
    relocate = _blocking(AsyncUe.relocate)
    go_idle = _blocking(AsyncUe.go_idle)
    go_unreachable = _blocking(AsyncUe.go_unreachable)
    connect = _blocking(AsyncUe.connect)
    result = _blocking(AsyncUe.result)
    wait_for = _blocking(AsyncUe.wait_for)

    def wait_until(self, condition: Callable[[], T | None], *, timeout: float | None = None) -> T:
        """Return the condition's first true value."""
        __tracebackhide__ = True
        deadline = monotonic() + self._seconds(timeout)
        while not (value := condition()):
            if monotonic() >= deadline:
                raise self._too_late("the condition has not come true", timeout)
            sleep(_POLL)
        return value


def _read(given: int | str | Mapping[str, object]) -> tuple[ScenarioSection, ...]:
    """Text is what would stand under `sections:`, or a whole file that has only that key."""
    if not isinstance(given, str):
        value = given if isinstance(given, int) else dict(given)
        return (written(value, "push").validate(ScenarioSection),)
    document = Document.parse(given, "push")
    if isinstance(document.data, list):
        return tuple(
            document.child(place).validate(ScenarioSection) for place in range(len(document.data))
        )
    if isinstance(document.data, dict) and "sections" in document.data:
        return document.validate(_Push).sections
    return (document.validate(ScenarioSection),)


def _read_am_rules(given: str | Mapping[str, object]) -> list[Any]:
    """Text is what would stand under `am_policy:`, or a whole file that has only that key."""
    name = "set_am_policy"
    document = Document.parse(given, name) if isinstance(given, str) else written(dict(given), name)
    if isinstance(document.data, dict) and document.data.keys() == {"am_policy"}:
        document = document.child("am_policy")
    rules = [document]
    if isinstance(document.data, list):
        rules = [document.child(place) for place in range(len(document.data))]
    for rule in rules:
        rule.validate(AmRule)
    return [rule.data for rule in rules]


def _copy(exchange: traced.Exchange) -> Exchange:
    request, response = exchange.request, exchange.response
    return Exchange(
        name=exchange.name,
        source=exchange.source,
        target=exchange.target,
        method=request.method,
        uri=request.uri,
        headers=dict(request.headers),
        json=deepcopy(exchange.json),
        nas=_described(exchange.nas),
        status=exchange.status,
        answer_headers=dict(response.headers) if response else {},
        answer_json=exchange.response_json,
        answer_nas=_described(exchange.response_nas),
    )


def _described(octets: bytes | None) -> dict[str, Any] | None:
    with suppress(DecodeError):
        return None if octets is None else describe(octets)
    return None
