"""The configuration keys that both PCFs have. docs/configuration.md describes each."""

import re
from collections.abc import Mapping, Sequence
from functools import cached_property
from hashlib import blake2b
from ipaddress import ip_address
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self, TypeVar
from uuid import UUID

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainValidator,
    PrivateAttr,
    ValidationInfo,
    field_validator,
    model_validator,
)

from shared.config import uris
from shared.config.fields import Choice, Duration, Int, Model, OneOrMany, PlmnField
from shared.config.hosts import HostPattern, IpAddress, is_loopback, is_wildcard
from shared.config.store_settings import Address, PemFiles, StoreSettings
from shared.nas.messages import MAX_MESSAGE
from shared.plmn import Plmn

SMALLEST_COMMAND = 13


def _listen(text: object) -> Address:
    """A port alone means loopback."""
    if isinstance(text, Address):
        return text
    return Address.parse(re.sub(r"^:?(?=[0-9]+$)", "127.0.0.1:", str(text).strip()))


def _api_root(text: str) -> str:
    if not 0 < uris.endpoint(text)[2] < 65536 or re.search("[?#{}]", text):
        raise ValueError("must be a URL such as http://127.0.0.1:7778")
    if re.search("/n[a-z]+-[a-z-]+/v[0-9]+(/|$)", text):
        raise ValueError("an apiRoot ends before the API's name and version")
    return text.rstrip("/")


def _address(text: object) -> IpAddress:
    try:
        return ip_address(str(text))
    except ValueError:
        raise ValueError("must be an IP address such as 192.0.2.7") from None


def _certificate_name(written: object) -> HostPattern:
    pattern = HostPattern.parse(written)
    if pattern.port:
        raise ValueError("a name in a certificate has no port")
    return pattern


def check_token(text: str) -> str:
    """The message does not quote it."""
    if not re.fullmatch("[!-~]{8,}", text):
        raise ValueError("a token has 8 or more ASCII characters, and no spaces")
    return text


Listen = Annotated[Address, BeforeValidator(_listen)]
ApiRoot = Annotated[str, AfterValidator(_api_root)]
CertificateNames = OneOrMany[Annotated[HostPattern, PlainValidator(_certificate_name)]]


class TlsSettings(PemFiles):
    """A certificate makes the SBI port TLS only. `ca` is our network's, else the system's."""

    require_client_certificate: bool = True  # Once there is a CA to check it against.
    key_log: Path | None = None


def _ping_interval(seconds: float) -> float:
    if seconds < 60:
        raise ValueError("must be at least 60s (TS 29.500 5.2.6)")
    return seconds


class SbiSettings(Model):
    listen: Listen = Address("127.0.0.1", 7777)
    api_root: ApiRoot | None = None
    timeout: Duration = 5.0
    answer_wait: Duration = 2.0
    max_connections: Annotated[Int, Field(ge=1, le=1_000_000)] = 512
    partner_share: Annotated[Int, Field(ge=1)] = 24
    ping_interval: Annotated[Duration, AfterValidator(_ping_interval)] = 60.0
    tls: TlsSettings = TlsSettings()
    allow: OneOrMany[Annotated[HostPattern, PlainValidator(HostPattern.parse)]] = ()
    refuse_late_requests: bool = True

    @property
    def root(self) -> str:
        host, port = self.listen
        scheme = "https" if self.tls.certificate else "http"
        return self.api_root or (
            f"{scheme}://[{host}]:{port}" if ":" in host else f"{scheme}://{host}:{port}"
        )

    @model_validator(mode="after")
    def _peers_can_call_back(self) -> Self:
        if is_wildcard(self.listen.host) and not self.api_root:
            raise ValueError(f"peers cannot call {self.listen.host}: give api_root as well")
        return self


class AdminSettings(Model):
    listen: Listen = Address("127.0.0.1", 9090)
    token: Annotated[str, AfterValidator(check_token)] | None = Field(default=None, repr=False)
    token_file: Path | None = None

    @model_validator(mode="after")
    def _is_not_open_to_all(self) -> Self:
        if self.token and self.token_file:
            raise ValueError("give only one of token and token_file")
        if not (self.token or self.token_file or is_loopback(self.listen.host)):
            raise ValueError(f"to listen on {self.listen.host}, give token or token_file as well")
        return self


class AmfSettings(Model):
    api_root: ApiRoot | None = None
    flavor: Choice[Literal["standard", "free5gc", "open5gs"]] = "standard"


