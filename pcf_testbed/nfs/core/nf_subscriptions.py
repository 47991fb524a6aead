"""The simulated NRF's NFStatusSubscribe and NFStatusNotify (TS 29.510 5.2.2.5 to 5.2.2.7)."""

import asyncio
from contextlib import suppress
from itertools import count

from pcf_testbed.wire.bodies import Json, post, read, respond
from shared.sbi.message import Call, NoAnswerError, Response, Transport
from shared.sbi.problem import ProblemError

SUBSCRIPTIONS = "/nnrf-nfm/v1/subscriptions"

_TIMEOUT = 0.5  # The NF that has changed waits for this.


class NfSubscriptions:
    """Of the conditions, only `nfType` narrows. A subscription lasts until it is deleted."""

    def __init__(self, transport: Transport) -> None:
        self.by_id: dict[str, Json] = {}
        self._transport = transport
        self._ids = count(1)

    def subscribe(self, call: Call) -> Response:
        body = read(call.request)
        body.require(str, "nfStatusNotificationUri")
        name = str(next(self._ids))
        self.by_id[name] = body.json | {"subscriptionId": name}
        return respond(201, self.by_id[name], location=f"{call.request.uri}/{name}")

    def unsubscribe(self, name: str) -> Response:
        if not self.by_id.pop(name, None):
            raise ProblemError(404, "SUBSCRIPTION_NOT_FOUND", "There is no such subscription.")
        return Response(204)

    async def notify(self, event: str, instance_uri: str, profile: Json) -> None:
        body: Json = {"event": event, "nfInstanceUri": instance_uri}
        if event != "NF_DEREGISTERED":
            body["nfProfile"] = profile

        async def tell(subscription: Json) -> None:
            condition = subscription.get("subscrCond")
            wanted = condition.get("nfType") if isinstance(condition, dict) else None
            if wanted in (None, profile["nfType"]):
                with suppress(NoAnswerError):
                    uri = subscription["nfStatusNotificationUri"]
                    await self._transport.send(post(uri, body), _TIMEOUT)

        await asyncio.gather(*map(tell, self.by_id.values()))
