"""The fixture `roaming` and its UEs. Every method returns when its step is done."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from contextlib import suppress
from copy import deepcopy
from time import monotonic, sleep
from typing import Any, TypeVar

from pcf_testbed.codec.transcript import describe
from pcf_testbed.pytest_plugin.host import Host, written
from pcf_testbed.pytest_plugin.values import Exchange, Result, RoamingError
from pcf_testbed.trial.scenario.policy_sections import ScenarioSection
from pcf_testbed.trial.scenario.steps import Move
from pcf_testbed.trial.scenario.subscriber import Subscriber
from pcf_testbed.wire import exchange as traced
from pcf_testbed.wire.ladder import ladder
from shared.config import Document
from shared.config.fields import Model, OneOrMany
from shared.nas.messages import ManageUePolicyCommandReject
from shared.nas.octets import DecodeError
from shared.plmn import Plmn

T = TypeVar("T")

_POLL = 0.01


class _Push(Model):
    sections: OneOrMany[ScenarioSection]


class Ue:
    """Methods raise RoamingError. A `timeout` is in seconds, by default the profile's patience."""

    def __init__(self, host: Host, subscriber: Subscriber) -> None:
        self._call = host.call
        self._subscriber = subscriber
        self._profile = subscriber.setup.profile
        self._has_registered = False
        self._provided = defaultdict[bool, dict[int, ScenarioSection]](dict)  # By `visited`.
        self._taken: dict[str, int] = {}  # By name, how many exchanges `wait_for` has returned.

    def __repr__(self) -> str:
        return f"<Ue {self.supi}>"

    @property
    def supi(self) -> str:
        return self._subscriber.supi

    # Doing.

    def register(self, **attributes: object) -> Exchange:
        """Return the create, whatever its status. `attributes` go into its JSON; None omits one."""
        __tracebackhide__ = True
        if isinstance(supi := attributes.get("supi"), str) and supi != self.supi:
            raise RoamingError(f"this UE is {self.supi}; for another, use roaming.ue({supi!r})")

        async def register() -> Exchange:
            known = len(self._subscriber.trace.find("create"))
            await self._subscriber.register(**attributes)
            return _copy(self._subscriber.trace.find("create")[known])

        create = self._call(register)
        if create.status == 201:
            self._has_registered = True
            self._provided.clear()
        return create

    def deregister(self) -> None:
        self._call(lambda: self._subscriber.registration.deregister())
        self._has_registered = False

    def push(self, *sections: int | str | Mapping[str, object], visited: bool = False) -> None:
        """Add, replace or delete sections: UPSCs to be given a filler, mappings, or YAML text.

        Before `register`, they are the policy that the UE meets when it registers.
        """
        __tracebackhide__ = True
        read = self._call(lambda: [section for each in sections for section in _read(each)])
        if self._has_registered:
            self._call(lambda: self._subscriber.push(read, visited=visited))
        else:  # A scripted home has one answer to a create, which must hold them all.
            provided = self._provided[visited] | {each.upsc: each for each in read}
            self._call(lambda: self._subscriber.provide(provided.values(), visited=visited))
            self._provided[visited] = provided

    def move(self, tac: str) -> None:
        """To the tracking area with these six hex digits."""
        __tracebackhide__ = True
        step = self._call(lambda: written({"tac": tac}, "move").validate(Move))
        self._call(lambda: self._subscriber.registration.move(step.tac))

    def relocate(self) -> None:
        """To another AMF or, in front of an H-PCF, another V-PCF."""
        self._call(self._subscriber.relocate)

    def go_idle(self) -> None:
        """A transfer gets 202, and is delivered after paging."""
        self._call(lambda: self._subscriber.registration.go_idle())

    def go_unreachable(self) -> None:
        """A transfer gets 504."""
        self._call(self._subscriber.become_unreachable)

    def connect(self) -> None:
        self._call(lambda: self._subscriber.registration.connect())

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

    # Waiting and looking.

    def result(self, *, timeout: float | None = None) -> Result:
        """Wait for the next result or failure notice that home accepts on N24."""
        __tracebackhide__ = True
        told = self._call(lambda: self._subscriber.result(timeout))
        if isinstance(told, dict):
            ptis, cause = list(told.get("ptis") or ()), told.get("cause")
            return Result(outcome="failure", ptis=ptis, rejected=[], cause=cause)
        if isinstance(told, ManageUePolicyCommandReject):
            upscs = [result.upsc for each in told.subresults for result in each.results]
            return Result(outcome="reject", ptis=[told.pti], rejected=upscs, cause=None)
        return Result(outcome="complete", ptis=[told.pti], rejected=[], cause=None)

    def wait_for(self, name: str, *, timeout: float | None = None) -> Exchange:
        """Wait for the end of the next exchange of that name: the first, then the second, ..."""
        __tracebackhide__ = True
        place = self._taken.get(name, 0)

        def ended() -> Exchange | None:
            found = self._subscriber.trace.find(name)[place:]
            return _copy(found[0]) if found and found[0].ended_at is not None else None

        exchange = self._poll(lambda: self._call(ended), timeout, f"no further {name} has ended")
        self._taken[name] = place + 1
        return exchange

    def wait_until(self, condition: Callable[[], T | None], *, timeout: float | None = None) -> T:
        """Return the condition's first true value."""
        __tracebackhide__ = True
        return self._poll(condition, timeout, "the condition has not come true")

    def sections(self, *, visited: bool = False) -> list[int]:
        """The UPSCs that the UE holds now, of home or of the visited network, in order."""
        return self._call(lambda: self._subscriber.ue.upscs(self._plmn(visited)))

    def exchanges(self, name: str | None = None) -> list[Exchange]:
        """This UE's exchanges so far, in the order in which they began."""
        return self._call(lambda: list(map(_copy, self._subscriber.trace.find(name))))

    def _plmn(self, visited: bool) -> Plmn:
        return self._profile.visited if visited else self._profile.home

    def _poll(self, condition: Callable[[], T | None], timeout: float | None, failure: str) -> T:
        __tracebackhide__ = True
        timeout = self._profile.patience if timeout is None else timeout
        deadline = monotonic() + timeout
        while not (value := condition()):
            if monotonic() >= deadline:
                raise RoamingError(f"{failure} for {self.supi} within {timeout:g} s")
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


class Roaming:
    """A running set-up. When the test ends, its UEs deregister and their policy is taken back."""

    def __init__(self, host: Host) -> None:
        self._host = host

    def ue(self, supi: str | None = None, *, andsp: bool = True, at_home: bool = False) -> Ue:
        """A UE that holds nothing and is not yet registered, by default with an unused SUPI."""
        __tracebackhide__ = True
        host = self._host
        return Ue(host, host.call(lambda: host.new_subscriber(supi, andsp, not at_home)))

    def ladder(self) -> str:
        """This test's messages as a diagram, for people to read."""
        host = self._host
        return host.call(
            lambda: "\n\n".join(f"{s.supi}\n{ladder(s.trace)}" for s in host.subscribers)
        )
