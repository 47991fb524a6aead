"""NFStatusSubscribe: the NRF tells us when its answers are out of date (TS 29.510 5.2.2.5)."""

import asyncio
import json
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, datetime
from functools import partial
from hmac import compare_digest
from urllib.parse import quote

from pydantic import AwareDatetime, ValidationError

from shared.config.settings import Settings
from shared.io.core.nrf.instance_state import InstanceState, NfSubscription, SharedState
from shared.io.core.nrf.nnrf import Nrf
from shared.io.core.nrf.producers import Lenient
from shared.io.engine.runtime import Io
from shared.sbi.message import Call, NoAnswerError, Response
from shared.sbi.problem import ProblemError
from shared.step.step import Note

CALLBACK = "/npcf-callback/v1/nf-status/{id}"
LIFETIME = 3600.0  # The validity that we propose. The NRF decides.
EARLY = 0.9  # A subscription is replaced after this share of its lifetime.
RETRY = 60.0

_SERVICE = "nnrf-nfm"


class _SubscriptionData(Lenient):
    subscriptionId: str = ""
    validityTime: AwareDatetime | None = None


class NfStatus:
    """One replica subscribes, any may be notified, and all learn of it from the shared state."""

    def __init__(self, settings: Settings, nrf: Nrf, state: SharedState, io: Io) -> None:
        self._settings = settings
        self._nrf = nrf
        self._state = state
        self._io = io
        self._seen: dict[str, str] = {}

    def changed_nf_types(self) -> list[str]:
        """The NF types for which the NRF has notified a change since the last call."""
        seen = self._seen
        self._seen = {nf_type: each.last_change for nf_type, each in self._state.last.nfs.items()}
        return [name for name, change in self._seen.items() if change != seen.get(name, "")]

    async def notified(self, call: Call) -> None:
        """The body is not read: whatever has changed, discovery is asked again."""
        change = self._io.random(8).hex()
        nf_type = await self._state.change(partial(_take, call.params["id"], change))
        self._io.report(Note("nf_status_changed", False, {"nf_type": nf_type}))

    async def renew(self, nf_types: Iterable[str], *, are_lost: bool) -> None:
        """Have a live subscription for each type. `are_lost` says that the NRF has restarted."""
        now = self._io.clock()

        def is_due(state: InstanceState, nf_type: str) -> bool:
            return are_lost or nf_type not in state.nfs or now >= state.nfs[nf_type].ends

        known = {*nf_types, *self._state.last.nfs}
        due = [nf_type for nf_type in sorted(known) if is_due(self._state.last, nf_type)]
        if not due:
            return
        callback_ids = {nf_type: self._io.random(16).hex() for nf_type in due}

        def claim(state: InstanceState) -> list[str]:
            ours = [nf_type for nf_type in due if is_due(state, nf_type)]
            for nf_type in ours:
                state.nfs.setdefault(nf_type, NfSubscription(callback_ids[nf_type]))
                state.nfs[nf_type].ends = now + RETRY
            return ours

        await asyncio.gather(*map(self._subscribe, await self._state.change(claim)))

    async def unsubscribe(self, subscriptions: Iterable[NfSubscription]) -> None:
        for subscription in subscriptions:
            if subscription.id:
                with suppress(NoAnswerError):
                    path = f"/subscriptions/{quote(subscription.id, safe='')}"
                    await self._nrf.call("DELETE", _SERVICE, path)

    async def _subscribe(self, nf_type: str) -> None:
        """Create the new subscription before deleting the old, so that no change is missed."""
        old, now = self._state.last.nfs[nf_type], self._io.clock()
        until = datetime.fromtimestamp(now + LIFETIME, UTC)
        body = {
            "nfStatusNotificationUri": self._settings.sbi.root
            + CALLBACK.format(id=old.callback_id),
            "reqNfInstanceId": self._settings.instance_id,
            "reqNfType": "PCF",
            "subscrCond": {"nfType": nf_type},
            "validityTime": f"{until:%Y-%m-%dT%H:%M:%SZ}",
        }
        try:
            response = await self._nrf.call(
                "POST", _SERVICE, "/subscriptions", json.dumps(body).encode()
            )
        except NoAnswerError:
            return
        dropped: list[str] = []
        created = _created(response, dropped)
        fields = {"nf_type": nf_type, "status": response.status}
        if dropped:
            fields["dropped"] = "; ".join(dropped)
        self._io.report(Note("nf_status_subscription", False, fields))
        if response.status in (429, 500, 502, 503, 504):
            return
        granted = min(created.validityTime or until, until).timestamp() - now

        def keep(state: InstanceState) -> None:
            if subscription := state.nfs.get(nf_type):
                subscription.id = created.subscriptionId
                subscription.ends = now + max(granted * EARLY, RETRY / 6)

        await self._state.change(keep)
        if old.id != created.subscriptionId:
            await self.unsubscribe([old])


def _created(response: Response, dropped: list[str]) -> _SubscriptionData:
    created = _SubscriptionData()
    if response.ok:
        with suppress(ValidationError):
            created = _SubscriptionData.model_validate_json(response.body, context=dropped)
        in_location = response.headers.get("location", "").rpartition("/")[2]
        created.subscriptionId = created.subscriptionId or in_location
    return created


def _take(callback_id: str, change: str, state: InstanceState) -> str:
    for nf_type, subscription in state.nfs.items():
        if compare_digest(subscription.callback_id.encode(), callback_id.encode(errors="replace")):
            subscription.last_change = change
            return nf_type
    raise ProblemError(404, "SUBSCRIPTION_NOT_FOUND", "There is no such subscription.")
