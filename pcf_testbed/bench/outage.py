"""What a partner's outage costs the V-PCF, and the roamers of a healthy partner."""

import asyncio
import itertools
import math
import re
from collections.abc import AsyncIterator, Awaitable, Callable
from dataclasses import replace

from pcf_testbed.bench import measure
from pcf_testbed.bench.creates import Create, require_created, require_status
from pcf_testbed.bench.measure import LoadStep, Subject
from pcf_testbed.bench.roamers import SHAPES, Roamers
from pcf_testbed.bench.subjects import Subjects
from pcf_testbed.env.environment import Config
from pcf_testbed.env.processes import PcfProcess
from pcf_testbed.env.sockets import loopback, origin
from pcf_testbed.load.generator import DEADLINE, Tally, keep_busy, offer
from pcf_testbed.nfs.ue import HOME, VISITED
from pcf_testbed.wire.json_body import respond
from shared.config.settings import SbiSettings
from shared.io.http2.client import Client
from shared.io.http2.limits import Limits
from shared.plmn import Plmn
from shared.sbi.headers import TARGET_API_ROOT
from shared.sbi.message import Call, HttpRoute, Request, Response
from shared.sbi.ue_policy import POLICIES

NAME, NO_OUTAGE = "outage", "no outage"
ATTEMPTS, LOG_LINES, CORE = "attempts", "log_lines", "core_percent"

_SEPP = Limits(streams=100)
_HEALTHY_RATE, _CREATE_RATE, _DELETE_RATE = 20, 200, 300
_CALLERS = 16
_SENT = re.compile(r'^pcf_requests_total\{direction="out".* (\S+)$', re.MULTILINE)

_Handler = Callable[[Call], Awaitable[Response]]


class _Partner:
    """A partner that fails, and the AMF's requests for its roamers."""

    def __init__(self, mnc: str) -> None:
        self.plmn = Plmn(HOME.mcc, mnc)
        self.root = origin(loopback())  # Nothing listens there.
        self.is_silent = False
        self._numbers = itertools.count()
        self._associations: list[str] = []

    def attach(self, client: Client, pcf: str, amf: str) -> None:
        self._client = client
        self._create = Create(pcf + POLICIES, amf, VISITED, {"suppFeat": "0"})

    async def create(self) -> None:
        supi = f"imsi-{self.plmn.mcc}{self.plmn.mnc}{next(self._numbers):010}"
        response = await self._client.send(self._create.request(supi), DEADLINE)
        require_created(response)
        self._associations.append(response.headers["location"])

    async def delete(self) -> None:
        if self._associations:  # Else a create has failed, and has been counted.
            request = Request("DELETE", self._associations.pop())
            require_status(await self._client.send(request, DEADLINE), 204, "delete")

    async def register(self, count: int) -> Tally:
        wanted = iter(range(1, count + 1))
        return await keep_busy(self.create, _CALLERS, lambda: next(wanted, 0))

    async def answer(self, call: Call) -> Response:
        """As its SEPP would pass it on."""
        if self.is_silent:
            await asyncio.sleep(SbiSettings().timeout + 0.1)
            return Response(504)
        if call.request.method == "DELETE":
            return Response(204)
        location = f"{self.root}{POLICIES}/{next(self._numbers)}"
        return respond(201, {"suppFeat": "0"}, location=location)


async def refusing(subjects: Subjects, waiting: int, seconds: float) -> LoadStep:
    """The partner refuses connections. Nothing else happens while we measure."""
    partner = _Partner("02")
    subject, service = await _start(subjects, {"partners": [_entry(partner.plmn, partner.root)]})
    partner.attach(subjects.connect("AMF"), service.sbi, origin(loopback()))
    errors = (await partner.register(waiting)).errors
    await asyncio.sleep(min(seconds, 1))

    async def wait() -> Tally:
        await asyncio.sleep(2 * seconds)
        return Tally(errors=errors)

    attempts, lines = await _attempts(service), service.log.count("\n")
    step, _ = await measure.watch(subject, f"{waiting:,} refused", wait())
    counts = {
        ATTEMPTS: await _attempts(service) - attempts,
        LOG_LINES: service.log.count("\n") - lines,
        CORE: 100 * step.cpu_seconds["vpcf"],
    }
    step.per_second = {name: round(count / step.seconds, 2) for name, count in counts.items()}
    return step


