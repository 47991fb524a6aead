"""Access tokens for our own requests: getting, keeping and renewing them (TS 29.510 5.4.2.2)."""

import json
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple
from urllib.parse import urlencode

from pydantic import BaseModel, Field, ValidationError

from shared.config.settings import Settings
from shared.io.core.nrf.pending_queries import PendingQueries
from shared.io.core.routing.router import Router, follow
from shared.io.engine.runtime import Io
from shared.plmn import Plmn
from shared.sbi.headers import plmn_id
from shared.sbi.message import NoAnswerError, NotSentError, Peer, Request, Response
from shared.step.step import Note

RENEW_AT = 0.8  # A token is renewed after this share of its lifetime.
PAUSE = 1.0  # Between two requests for the same token.


class Grant(NamedTuple):
    scope: str
    nf_type: str
    plmn: Plmn | None = None


class _AccessTokenRsp(BaseModel):
    access_token: str = Field(pattern=r"^[!-~]+$")
    expires_in: int = Field(default=60, gt=0, lt=2**32)


class _AccessTokenErr(BaseModel):
    error: str = Field(max_length=64)


@dataclass(slots=True)
class _CachedToken:
    token: str = field(default="", repr=False)
    expires: float = float("-inf")
    ask_after: float = float("-inf")
    obtained: float = float("-inf")


class Tokens:
    def __init__(self, settings: Settings, router: Router, io: Io) -> None:
        self._settings = settings
        self._router = router
        self._io = io
        self._cache: dict[Grant, _CachedToken] = {}
        self.pending: PendingQueries[str] = PendingQueries()

    async def get(self, grant: Grant, wait: float) -> str:
        """A token that is still valid serves while its successor is fetched."""
        kept, now = self._cache.setdefault(grant, _CachedToken()), self._io.clock()
        ask = partial(self._ask, grant, kept)
        if now < kept.expires:
            if now >= kept.ask_after:
                with suppress(NotSentError):
                    await self.pending.join(grant, ask, 0)
            return kept.token
        if now < kept.ask_after and grant not in self.pending:
            raise NotSentError(f"the NRF has just given no token for {grant.scope}")
        return await self.pending.join(grant, ask, wait)

    def refused(self, grant: Grant, token: str) -> bool:
        """A producer has answered 401. Return whether another token is worth a try."""
        kept, now = self._cache[grant], self._io.clock()
        if kept.token == token:
            if now < kept.obtained + PAUSE:
                return False
            kept.expires = kept.ask_after = now
        return True

    async def _ask(self, grant: Grant, kept: _CachedToken) -> str:
        asked = self._io.clock()
        kept.ask_after = asked + PAUSE
        try:
            send = partial(self._router.send, timeout=self._settings.sbi.timeout)
            answer = _read(await follow(send, self._request(grant)))
        except NoAnswerError as error:
            fields = {"scope": grant.scope, "reason": str(error)}
            self._io.report(Note("token_unavailable", True, fields))
            raise
        kept.token, kept.obtained = answer.access_token, self._io.clock()
        kept.expires = asked + answer.expires_in
        kept.ask_after = asked + answer.expires_in * RENEW_AT
        return kept.token

    def _request(self, grant: Grant) -> Request:
        form = {
            "grant_type": "client_credentials",
            "nfInstanceId": self._settings.instance_id,
            "nfType": "PCF",
            "targetNfType": grant.nf_type,
            "scope": grant.scope,
        }
        if grant.plmn:
            for name, plmn in (("requesterPlmn", self._settings.plmn), ("targetPlmn", grant.plmn)):
                form[name] = json.dumps(plmn_id(plmn), separators=(",", ":"))
        headers = {"content-type": "application/x-www-form-urlencoded"}
        uri = f"{self._settings.nrf.api_root}/oauth2/token"
        return Request("POST", uri, headers, urlencode(form).encode(), Peer("NRF"))


def with_token(request: Request, token: str) -> Request:
    headers = {**request.headers, "authorization": f"Bearer {token}"}
    return Request(request.method, request.uri, headers, request.body, request.peer)


def _read(response: Response) -> _AccessTokenRsp:
    """No message quotes the body, which may hold a token."""
    with suppress(ValidationError):
        if response.ok:
            return _AccessTokenRsp.model_validate_json(response.body)
        error = _AccessTokenErr.model_validate_json(response.body).error
        raise NoAnswerError(f"the NRF answered {response.status} {error}")
    raise NoAnswerError(f"the NRF answered {response.status} without a usable token")
