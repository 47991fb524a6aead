"""Verifying the access token of a request to us (TS 33.501 13.4.1, TS 29.500 6.7.3)."""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from pathlib import Path

import jwt
from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives.asymmetric.ec import EllipticCurvePublicKey
from cryptography.hazmat.primitives.asymmetric.rsa import RSAPublicKey
from cryptography.hazmat.primitives.serialization import load_pem_public_key
from pydantic import BaseModel, FiniteFloat, ValidationError

from shared.config.settings import Settings
from shared.io.core.auth.credential_files import CredentialError, WatchedFiles
from shared.plmn import Plmn
from shared.sbi.common import PlmnIdNid
from shared.sbi.problem import ProblemError

LEEWAY = 5.0  # Seconds by which the NRF's clock may differ from ours.

_Key = RSAPublicKey | EllipticCurvePublicKey
# The key decides the algorithm. A token's own header never does.
_RSA = ["RS256", "RS384", "RS512", "PS256", "PS384", "PS512"]
_CURVES = {"secp256r1": ["ES256"], "secp384r1": ["ES384"], "secp521r1": ["ES512"]}


class _AccessTokenClaims(BaseModel):
    iss: str
    sub: str
    aud: str | list[str]
    scope: str
    exp: FiniteFloat
    nbf: FiniteFloat | None = None
    consumerPlmnId: PlmnIdNid | None = None
    producerPlmnId: PlmnIdNid | None = None
    producerNfSetId: str | None = None


class TokenVerifier:
    """Raises CredentialError if a key cannot be read."""

    def __init__(self, settings: Settings, clock: Callable[[], float]) -> None:
        self._settings = settings
        self._clock = clock
        paths = settings.oauth2.nrf_keys
        # A consumer repeats its token, so a signature is checked once for each set of keys.
        self._verify = WatchedFiles(
            paths,
            lambda: lru_cache(maxsize=1024)(partial(_verify, [*map(_read_key, paths)])),
            clock,
        )

    def consumer(self, authorization: str, service: str) -> Plmn | None:
        """The network of the token's holder, if it has that optional claim. Raises ProblemError."""
        scheme, _, token = authorization.partition(" ")
        if scheme.lower() != "bearer":
            raise self._refusal(401, service, "An access token is required.")
        try:
            claims = self._verify.get()(token.strip())
            network = self._check(claims)
        except ValueError as error:
            detail = f"The access token {error}."
            raise self._refusal(401, service, detail, ', error="invalid_token"') from None
        if service not in claims.scope.split():
            error_code = f', error="insufficient_scope", scope="{service}"'
            raise self._refusal(403, service, f"The token's scope lacks {service}.", error_code)
        return network

    def _check(self, claims: _AccessTokenClaims) -> Plmn | None:
        settings, now = self._settings, self._clock()
        if now >= claims.exp + LEEWAY:
            raise ValueError("has expired")
        if claims.nbf is not None and now < claims.nbf - LEEWAY:
            raise ValueError("is not valid yet")
        if not self._is_audience(claims.aud):
            raise ValueError("is for another audience")
        if claims.producerNfSetId not in (None, settings.nrf.set_id):
            raise ValueError("is for another NF set")
        consumer = claims.consumerPlmnId.plmn if claims.consumerPlmnId else None
        producer = claims.producerPlmnId.plmn if claims.producerPlmnId else consumer
        if producer not in (None, *settings.plmns):
            raise ValueError(f"is not for a producer in {settings.plmn}")
        return consumer

    def _is_audience(self, audience: str | list[str]) -> bool:
        if audience == "":
            return self._settings.oauth2.allow_empty_audience
        names = [audience] if isinstance(audience, str) else audience
        return any(name == "PCF" or name.lower() == self._settings.instance_id for name in names)

    def _refusal(self, status: int, service: str, detail: str, error: str = "") -> ProblemError:
        challenge = f'Bearer realm="{self._settings.sbi.root}/{service}/v1"{error}'
        return ProblemError(status, None, detail, headers={"www-authenticate": challenge})


def _verify(keys: Sequence[tuple[_Key, list[str]]], token: str) -> _AccessTokenClaims:
    for key, algorithms in keys:
        try:
            payload = jwt.PyJWS().decode(token, key, algorithms)
        except (jwt.PyJWTError, ValueError, RecursionError):
            continue
        try:
            return _AccessTokenClaims.model_validate_json(payload)
        except ValidationError:
            raise ValueError("lacks a claim, or has a malformed one") from None
    raise ValueError("is not signed by the NRF")


def _read_key(path: Path) -> tuple[_Key, list[str]]:
    key: object
    try:
        pem = path.read_bytes()
        is_certificate = b"BEGIN CERTIFICATE" in pem
        key = (
            x509.load_pem_x509_certificate(pem).public_key()
            if is_certificate
            else load_pem_public_key(pem)
        )
    except OSError as error:
        raise CredentialError("oauth2.nrf_keys", path, error) from None
    except (ValueError, UnsupportedAlgorithm):
        key = None
    if isinstance(key, RSAPublicKey):
        return key, _RSA
    if isinstance(key, EllipticCurvePublicKey) and key.curve.name in _CURVES:
        return key, _CURVES[key.curve.name]
    reason = "it is not a PEM certificate or public key, RSA or ECDSA"
    raise CredentialError("oauth2.nrf_keys", path, reason)