async def silent(subjects: Subjects, waiting: int, seconds: float) -> AsyncIterator[LoadStep]:
    """A healthy partner's flows, while others never answer behind the same SEPP.

    Each load has a partner of its own, so the V-PCF does not know beforehand that it is down.
    """
    waited_for, creating, deleting = partners = [_Partner(mnc) for mnc in ("02", "03", "04")]
    sepp, amf, home = loopback(), loopback(), origin(loopback())
    entries = [_entry(HOME, home), *(_entry(each.plmn, each.root) for each in partners)]
    config: Config = {"partners": entries, "sepp": {"api_root": origin(sepp)}}
    subject, service = await _start(subjects, config)
    client = subjects.connect("AMF", Limits(connections_per_origin=1))
    roamers = Roamers(client, client, service.sbi, origin(amf), home, SHAPES["plain"])
    subjects.push_async_callback(roamers.background.stop)
    await subjects.listen("AMF", amf, roamers.amf_routes)
    await subjects.listen("PCF", sepp, _sepp_routes(roamers, partners), _SEPP)
    for partner in partners:
        partner.attach(client, service.sbi, origin(amf))
    subject = replace(subject, flow=roamers.register)

    async def beside(name: str, load: Awaitable[Tally] | None, duration: float) -> LoadStep:
        healthy = measure.at_rate(subject, name, _HEALTHY_RATE, 0, duration)
        if load is None:
            return await healthy
        step, other = await asyncio.gather(healthy, load)
        step.errors |= {f"{kind}, in the outage": n for kind, n in other.errors.items()}
        return step

    await offer(roamers.register, _HEALTHY_RATE, seconds / 4)
    yield await beside(NO_OUTAGE, None, seconds)

    leaving = math.ceil(waiting / 2)
    await deleting.register(leaving)
    await asyncio.sleep(min(seconds, 1))
    deleting.is_silent = creating.is_silent = waited_for.is_silent = True
    duration = leaving / _DELETE_RATE
    yield await beside(
        f"{leaving:,} deletes", offer(deleting.delete, _DELETE_RATE, duration), duration
    )
    name = f"{_CREATE_RATE} creates/s"
    yield await beside(name, offer(creating.create, _CREATE_RATE, seconds), seconds)
    errors = (await waited_for.register(waiting)).errors
    step = await beside(f"{waiting:,} unanswered", None, seconds)
    step.errors |= errors
    yield step


def _sepp_routes(roamers: Roamers, partners: list[_Partner]) -> list[HttpRoute]:
    by_root = {partner.root: partner for partner in partners}

    def forward(home: _Handler) -> _Handler:
        async def handler(call: Call) -> Response:
            partner = by_root.get(call.request.headers.get(TARGET_API_ROOT, ""))
            return await (partner.answer if partner else home)(call)

        return handler

    async def deleted(call: Call) -> Response:
        return Response(204)

    routes = [*roamers.home_routes, HttpRoute("DELETE", POLICIES + "/{supi}", deleted)]
    return [replace(route, handler=forward(route.handler)) for route in routes]


def _entry(plmn: Plmn, root: str) -> Config:
    return {"plmn": str(plmn), "api_root": root}


async def _start(subjects: Subjects, config: Config) -> tuple[Subject, PcfProcess]:
    service, redis = await subjects.started("vpcf", {"plmn": str(VISITED)} | config, {})

    async def no_flow() -> None:
        pass

    return Subject(NAME, no_flow, {"vpcf": service.pid, "redis": redis.pid}), service


async def _attempts(service: PcfProcess) -> float:
    metrics = (await service.admin("GET", "/metrics")).body.decode()
    return sum(map(float, _SENT.findall(metrics)))