class NrfSettings(Model):
    api_root: ApiRoot | None = None
    instance_id: UUID | None = None
    set_id: Annotated[str, Field(pattern=r"^[0-9A-Za-z.-]+$")] | None = None
    priority: Annotated[Int, Field(ge=0, le=65535)] = 0
    capacity: Annotated[Int, Field(ge=0, le=65535)] = 100
    locality: Annotated[str, Field(min_length=1)] | None = None
    # None stands for those that the host of sbi.api_root resolves to.
    addresses: OneOrMany[Annotated[IpAddress, PlainValidator(_address)]] | None = None


class ScpSettings(Model):
    api_root: ApiRoot | None = None
    delegated_discovery: bool = False
    unnamed_is_foreign: bool = False  # For an SCP that names our network on our own NFs' requests.
    certificate_names: CertificateNames = ()

    @model_validator(mode="after")
    def _has_someone_to_delegate_to(self) -> Self:
        if self.delegated_discovery and not self.api_root:
            raise ValueError("delegated_discovery needs api_root")
        return self


class SeppSettings(Model):
    api_root: ApiRoot | None = None
    certificate_names: CertificateNames = ()


class SiblingSettings(Model):
    """The other PCF of this network: `hpcf` for `vpcf`, and the reverse."""

    api_root: ApiRoot | None = None


class OAuth2Settings(Model):
    get_tokens: bool = False
    nrf_keys: OneOrMany[Path] = ()  # With one, every service request needs a token.
    allow_empty_audience: bool = False  # free5GC's NRF issues such tokens.


class UdrSettings(Model):
    """With no `api_root`, the NRF finds the UDR. With neither, there is none."""

    enabled: bool = True
    api_root: ApiRoot | None = None
    version: Choice[Literal["v1", "v2"]] = "v2"


class DeliverySettings(Model):
    size_limit: Annotated[Int, Field(ge=SMALLEST_COMMAND, le=MAX_MESSAGE)] = 2000
    section_limit: Annotated[Int, Field(ge=SMALLEST_COMMAND, le=MAX_MESSAGE)] = 900
    t3501: Duration = 8.0
    reject_retries: Annotated[Int, Field(ge=0, le=100)] = 2
    slow_retry: Duration = 60.0
    remember: Duration = 30 * 86400.0
    rollout_rate: Annotated[Int, Field(ge=1)] = 200

    @property
    def window(self) -> float:
        """So long may a UE answer a PTI with its old answer (TS 24.501 D.2.1.6)."""
        return 5 * self.t3501


class AssociationSettings(Model):
    idle_timeout: Duration = 7 * 86400.0


class EpsUrspSettings(Model):
    enabled: bool = False
    wait: Duration = 2.0


class LogSettings(Model):
    level: Choice[Literal["debug", "info", "warning", "error"]] = "info"
    format: Choice[Literal["auto", "console", "json"]] = "auto"
    mask_supi: bool = False


class Network(Model):
    """An operator's network, which may have several PLMN IDs."""

    plmns: OneOrMany[PlmnField] = Field(alias="plmn")

    @property
    def plmn(self) -> Plmn:
        """The first ID, which stands for the network where only one can."""
        return self.plmns[0]

    def plmn_of(self, supi: str) -> Plmn | None:
        """The ID that issued the SUPI. An IMSI does not show its MNC's length: the longer wins."""
        found = None
        for plmn in self.plmns:
            if plmn.issued(supi) and (not found or len(plmn.mnc) > len(found.mnc)):
                found = plmn
        return found

    @field_validator("plmns")
    @classmethod
    def _are_distinct(cls, plmns: tuple[Plmn, ...]) -> tuple[Plmn, ...]:
        if not plmns:
            raise ValueError("give at least one PLMN ID, such as 001-01")
        _require_distinct(plmns)
        return plmns


def _partner_name(text: str) -> str:
    if not (0 < len(text) <= 64 and text.isprintable() and text == text.strip()):
        raise ValueError("a name has 1 to 64 printable characters, and no space at either end")
    return text


class Partner(Network):
    name: Annotated[str, AfterValidator(_partner_name)] | None = None
    ca: Path | None = None

    @property
    def label(self) -> str:
        """What logs, metrics and the admin API call it."""
        return self.name or str(self.plmn)


P = TypeVar("P", bound=Partner)


def distinct_partners(partners: tuple[P, ...]) -> tuple[P, ...]:
    _require_distinct([plmn for partner in partners for plmn in partner.plmns])
    _require_distinct([partner.label for partner in partners])
    return partners


def _require_distinct(values: Sequence[object]) -> None:
    seen = set()
    for value in values:
        if value in seen:
            raise ValueError(f"{value} is listed twice")
        seen.add(value)


