"""The networks as real processes, and a simulated AMF. Each partner has its own right half.

AMF ──▶ balancer ──▶ V-PCF replicas ──▶ proxy ──▶ H-PCF
                       │    ▲                       │ │
                     Redis  └─ balancer ◀── proxy ──┘ Redis
"""

import asyncio
import itertools
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Literal, Self

from pcf_testbed.chaos.audit import Audit, AuditedTransport, audited_route
from pcf_testbed.chaos.policies import HOMES, ChaosPolicies
from pcf_testbed.chaos.sentinel import SentinelGroup
from pcf_testbed.env.environment import hpcf_config
from pcf_testbed.env.processes import Process
from pcf_testbed.env.sockets import Processes, loopback, origin
from pcf_testbed.nfs.amf import Amf
from pcf_testbed.nfs.ue import VISITED
from pcf_testbed.wire.exchange import split_uri
from pcf_testbed.wire.json_body import Json
from shared.io.http2.header_fields import end_to_end
from shared.plmn import Plmn
from shared.sbi.message import (
    Call,
    HttpRoute,
    NoAnswerError,
    NotSentError,
    Request,
    Response,
    Transport,
)
from shared.sbi.problem import ProblemError

SBI_TIMEOUT = 3.0
SIZE_LIMIT = 1000  # Of the V-PCF, which therefore splits about half of home's commands.
_PACE = {"slow_retry": 1, "rollout_rate": 25}


class Home:
    """One partner: its H-PCF, its Redis, and the proxy by which the V-PCF reaches it."""

    def __init__(self, site: Processes, plmn: Plmn, policy: Json, suffix: str) -> None:
        self.address = loopback()
        self.redis = site.redis(f"home-redis{suffix}")
        config = hpcf_config(plmn) | {
            "sbi": {"api_root": origin(self.address), "timeout": SBI_TIMEOUT},
            "store": {"url": self.redis.url},
            "delivery": {"size_limit": 8000, "t3501": 4, **_PACE},
        }
        self.hpcf = site.pcf("hpcf", config, policy, name=f"hpcf{suffix}")
        self.outage: Literal["refusing", "silent"] | None = None  # Of N24 towards it.
        client = site.connect("SCP")
        self._to_hpcf = Balancer(client, [self.hpcf.sbi])
        self.admin = Balancer(client, [self.hpcf.admin_root])

    async def send(self, request: Request, timeout: float) -> Response:
        if self.outage == "silent":
            await asyncio.sleep(timeout)
        elif not self.outage:
            return await self._to_hpcf.send(request, timeout)
        raise NotSentError("the partner is out of reach")


class Site(Processes):
    """`async with` starts it, and ends every process.

    With `min_replicas`, even 0, the V-PCF's store is a group under Sentinel.
    """

    def __init__(
        self,
        folder: Path,
        replicas: int,
        policies: ChaosPolicies,
        partners: int = 1,
        min_replicas: int | None = None,
    ) -> None:
        super().__init__(folder)
        self.audit = Audit()
        self._at_amf, self._at_visited = loopback(), loopback()
        self.homes = {
            plmn: Home(self, plmn, policies.document(plmn), suffix)
            for plmn, suffix in zip(HOMES[:partners], ("", "-2"), strict=False)
        }
        self.sentinel: SentinelGroup | None = None
        self.visited_stores: Sequence[Process]
        if min_replicas is None:
            redis = self.redis("visited-redis")
            self.visited_stores, store = [redis], {"url": redis.url}
        else:
            self.sentinel = SentinelGroup(folder, "visited-redis")
            self.visited_stores, store = self.sentinel.nodes, self.sentinel.settings(min_replicas)
        visited = {
            "plmn": str(VISITED),
            "partners": [
                {"plmn": str(plmn), "api_root": origin(home.address), "combine": True}
                for plmn, home in self.homes.items()
            ],
            "sbi": {"api_root": origin(self._at_visited), "timeout": SBI_TIMEOUT},
            "store": store,
            "delivery": {"size_limit": SIZE_LIMIT, **_PACE},
        }
        self.vpcfs = [
            self.pcf("vpcf", visited, policies.document(VISITED), name=f"vpcf-{number + 1}")
            for number in range(replicas)
        ]
        client = self.connect("SCP")
        self._to_visited = Balancer(client, [each.sbi for each in self.vpcfs])
        self.visited_admin = Balancer(client, [each.admin_root for each in self.vpcfs])
        from_amf = AuditedTransport(self.audit, self._to_visited, "AMF", "V-PCF")
        self.amf = Amf(from_amf, origin(self._at_amf), origin(self._at_visited))
        self.amf.retry_delays = (0.25, 0.5, *[1] * 30)  # Within the V-PCF's window of 40 s.

    @property
    def processes(self) -> list[Process]:
        hpcfs = [home.hpcf for home in self.homes.values()]
        home_stores = [home.redis for home in self.homes.values()]
        return [*self.vpcfs, *hpcfs, *self.visited_stores, *home_stores]

    async def __aenter__(self) -> Self:
        try:
            await self._start()
        except BaseException:
            await self.aclose()
            raise
        return self

    async def _start(self) -> None:
        routes = [audited_route(self.audit, each) for each in self.amf.routes]
        await self.listen("AMF", self._at_amf, routes)
        for home in self.homes.values():
            homeward = AuditedTransport(self.audit, home, "V-PCF", "H-PCF")
            await self.listen("SCP", home.address, proxy(homeward, SBI_TIMEOUT + 1))
        outward = AuditedTransport(self.audit, self._to_visited, "H-PCF", "V-PCF")
        await self.listen("SCP", self._at_visited, proxy(outward, SBI_TIMEOUT + 1))
        self.push_async_callback(self.amf.stop)
        if self.sentinel:
            self.push_async_callback(self.sentinel.kill)
            await self.sentinel.start()
        self.push_async_callback(self.kill)  # Before their peers go.
        await self.start()


# What stands before a PCF's replicas: each request goes to the next one, with no affinity.


class Balancer:
    """A Transport. It passes over a replica that is dead, but cannot tell one that is paused."""

    def __init__(self, transport: Transport, replicas: Sequence[str]) -> None:
        self._transport = transport
        self._replicas = replicas
        self._turns = itertools.count()

    async def send(self, request: Request, timeout: float) -> Response:
        path, turn = split_uri(request.uri)[1], next(self._turns) % len(self._replicas)
        for replica in (*self._replicas[turn:], *self._replicas[:turn]):
            try:
                return await self._transport.send(replace(request, uri=replica + path), timeout)
            except NotSentError:
                continue
        raise NotSentError("no replica takes connections")


def proxy(transport: Transport, timeout: float) -> list[HttpRoute]:
    """Routes that hand every request to the transport."""

    async def forward(call: Call) -> Response:
        request = replace(call.request, headers=end_to_end(call.request.headers))
        try:
            response = await transport.send(request, timeout)
        except NoAnswerError as error:
            raise ProblemError(504, "TARGET_NF_NOT_REACHABLE", str(error)) from None
        return replace(response, headers=end_to_end(response.headers))

    return [HttpRoute(method, "/{path:.+}", forward) for method in ("POST", "DELETE")]
