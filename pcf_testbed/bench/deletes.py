"""The workloads of deletions (TS 29.507 4.2.5, TS 29.525 4.2.5)."""

import asyncio
import json
from collections import deque

from pcf_testbed.bench.creates import require_status
from pcf_testbed.bench.roamers import SUBSCRIPTIONS
from pcf_testbed.load.generator import DEADLINE
from shared.sbi.message import Call, HttpRoute, Request, Response, Transport
from shared.sbi.ue_policy import POLICIES


class Deletes:
    """A transport for creates. It keeps each new association, for a flow to delete it later."""

    def __init__(self, transport: Transport) -> None:
        self.exchanges = 0
        self.associations: deque[tuple[str, str]] = deque()  # Each SUPI, with its Location.
        self._transport = transport
        self._deleted_at_home: dict[str, asyncio.Event] = {}

    async def send(self, request: Request, timeout: float) -> Response:
        response = await self._transport.send(request, timeout)
        if response.status == 201 and (location := response.headers.get("location")):
            self.associations.append((json.loads(request.body)["supi"], location))
        return response

    @property
    def amf_routes(self) -> list[HttpRoute]:
        return [HttpRoute("DELETE", SUBSCRIPTIONS + "/{id}", self._on_unsubscribe)]

    @property
    def home_routes(self) -> list[HttpRoute]:
        return [HttpRoute("DELETE", POLICIES + "/{supi}", self._on_delete)]

    async def delete(self) -> None:
        """A flow, for the oldest association."""
        await self._delete(self.associations.popleft()[1])

    async def delete_roaming(self) -> None:
        """Likewise, but it ends only when home's association has been deleted too."""
        supi, location = self.associations.popleft()
        deleted = self._deleted_at_home[supi] = asyncio.Event()
        try:
            await self._delete(location)
            await deleted.wait()
        finally:
            del self._deleted_at_home[supi]

    async def _delete(self, location: str) -> None:
        self.exchanges += 1
        response = await self._transport.send(Request("DELETE", location), DEADLINE)
        require_status(response, 204, "delete")

    async def _on_unsubscribe(self, call: Call) -> Response:
        self.exchanges += 1
        return Response(204)

    async def _on_delete(self, call: Call) -> Response:
        self.exchanges += 1
        if deleted := self._deleted_at_home.get(call.params["supi"]):
            deleted.set()
        return Response(204)
