"""TLS in both directions, with one CA for our network and one for each partner (TS 33.501 13.1)."""

import os
import ssl
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding

from shared.config.settings import TlsSettings
from shared.io.core.auth.credential_files import CredentialError, WatchedFiles
from shared.plmn import Plmn


@dataclass(frozen=True, slots=True)
class _Contexts:
    server: ssl.SSLContext | None
    clients: dict[Plmn | None, ssl.SSLContext]
    owners: dict[bytes, set[Plmn | None]]  # By CA certificate.
    certificate: bytes


class Tls:
    """TLS contexts by network, where None is our own. Raises CredentialError."""

    def __init__(
        self,
        settings: TlsSettings,
        partners: Mapping[Plmn, Path] | None = None,
        clock: Callable[[], float] | None = None,
    ) -> None:
        self._settings = settings
        self._clock = clock
        self._listening: ssl.SSLContext | None = None
        self.trust(partners or {})

    def trust(self, partners: Mapping[Plmn, Path]) -> None:
        """Trust these partners' CAs from now on. After a CredentialError, nothing has changed."""
        settings = self._settings
        cas: dict[Plmn | None, Path] = {None: settings.ca} if settings.ca else {}
        cas.update(partners.items())
        files = filter(None, (settings.certificate, settings.key, *cas.values()))
        self._contexts: WatchedFiles[_Contexts] = WatchedFiles(
            files, partial(self._read, cas), self._clock
        )
        self.partners = dict(partners)
        self.asks_for_certificates = bool(settings.certificate and cas)
        # A handshake takes this from the context that listens, and not from the one it changes to.
        if self._listening and (server := self._contexts.get().server):
            self._listening.verify_mode = server.verify_mode

    @property
    def certificate(self) -> bytes:
        """Our own certificate, in DER. Empty if we have none."""
        return self._contexts.get().certificate

    def server(self) -> ssl.SSLContext | None:
        """The server's context. Each handshake uses the certificate files as they are then."""

        def renew(connection: ssl.SSLObject | ssl.SSLSocket, *_: object) -> None:
            connection.context = self._contexts.get().server or connection.context

        context = self._listening = self._contexts.get().server
        if context:
            context.sni_callback = renew
        return context

    def client(self, network: Plmn | None = None) -> ssl.SSLContext:
        """A client context that trusts only that network's CA."""
        clients = self._contexts.get().clients
        return clients.get(network) or clients[None]

    def owners(self, chain: Sequence[bytes]) -> set[Plmn | None]:
        """The networks whose CA issued a chain. The nearest CA counts, as roots may be shared."""
        owners = self._contexts.get().owners
        return next((owners[each] for each in chain if each in owners), set())

    def _read(self, cas: Mapping[Plmn | None, Path]) -> _Contexts:
        trusted = {network: _read_ca(network, path) for network, path in cas.items()}
        owners: dict[bytes, set[Plmn | None]] = {}
        for network, certificates in trusted.items():
            for certificate in certificates:
                owners.setdefault(certificate, set()).add(network)
        clients = {
            network: self._context(ssl.PROTOCOL_TLS_CLIENT, trusted.get(network, []))
            for network in (None, *trusted)
        }
        if None not in trusted:
            clients[None].load_default_certs()
        path = self._settings.certificate
        own = _read_certificates("sbi.tls.certificate", path)[0] if path else b""
        return _Contexts(self._server(list(owners)), clients, owners, own)

    def _server(self, trusted: list[bytes]) -> ssl.SSLContext | None:
        if not self._settings.certificate:
            return None
        context = self._context(ssl.PROTOCOL_TLS_SERVER, trusted)
        context.set_alpn_protocols(["h2", "http/1.1"])
        # A resumed session would not show which CA issued the client's certificate.
        context.options |= ssl.OP_NO_TICKET
        context.num_tickets = 0
        if trusted:
            required = self._settings.require_client_certificate
            context.verify_mode = ssl.CERT_REQUIRED if required else ssl.CERT_OPTIONAL
        return context

    def _context(self, side: int, trusted: list[bytes]) -> ssl.SSLContext:
        settings, context = self._settings, ssl.SSLContext(side)
        context.minimum_version = ssl.TLSVersion.TLSv1_2
        context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN  # A CA need not be a root.
        if trusted:
            context.load_verify_locations(cadata=b"".join(trusted))
        if settings.certificate:
            _load_identity(context, settings.certificate, settings.key)
        if settings.key_log:
            try:
                os.close(os.open(settings.key_log, os.O_CREAT | os.O_WRONLY, 0o600))
                context.keylog_filename = str(settings.key_log)
            except OSError as error:
                raise CredentialError("sbi.tls.key_log", settings.key_log, error) from None
        return context


def _load_identity(context: ssl.SSLContext, certificate: Path, key: Path | None) -> None:
    _read_certificates("sbi.tls.certificate", certificate)
    name = "sbi.tls.key" if key else "sbi.tls.certificate"
    try:
        context.load_cert_chain(certificate, key, password="")  # Never prompt for one.
    except ssl.SSLError:
        reason = "it does not hold the certificate's private key, as unencrypted PEM"
        raise CredentialError(name, key or certificate, reason) from None
    except OSError as error:
        raise CredentialError(name, key or certificate, error) from None


def _read_ca(network: Plmn | None, path: Path) -> list[bytes]:
    return _read_certificates("partners" if network else "sbi.tls.ca", path)


def _read_certificates(key: str, path: Path) -> list[bytes]:
    try:
        certificates = x509.load_pem_x509_certificates(path.read_bytes())
    except OSError as error:
        raise CredentialError(key, path, error) from None
    except ValueError:
        raise CredentialError(key, path, "it holds no PEM certificate") from None
    return [certificate.public_bytes(Encoding.DER) for certificate in certificates]
