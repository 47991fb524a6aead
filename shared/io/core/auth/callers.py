"""Whose request it is. Token, header and certificate must agree, and none widens another."""

import re
from collections.abc import Sequence

from shared.config.settings import Settings
from shared.io.core.auth.claims import Verifier
from shared.io.core.auth.proxy_certificates import Proxy, ProxyCertificates
from shared.io.core.auth.tls import Tls
from shared.plmn import Caller, Foreign, Plmn
from shared.sbi import headers
from shared.sbi.message import Call
from shared.sbi.problem import ProblemError

_VIA_SEPP = re.compile(r"(?:^|,)\s*\S+\s+SEPP-")  # TS 29.500 table 5.2.2.2-2


class Callers:
    def __init__(self, settings: Settings, tls: Tls | None, verifier: Verifier | None) -> None:
        self._settings = settings
        self._tls = tls if tls and tls.asks_for_certificates else None
        self._verifier = verifier
        self._proxies = ProxyCertificates(settings)

    def identify(self, call: Call, service: str | None) -> Caller:
        """`service` is None for a callback, which carries no token. Raises ProblemError."""
        fields, own = call.request.headers, self._settings.plmn
        verifier = self._verifier if service else None
        in_token = None
        if verifier and service:
            in_token = verifier.consumer(fields.get("authorization", ""), service)
        named = _agreed(in_token, fields.get(headers.ORIGINATING_NETWORK))
        owners = self._owners(call.certificates)
        if owners and None not in owners:
            return _partner(named, owners)
        proxy = None
        if self._tls and owners:
            proxy = self._proxies.holder(call.certificates[0], self._tls.certificate)
        if proxy is Proxy.SEPP or _VIA_SEPP.search(fields.get("via", "")):
            if named == own:
                raise _impostor(f"The request came through a SEPP, so it is not one of {own}.")
            return named or Foreign.UNNAMED
        if proxy is Proxy.SCP:  # It passes on our own NFs' requests and our SEPP's alike.
            return named
        if not named:
            return own if verifier or owners == {None} else None
        # While the SEPP's certificate is not listed, any of our CA may be it. But a token that
        # names no network is taken for a partner's only on the word of a proxy that we know.
        needs_proxy = self._settings.sepp.certificate_names or (verifier and not in_token)
        if owners and named != own and named not in owners and needs_proxy:
            raise _impostor(
                f"The request is of {named}, but its certificate is not known as our SEPP's or"
                " SCP's (sepp.certificate_names, scp.certificate_names)."
            )
        return named

    def _owners(self, chain: Sequence[bytes]) -> set[Plmn | None]:
        if not self._tls or not (chain or self._settings.sbi.tls.require_client_certificate):
            return set()
        if owners := self._tls.owners(chain):
            return owners
        raise _impostor("No CA that is trusted now has vouched for this connection.")


def _agreed(in_token: Plmn | None, header: str | None) -> Plmn | None:
    if header is None:
        return in_token
    originating = headers.read_network(header)
    if not originating:
        detail = "3gpp-Sbi-Originating-Network-Id is malformed."
        raise ProblemError(400, "INVALID_MSG_FORMAT", detail)
    if in_token not in (None, originating):
        raise _impostor(f"The token is of {in_token}, and the request from {originating}.")
    return originating


def _partner(named: Plmn | None, owners: set[Plmn | None]) -> Plmn | None:
    """A partner's CA vouches for that partner alone."""
    if named and named not in owners:
        raise _impostor(f"The certificate is not one of {named}.")
    if not named and len(owners) > 1:
        raise _impostor("Several networks share this CA, and the request names none of them.")
    return named or next(iter(owners))


def _impostor(detail: str) -> ProblemError:
    return ProblemError(403, None, detail)
