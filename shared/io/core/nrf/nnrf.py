"""Requests to the NRF's management and discovery services."""

from shared.config import uris
from shared.config.settings import Settings
from shared.io.core.nrf.tokens import Grant, Tokens, with_token
from shared.io.core.routing.router import Router, follow
from shared.sbi.message import JSON, PROBLEM_JSON, Peer, Request, Response


class Nrf:
    """Most NRFs want no token for their own services, so one is sent only after a 401."""

    def __init__(self, settings: Settings, router: Router, tokens: Tokens) -> None:
        self._root = settings.nrf.api_root or ""
        self._timeout = settings.sbi.timeout
        self._may_get_tokens = settings.oauth2.get_tokens
        self._router = router
        self._tokens = tokens
        self._wants_token: set[tuple[str, str]] = set()  # By service and method.

    async def call(
        self, method: str, service: str, path: str, body: bytes = b"", content_type: str = JSON
    ) -> Response:
        """Raises NoAnswerError."""
        headers = {"accept": f"{JSON}, {PROBLEM_JSON}"}
        if body:
            headers["content-type"] = content_type
        uri = f"{self._root}/{service}/v1{path}"
        grant, operation = Grant(service, "NRF"), (service, method)

        async def send(request: Request) -> Response:
            is_ours = uris.endpoint(request.uri) == uris.endpoint(self._root)
            if not (is_ours and operation in self._wants_token):
                response = await self._router.send(request, self._timeout)
                if response.status != 401 or not (is_ours and self._may_get_tokens):
                    return response
                self._wants_token.add(operation)
            token = await self._tokens.get(grant, self._timeout)
            response = await self._router.send(with_token(request, token), self._timeout)
            if response.status == 401:
                self._tokens.refused(grant, token)
            return response

        return await follow(send, Request(method, uri, headers, body, Peer("NRF", service)))
