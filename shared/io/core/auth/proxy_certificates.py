"""Telling the certificates of our SEPP and SCP from those of our other NFs, under the same CA."""

import re
from collections.abc import Iterable
from enum import StrEnum
from functools import lru_cache

from cryptography import x509

from shared.config import uris
from shared.config.hosts import is_loopback, literal
from shared.config.settings import Settings
from shared.plmn import Plmn
from shared.sbi.headers import domain

_NF_TYPES = x509.ObjectIdentifier("1.3.6.1.5.5.7.1.34")  # RFC 9310
_CONSUMER_LABEL = re.compile(r"(?:^|\.)(?:amf|udr)[-0-9]*(?:\.|$)")


class Proxy(StrEnum):
    SEPP = "SEPP"
    SCP = "SCP"


class ProxyCertificates:
    def __init__(self, settings: Settings) -> None:
        self._plmns = settings.plmns
        sepp, scp = settings.sepp, settings.scp
        self._listed = {Proxy.SEPP: sepp.certificate_names, Proxy.SCP: scp.certificate_names}
        hosts = {Proxy.SEPP: _host(sepp.api_root), Proxy.SCP: _host(scp.api_root)}
        others = (settings.sbi, settings.nrf, settings.amf, settings.udr, settings.sibling)
        in_use = [*hosts.values(), *(_host(each.api_root) for each in others)]
        # A host that several NFs share says nothing about which of them holds a certificate.
        self._hosts = {
            proxy: host
            for proxy, host in hosts.items()
            if host and in_use.count(host) == 1 and not is_loopback(host)
        }
        self.holder = lru_cache(maxsize=256)(self._holder)

    def _holder(self, certificate: bytes, own: bytes) -> Proxy | None:
        """The proxy that holds a certificate of our CA, if any. `own` is this PCF's. Both DER."""
        names, nf_types = _read(certificate)
        for proxy, patterns in self._listed.items():
            if any(pattern.matches(name, 0) for pattern in patterns for name in names):
                return proxy
        # A lab may give one certificate to all its NFs, or some names to all its certificates.
        if certificate == own or any(map(_CONSUMER_LABEL.search, names)):
            return None
        names -= _read(own)[0]
        for proxy in Proxy:
            is_usual = any(_has_usual_name(names, proxy, plmn) for plmn in self._plmns)
            is_named = is_usual or self._hosts.get(proxy) in names
            if not self._listed[proxy] and (nf_types == {proxy} if nf_types else is_named):
                return proxy
        return None


def _has_usual_name(names: Iterable[str], proxy: Proxy, plmn: Plmn) -> bool:
    """Such as sepp001.sepp.5gc.mnc045.mcc123.3gppnetwork.org (TS 29.500 5.2.3.2.15)."""
    usual = rf"(?:^|\.){proxy.lower()}[-0-9]*\.5gc\.{re.escape(domain(plmn))}$"
    return any(re.search(usual, name) for name in names)


def _host(api_root: str | None) -> str:
    host = uris.endpoint(api_root or "")[1]
    return str(literal(host) or host)


def _read(der: bytes) -> tuple[set[str], set[str]]:
    """A certificate's host names and addresses, and the NF types that it states."""
    names: set[str] = set()
    nf_types: set[str] = set()
    try:
        certificate = x509.load_der_x509_certificate(der)
        extensions = [extension.value for extension in certificate.extensions]
        common_names = certificate.subject.get_attributes_for_oid(x509.NameOID.COMMON_NAME)
    except (ValueError, x509.DuplicateExtension, x509.UnsupportedGeneralNameType):
        return names, nf_types
    for extension in extensions:
        if isinstance(extension, x509.SubjectAlternativeName):
            names.update(extension.get_values_for_type(x509.DNSName))
            names.update(map(str, extension.get_values_for_type(x509.IPAddress)))
        elif isinstance(extension, x509.UnrecognizedExtension) and extension.oid == _NF_TYPES:
            nf_types = _ia5_strings(extension.value)
    names = names or {str(each.value) for each in common_names}
    return {name.lower().removesuffix(".") for name in names}, nf_types


def _ia5_strings(sequence: bytes) -> set[str]:
    """The strings in a DER SEQUENCE. An NF type is short, so its length takes one octet."""
    length = int.from_bytes(sequence[1:2])
    rest, strings = sequence[2 + (length & 0x7F if length & 0x80 else 0) :], set()
    while len(rest) >= 2:
        strings.add(rest[2 : 2 + rest[1]].decode("ascii", "replace"))
        rest = rest[2 + rest[1] :]
    return strings
