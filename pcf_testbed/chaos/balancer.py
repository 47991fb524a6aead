"""What stands before a PCF's replicas: each request goes to the next one, with no affinity."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

from pcf_testbed.wire.exchange import split_uri
from shared.io.http2.header_fields import end_to_end
from shared.sbi.message import (
    Call,
    NoAnswerError,
    NotSentError,
    Request,
    Response,
    Route,
    Transport,
)
from shared.sbi.problem import ProblemError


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


def proxy(transport: Transport, timeout: float) -> list[Route]:
    """Routes that hand every request to the transport."""

    async def forward(call: Call) -> Response:
        request = replace(call.request, headers=end_to_end(call.request.headers))
        try:
            response = await transport.send(request, timeout)
        except NoAnswerError as error:
            raise ProblemError(504, "TARGET_NF_NOT_REACHABLE", str(error)) from None
        return replace(response, headers=end_to_end(response.headers))

    return [Route(method, "/{path:.+}", forward) for method in ("POST", "DELETE")]
