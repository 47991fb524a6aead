"""What lets a simulated NF work in a core: tokens, and the way through a SEPP."""

import json
import re
import time
from collections.abc import Callable
from urllib.parse import urlencode
from uuid import NAMESPACE_URL, uuid5

from pcf_testbed.wire.json_body import read_or_empty
from shared.config import uris
from shared.plmn import Plmn
from shared.sbi import headers
from shared.sbi.message import NoAnswerError, Peer, Request, Response, Transport

_SERVICE = re.compile(r"/(n(pcf|amf|udr)-(?!callback)[a-z-]+)/v[0-9]+/")
_ASK_AGAIN = 60  # The life that we give to the lack of a token, in seconds.


class Member:
    """A Transport. `partner` is the network of the targets, if it is not the NF's own.

    `callback_grant` is the scope and NF type of a token for callbacks, which else carry none.
    Without `needs_tokens`, it goes on with none if the NRF issues none at all.
    """

    def __init__(
        self,
        transport: Transport,
        nf_type: str,
        plmn: Plmn,
        *,
        nrf: str | None = None,
        sepp: str | None = None,
        partner: Plmn | None = None,
        clock: Callable[[], float] = time.time,
        callback_grant: tuple[str, str] | None = None,
        needs_tokens: bool = True,
    ) -> None:
        self._transport = transport
        self._nf_type = nf_type
        self._plmn = plmn
        self._nrf = nrf
        self._sepp = sepp
        self._partner = partner
        self._clock = clock
        self._callback_grant = callback_grant
        self._needs_tokens = needs_tokens
        self._tokens: dict[str, tuple[str, float]] = {}  # By scope, with when to renew.

    async def send(self, request: Request, timeout: float) -> Response:
        fields, uri = dict(request.headers), request.uri
        service = _SERVICE.search(uri)
        grant = (service[1], service[2].upper()) if service else self._callback_grant
        if grant and self._nrf and (token := await self._token(*grant, timeout)):
            fields.setdefault("authorization", f"Bearer {token}")
        if self._partner:
            fields.setdefault(headers.ORIGINATING_NETWORK, str(self._plmn))
        if self._partner and self._sepp:
            root = uri[: service.start()] if service else uris.origin(uri)
            fields[headers.TARGET_API_ROOT], uri = root, self._sepp + uri.removeprefix(root)
            if not service:
                fields.setdefault(headers.CALLBACK, "Npcf_UEPolicyControl_UpdateNotify")
        peer = None if self._sepp else Peer("", plmn=self._partner)  # Chooses the CA to trust.
        onward = Request(request.method, uri, fields, request.body, peer)
        return await self._transport.send(onward, timeout)

    async def _token(self, scope: str, target_type: str, timeout: float) -> str:
        if scope in self._tokens and self._clock() < self._tokens[scope][1]:
            return self._tokens[scope][0]
        form = {
            "grant_type": "client_credentials",
            "nfInstanceId": str(uuid5(NAMESPACE_URL, f"{self._nf_type} {self._plmn}")),
            "nfType": self._nf_type,
            "targetNfType": target_type,
            "scope": scope,
        }
        if self._partner:
            form["requesterPlmn"] = json.dumps(headers.plmn_id(self._plmn))
            form["targetPlmn"] = json.dumps(headers.plmn_id(self._partner))
        fields = {"content-type": "application/x-www-form-urlencoded"}
        request = Request("POST", f"{self._nrf}/oauth2/token", fields, urlencode(form).encode())
        response = await self._transport.send(request, timeout)
        body = read_or_empty(response)
        token, life = body.get("access_token"), body.get("expires_in")
        if not isinstance(token, str):
            if self._needs_tokens or body.get("error") == "invalid_scope":
                raise NoAnswerError(f"the NRF answered {response.status}, and gave no token")
            token, life = "", _ASK_AGAIN
        self._tokens[scope] = token, self._clock() + (life / 2 if isinstance(life, int) else 0)
        return token