class Settings(Network):
    """A reload replaces `partners` in place, so look a partner up each time, and keep none."""

    SERVICE: ClassVar[str]
    VISITED: ClassVar[bool]  # For the policy compiler: a visited network's policy has no URSP.
    AM_FEATURES: ClassVar[int]  # Of TS 29.507 5.8.

    sbi: SbiSettings = SbiSettings()
    admin: AdminSettings = AdminSettings()
    store: StoreSettings = StoreSettings()
    nrf: NrfSettings = NrfSettings()
    scp: ScpSettings = ScpSettings()
    sepp: SeppSettings = SeppSettings()
    sibling: SiblingSettings = SiblingSettings()
    oauth2: OAuth2Settings = OAuth2Settings()
    partners: tuple[Partner, ...] = ()
    amf: AmfSettings = AmfSettings()
    udr: UdrSettings = UdrSettings()
    delivery: DeliverySettings = DeliverySettings()
    associations: AssociationSettings = AssociationSettings()
    eps_ursp: EpsUrspSettings = EpsUrspSettings()
    log: LogSettings = LogSettings()
    policy: Any = None  # A policy, or the path of its file. shared.policy reads it.

    _removed: frozenset[Plmn] = PrivateAttr(frozenset())

    @cached_property
    def partners_by_digits(self) -> Mapping[str, Partner]:
        """An operator has hundreds, and each step looks one up."""
        return {plmn.mcc + plmn.mnc: each for each in self.partners for plmn in each.plmns}

    def partner(self, plmn: Plmn | None) -> Partner | None:
        """The partner that has this PLMN ID."""
        return self.partners_by_digits.get(plmn.mcc + plmn.mnc) if plmn else None

    def ids_of(self, plmn: Plmn) -> tuple[Plmn, ...]:
        """All the PLMN IDs of the network that has this one, be it ours or another."""
        network = self if plmn in self.plmns else self.partner(plmn)
        return network.plmns if network else (plmn,)

    def label_of(self, plmn: Plmn) -> str:
        partner = self.partner(plmn)
        return partner.label if partner else str(plmn)

    def was_removed(self, plmn: Plmn) -> bool:
        """Whether a reload has taken the ID away. One that we merely do not know was not."""
        return not self.partner(plmn) and plmn in self._removed

    def replace_partners(self, partners: tuple[Partner, ...], removed: frozenset[Plmn]) -> None:
        """The only change that settings undergo. It is made between steps."""
        vars(self)["partners"], self._removed = partners, removed
        vars(self).pop("partners_by_digits", None)

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        copy = super().model_copy(update=update, deep=deep)
        vars(copy).pop("partners_by_digits", None)  # The copy may have other partners.
        return copy

    @property
    def has_udr(self) -> bool:
        return self.udr.enabled and (self.udr.api_root is not None or self.can_discover)

    @property
    def can_discover(self) -> bool:
        return self.nrf.api_root is not None or self.scp.delegated_discovery

    @property
    def instance_id(self) -> str:
        """The same at every replica and after a restart. It has to look like a version 4 UUID."""
        seed = blake2b(f"{self.SERVICE} {self.plmn} {self.sbi.root}".encode(), digest_size=16)
        return str(self.nrf.instance_id or UUID(bytes=seed.digest(), version=4))

    def partner_root(self, plmn: Plmn | None) -> str | None:
        """The apiRoot of that partner's PCF, if it is configured."""
        return None

    def may_serve(self, supi: str) -> bool:
        """False if the configuration alone shows that the subscriber is not this PCF's."""
        return True

    @property
    def served_networks(self) -> list[Plmn]:
        """Whose subscribers this PCF serves."""
        return list(self.plmns)

    def udr_query(self, supi: str) -> dict[str, str]:
        """How the NRF finds the UDR for a subscriber."""
        return {"supi": supi}

    def gets_tokens_for(self, network: Plmn | None) -> bool:
        """None is our own."""
        return self.oauth2.get_tokens

    @field_validator("sibling")
    @classmethod
    def _is_another_pcf(cls, sibling: SiblingSettings, info: ValidationInfo) -> SiblingSettings:
        if (sbi := info.data.get("sbi")) and sibling.api_root == sbi.root:
            raise ValueError("api_root is this PCF's own; give that of the other PCF")
        return sibling

    @model_validator(mode="after")
    def _tokens_have_a_source(self) -> Self:
        networks = (None, *(partner.plmn for partner in self.partners))
        if any(map(self.gets_tokens_for, networks)) and not self.nrf.api_root:
            raise ValueError("get_tokens needs nrf.api_root")
        return self
