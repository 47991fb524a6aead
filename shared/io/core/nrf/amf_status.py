"""AMFStatusChange: which GUAMIs have moved, and where to (TS 29.518 5.2.2.5)."""

import asyncio
import json
from collections.abc import Awaitable, Callable, Iterable
from contextlib import suppress
from functools import partial
from hmac import compare_digest

from pydantic import Field, ValidationError

from shared.config.settings import Settings
from shared.io.core.nrf.instance_state import AmfSubscription, InstanceState, SharedState
from shared.io.core.nrf.producers import Producer
from shared.io.engine.runtime import Io
from shared.sbi import bodies
from shared.sbi.common import ApiModel, Guami, Json
from shared.sbi.message import JSON, Call, NoAnswerError, Peer, Request, Response
from shared.sbi.problem import ProblemError
from shared.step.step import Note

CALLBACK = "/npcf-callback/v1/amf-status/{id}"
LIFETIME = 3600.0  # An AMF that restarts forgets a subscription, and does not say so.
RETRY = 60.0
MAX_GUAMIS = 256

Send = Callable[[Request], Awaitable[Response]]

_AMF = Peer("AMF", "namf-comm")
_AMF_NAME = r"^[0-9A-Za-z.-]{0,253}$"


class _AmfStatusInfo(ApiModel):
    guamiList: list[Guami]
    statusChange: str
    targetAmfRemoval: str | None = Field(default=None, pattern=_AMF_NAME)
    targetAmfFailure: str | None = Field(default=None, pattern=_AMF_NAME)


class _AmfStatusChangeNotification(ApiModel):
    amfStatusInfoList: list[_AmfStatusInfo]


class AmfStatus:
    """One replica subscribes, any may be notified, and all learn of it from the shared state."""

    def __init__(self, settings: Settings, state: SharedState, io: Io) -> None:
        self._settings = settings
        self._state = state
        self._io = io
        self._wanted: dict[str, list[Json]] = {}  # By apiRoot, the GUAMIs to ask about.
        self.changed = asyncio.Event()

    def watch(self, amf: Producer, guami: str) -> None:
        """`guami` is the JSON that the AMF was found by, if any."""
        if amf.root not in self._state.last.amfs and amf.root not in self._wanted:
            self._wanted[amf.root] = list(amf.guamis) or ([json.loads(guami)] if guami else [])
            self.changed.set()

    def backup(self, root: str, guami: str) -> str | None:
        """None while that AMF serves the GUAMI. Else its backup AMF's name, or "" if none."""
        subscription = self._state.last.amfs.get(root)
        if subscription and subscription.unavailable:
            with suppress(ValidationError):
                return subscription.unavailable.get(_key(Guami.model_validate_json(guami)))
        return None

    def backups(self, amf: Producer) -> tuple[list[str], bool]:
        """For a request without a GUAMI: the AMF's backups, and whether all its GUAMIs moved."""
        subscription = self._state.last.amfs.get(amf.root)
        if not subscription or not subscription.unavailable:
            return [], False
        is_gone = all(self.backup(amf.root, json.dumps(each)) is not None for each in amf.guamis)
        return [*dict.fromkeys(filter(None, subscription.unavailable.values()))], is_gone

    def moves(self) -> dict[str, dict[str, str]]:
        amfs = self._state.last.amfs
        return {root: each.unavailable for root, each in amfs.items() if each.unavailable}

    async def notified(self, call: Call) -> None:
        body = bodies.read(call.request, _AmfStatusChangeNotification)
        root = await self._state.change(partial(_take, call.params["id"], body))
        self._io.report(Note("amf_status_changed", False, {"amf": root}))

    async def renew(self, send: Send) -> None:
        """End the subscriptions that are old, and make those that traffic has called for."""
        now, amfs = self._io.clock(), self._state.last.amfs
        if not self._wanted and all(now < each.ends for each in amfs.values()):
            return
        wanted = {root: self._io.random(16).hex() for root in sorted(self._wanted)}

        def claim(state: InstanceState) -> tuple[list[AmfSubscription], list[str]]:
            old = [state.amfs.pop(root) for root, each in [*state.amfs.items()] if now >= each.ends]
            new = [root for root in wanted if root not in state.amfs]
            state.amfs |= {root: AmfSubscription(wanted[root], now + RETRY) for root in new}
            return old, new

        old, new = await self._state.change(claim)
        guamis = {root: self._wanted.pop(root) for root in wanted}
        await unsubscribe(send, old)
        await asyncio.gather(
            *(self._subscribe(send, root, wanted[root], guamis[root]) for root in new)
        )

    async def _subscribe(self, send: Send, root: str, callback_id: str, guamis: list[Json]) -> None:
        callback = self._settings.sbi.root + CALLBACK.format(id=callback_id)
        wanted = {"guamiList": guamis} if guamis else {}  # free5GC requires the list.
        body = json.dumps({"amfStatusUri": callback, **wanted}).encode()
        uri = f"{root}/namf-comm/v1/subscriptions"
        try:
            response = await send(Request("POST", uri, {"content-type": JSON}, body, _AMF))
        except NoAnswerError:
            return
        fields = {"amf": root, "status": response.status}
        self._io.report(Note("amf_status_subscription", False, fields))
        location = response.headers.get("location", "") if response.ok else ""
        if location.startswith(f"{callback}/"):  # free5GC appends the id to our own URI.
            location = uri + location.removeprefix(callback)

        def keep(state: InstanceState) -> None:
            if subscription := state.amfs.get(root):
                subscription.uri = location
                subscription.ends = self._io.clock() + LIFETIME

        await self._state.change(keep)


async def unsubscribe(send: Send, subscriptions: Iterable[AmfSubscription]) -> None:
    async def delete(uri: str) -> None:
        with suppress(NoAnswerError):
            await send(Request("DELETE", uri, peer=_AMF))

    await asyncio.gather(*(delete(each.uri) for each in subscriptions if each.uri))


def _take(callback_id: str, body: _AmfStatusChangeNotification, state: InstanceState) -> str:
    given = callback_id.encode(errors="replace")
    for root, subscription in state.amfs.items():
        if compare_digest(subscription.callback_id.encode(), given):
            unavailable = subscription.unavailable
            for info in body.amfStatusInfoList:
                for guami in info.guamiList:
                    if info.statusChange == "AMF_AVAILABLE":
                        unavailable.pop(_key(guami), None)
                    elif info.statusChange == "AMF_UNAVAILABLE" and len(unavailable) < MAX_GUAMIS:
                        backup = info.targetAmfRemoval or info.targetAmfFailure
                        unavailable[_key(guami)] = backup or ""
            return root
    raise ProblemError(404, "SUBSCRIPTION_NOT_FOUND", "There is no such subscription.")


def _key(guami: Guami) -> str:
    return f"{guami.plmnId.plmn}-{guami.amfId[:6].lower()}"
