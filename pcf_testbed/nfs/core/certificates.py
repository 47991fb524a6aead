"""A trial's keys: for each network a CA, a certificate for each NF, and the NRF's token key."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import trustme
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec

from shared.config.settings import TlsSettings
from shared.io.core.auth.tls import Tls
from shared.plmn import Plmn
from shared.sbi.headers import domain

FUNCTIONS = ("pcf", "amf", "nrf", "udr", "scp", "sepp", "af")

_LOOPBACK = ("localhost", "127.0.0.1", "::1")


def fqdn(function: str, plmn: Plmn) -> str:
    return f"{function}.5gc.{domain(plmn)}"


@dataclass(frozen=True, slots=True)
class Certificates:
    """The files in `folder`, which has one folder for each network."""

    folder: Path

    def ca(self, plmn: Plmn) -> Path:
        return self._file(plmn, "ca.crt")

    def token_key(self, plmn: Plmn) -> Path:
        return self._file(plmn, "token.key")

    def token_public_key(self, plmn: Plmn) -> Path:
        return self._file(plmn, "token.pub")

    def keys(self, function: str, plmn: Plmn) -> dict[str, str]:
        """As `sbi.tls` has them."""
        return {
            "certificate": str(self._file(plmn, f"{function}.crt")),
            "key": str(self._file(plmn, f"{function}.key")),
            "ca": str(self.ca(plmn)),
        }

    def tls(self, function: str, plmn: Plmn, partners: Iterable[Plmn] = (), **keys: bool) -> Tls:
        """`keys` are further ones of `sbi.tls`. Raises CredentialError."""
        settings = TlsSettings.model_validate(self.keys(function, plmn) | keys)
        return Tls(settings, {partner: self.ca(partner) for partner in partners})

    def make(self, plmn: Plmn, names: Sequence[str] = ()) -> bool:
        """Return False, and change nothing, if the network has its CA. The CA's key is dropped."""
        if self.ca(plmn).exists():
            return False
        ca = trustme.CA(organization_name=f"Trial network {plmn}", organization_unit_name="CA")
        leaves = {
            function: ca.issue_cert(fqdn(function, plmn), *_LOOPBACK, *names, common_name=function)
            for function in FUNCTIONS
        }
        self.ca(plmn).parent.mkdir(parents=True, exist_ok=True)
        for function, leaf in leaves.items():
            self._file(plmn, f"{function}.crt").write_bytes(leaf.cert_chain_pems[0].bytes())
            _write_secret(self._file(plmn, f"{function}.key"), leaf.private_key_pem.bytes())
        key, pem = ec.generate_private_key(ec.SECP256R1()), serialization.Encoding.PEM
        private = serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
        _write_secret(self.token_key(plmn), key.private_bytes(pem, *private))
        public = key.public_key().public_bytes(pem, serialization.PublicFormat.SubjectPublicKeyInfo)
        self.token_public_key(plmn).write_bytes(public)
        self.ca(plmn).write_bytes(ca.cert_pem.bytes())  # Last, as it marks the set as whole.
        return True

    def _file(self, plmn: Plmn, name: str) -> Path:
        return self.folder / str(plmn) / name


def _write_secret(path: Path, pem: bytes) -> None:
    path.touch(0o600)
    path.write_bytes(pem)
