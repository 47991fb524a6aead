"""The configuration keys that both PCFs have. docs/configuration.md describes each."""

import re
from ipaddress import ip_address
from typing import Annotated, Any, ClassVar, Literal, Self, TypeVar

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from shared.documents.fields import Choice, Duration, Int, Model, PlmnField
from shared.nas.messages import MAX_MESSAGE
from shared.sbi import uris
from shared.store.settings import Address, StoreSettings

SMALLEST_COMMAND = 13


def _listen(text: object) -> Address:
    """A port alone means loopback."""
    if isinstance(text, Address):
        return text
    return Address.parse(re.sub(r"^:?(?=[0-9]+$)", "127.0.0.1:", str(text).strip()))


def _api_root(text: str) -> str:
    if not uris.origin(text) or re.search("[?#{}]", text):
        raise ValueError("must be a URL such as http://127.0.0.1:7778")
    return text.rstrip("/")


Listen = Annotated[Address, BeforeValidator(_listen)]
ApiRoot = Annotated[str, AfterValidator(_api_root)]


class SbiSettings(Model):
    listen: Listen = Address("127.0.0.1", 7777)
    api_root: ApiRoot | None = None
    timeout: Duration = 5.0
    answer_wait: Duration = 2.0

    @property
    def root(self) -> str:
        host, port = self.listen
        return self.api_root or (
            f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
        )

    @model_validator(mode="after")
    def _peers_can_call_back(self) -> Self:
        try:
            everywhere = ip_address(self.listen.host).is_unspecified
        except ValueError:
            everywhere = False
        if everywhere and not self.api_root:
            raise ValueError(f"peers cannot call {self.listen.host}: give api_root as well")
        return self


class AdminSettings(Model):
    listen: Listen = Address("127.0.0.1", 9090)


class AmfSettings(Model):
    api_root: ApiRoot | None = None
    flavor: Choice[Literal["standard", "free5gc", "open5gs"]] = "standard"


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


class Partner(Model):
    plmn: PlmnField
    n2_pc5_multipart: bool = False


P = TypeVar("P", bound=Partner)


def distinct_partners(partners: tuple[P, ...]) -> tuple[P, ...]:
    seen = set()
    for partner in partners:
        if partner.plmn in seen:
            raise ValueError(f"{partner.plmn} is listed twice")
        seen.add(partner.plmn)
    return partners


class Settings(Model):
    SERVICE: ClassVar[str]
    VISITED: ClassVar[bool]

    plmn: PlmnField
    sbi: SbiSettings = SbiSettings()
    admin: AdminSettings = AdminSettings()
    store: StoreSettings = StoreSettings()
    amf: AmfSettings = AmfSettings()
    udr: UdrSettings = UdrSettings()
    delivery: DeliverySettings = DeliverySettings()
    associations: AssociationSettings = AssociationSettings()
    eps_ursp: EpsUrspSettings = EpsUrspSettings()
    log: LogSettings = LogSettings()
    policy: Any = None  # A policy, or the path of its file. shared.policy reads it.

    @property
    def has_udr(self) -> bool:
        return self.udr.enabled and self.udr.api_root is not None
