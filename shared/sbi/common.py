"""Common data types (TS 29.571). A model names what we read, and keeps all else untouched."""

import binascii
import re
from collections.abc import Mapping
from functools import cached_property, lru_cache
from ipaddress import IPv4Address, IPv6Address
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, PlainSerializer, PlainValidator

from shared.plmn import Plmn

Json = dict[str, Any]


class ApiModel(BaseModel):
    model_config = ConfigDict(extra="allow", strict=True, frozen=True)

    # The optional attributes that we can do without, so that a malformed one fails no request.
    DISPENSABLE: ClassVar[frozenset[str]] = frozenset()

    @property
    def dropped(self) -> Mapping[str, str]:
        """What was malformed and has been left out: the reason, by JSON pointer."""
        reasons: Mapping[str, str] = vars(self).get("_dropped", {})
        return reasons

    @cached_property
    def as_stored(self) -> str:
        """Kept, as each step stores the request again. From then on, `iter` yields it too."""
        return self.model_dump_json(exclude_defaults=True)

    def __copy__(self) -> Self:
        """A copy is made in order to be changed."""
        copy = super().__copy__()
        vars(copy).pop("as_stored", None)
        return copy


def _from_base64(value: object) -> bytes:
    if isinstance(value, bytes):
        return value
    if not isinstance(value, str):
        raise ValueError("must be a string in base64")
    try:
        return binascii.a2b_base64(value, strict_mode=True)
    except ValueError as error:
        raise ValueError(f"is not base64: {error}") from None


def to_base64(octets: bytes) -> str:
    return binascii.b2a_base64(octets, newline=False).decode()


def _check_supi(supi: str) -> str:
    if supi.startswith("imsi-") and not re.fullmatch(r"imsi-[0-9]{5,15}", supi):
        raise ValueError("an IMSI has 5 to 15 digits")
    if not supi.isprintable():
        raise ValueError("holds a control character")
    return supi


Bytes = Annotated[bytes, PlainValidator(_from_base64), PlainSerializer(to_base64, return_type=str)]
Supi = Annotated[str, Field(min_length=1, max_length=300), AfterValidator(_check_supi)]
Uri = Annotated[str, Field(min_length=1, max_length=2048)]
Uinteger = Annotated[int, Field(ge=0)]
Cause = Annotated[str, Field(max_length=128)]
SupportedFeatures = Annotated[str, Field(pattern=r"^[A-Fa-f0-9]*$")]
AccessType = Literal["3GPP_ACCESS", "NON_3GPP_ACCESS"]
Ipv4Addr = Annotated[str, AfterValidator(lambda text: str(IPv4Address(text)))]
Ipv6Addr = Annotated[str, AfterValidator(lambda text: str(IPv6Address(text)))]
Fqdn = Annotated[str, Field(pattern=r"^[0-9A-Za-z.-]+$", max_length=253)]

ALTERNATES = ("altNotifIpv4Addrs", "altNotifIpv6Addrs", "altNotifFqdns")
WIRELINE_RAT_TYPES = frozenset({"WIRELINE", "WIRELINE_CABLE", "WIRELINE_BBF"})

_plmn = lru_cache(maxsize=256)(Plmn)  # Each step asks for it, and a new one checks its digits.


def slice_key(sst: int, sd: str | None) -> str:
    """TS 29.571 5.4.4.2. The SD FFFFFF stands for none (TS 23.003 28.4.2)."""
    return f"{sst}-{sd.lower()}" if sd and sd.lower() != "ffffff" else str(sst)


def snssai_of(key: str) -> Json:
    sst, _, sd = key.partition("-")
    return {"sst": int(sst), "sd": sd} if sd else {"sst": int(sst)}


class PlmnIdNid(ApiModel):
    mcc: Annotated[str, Field(pattern=r"^[0-9]{3}$")]
    mnc: Annotated[str, Field(pattern=r"^[0-9]{2,3}$")]

    @property
    def plmn(self) -> Plmn:
        return _plmn(self.mcc, self.mnc)


class Snssai(ApiModel):
    sst: Annotated[int, Field(ge=0, le=255)]
    sd: Annotated[str, Field(pattern=r"^[A-Fa-f0-9]{6}$")] | None = None

    @property
    def key(self) -> str:
        return slice_key(self.sst, self.sd)

    def __str__(self) -> str:
        """The text form of TS 29.571 5.4.4.2. Unlike `key`, it keeps the SD FFFFFF."""
        return f"{self.sst}-{self.sd.lower()}" if self.sd else str(self.sst)


class Guami(ApiModel):
    plmnId: PlmnIdNid
    amfId: str


class Tai(ApiModel):
    plmnId: PlmnIdNid
    tac: str


class AccessLocation(ApiModel):
    tai: Tai | None = None
    n3gppTai: Tai | None = None


class UserLocation(ApiModel):
    nrLocation: AccessLocation | None = None
    eutraLocation: AccessLocation | None = None
    n3gaLocation: AccessLocation | None = None

    @property
    def tai(self) -> tuple[Plmn, str] | None:
        for location in (self.nrLocation, self.eutraLocation, self.n3gaLocation):
            if location and (tai := location.tai or location.n3gppTai):
                return tai.plmnId.plmn, tai.tac.lower()
        return None


class RefToBinaryData(ApiModel):
    contentId: str
