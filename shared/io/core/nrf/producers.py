"""What a SearchResult says of the producers of one service (TS 29.510 6.2.6.2)."""

import json
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from hashlib import blake2b
from typing import Any, ClassVar

from pydantic import (
    BaseModel,
    Field,
    ValidationError,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    field_validator,
    model_validator,
)
from pydantic_core import PydanticUseDefault

from shared.config import uris
from shared.sbi.common import Json

Query = tuple[tuple[str, str], ...]

_LOWEST_PRIORITY = 65535
_DEFAULT_CAPACITY = 100


class Lenient(BaseModel):
    """An optional attribute that is null counts as absent. One that is wrong is dropped, and so
    is a wrong item of a list or map. Their names are added to the context, if that is a list."""

    # Those whose default would be a guess: if one is wrong, so is the whole object.
    ESSENTIAL: ClassVar[tuple[str, ...]] = ()

    @field_validator("*", mode="wrap")
    @classmethod
    def _drop_what_is_wrong(
        cls, value: Any, read: ValidatorFunctionWrapHandler, info: ValidationInfo
    ) -> Any:
        try:
            return read(value)
        except ValidationError as error:
            name = info.field_name or ""
            if name in cls.ESSENTIAL or cls.model_fields[name].is_required():
                raise
            if value is not None and info.context is not None:
                info.context.append(info.field_name)
            wrong = {fault["loc"][0] for fault in error.errors() if fault["loc"]}
        with suppress(ValidationError):
            if wrong and isinstance(value, list):
                return read([each for at, each in enumerate(value) if at not in wrong])
            if wrong and isinstance(value, dict):
                return read({name: each for name, each in value.items() if name not in wrong})
        raise PydanticUseDefault


class _IpEndPoint(Lenient):
    ESSENTIAL = ("port",)

    ipv4Address: str = ""
    ipv6Address: str = ""
    port: int | None = Field(default=None, ge=0, le=65535)


class _Version(Lenient):
    apiVersionInUri: str


class _Ranked(Lenient):
    fqdn: str = ""
    interPlmnFqdn: str = ""
    priority: int | None = None
    capacity: int | None = Field(default=None, ge=0, le=65535)


class _Service(_Ranked):
    ESSENTIAL = ("scheme",)

    serviceName: str
    versions: list[_Version] = []
    scheme: str = "http"
    nfServiceStatus: str = "REGISTERED"
    ipEndPoints: list[_IpEndPoint] = []
    apiPrefix: str = ""

    @model_validator(mode="wrap")
    @classmethod
    def _keeps_an_endpoint(cls, value: Any, read: ValidatorFunctionWrapHandler) -> Any:
        """With all of them dropped, we would call the scheme's default port."""
        service = read(value)
        if isinstance(value, dict) and value.get("ipEndPoints") and not service.ipEndPoints:
            raise ValueError("none of its endpoints is usable")
        return service


class _AmfInfo(Lenient):
    amfRegionId: str = ""
    amfSetId: str = ""
    guamiList: list[Json] = []


class _SupiRange(Lenient):
    start: str = ""
    end: str = ""


class _SupiRanges(Lenient):
    supiRanges: list[_SupiRange] = []


class _Profile(_Ranked):
    nfInstanceId: str
    nfStatus: str = "REGISTERED"
    ipv4Addresses: list[str] = []
    ipv6Addresses: list[str] = []
    nfSetIdList: list[str] = []
    nfServices: list[_Service] = []
    nfServiceList: dict[str, _Service] = {}
    amfInfo: _AmfInfo = _AmfInfo()
    amfInfoList: dict[str, _AmfInfo] = {}
    pcfInfo: _SupiRanges = _SupiRanges()
    udrInfo: _SupiRanges = _SupiRanges()


class SearchResult(Lenient):
    ESSENTIAL = ("nfInstances",)

    validityPeriod: int = Field(default=60, ge=0, lt=2**63)
    nfInstances: list[Any] | None = None  # One unreadable profile must not hide the others.


@dataclass(frozen=True, slots=True)
class Producer:
    instance_id: str
    root: str
    endpoints: frozenset[tuple[str, str, int]]  # Every name and address that it goes by.
    versions: tuple[str, ...]
    priority: int
    capacity: int
    sets: tuple[Query, ...]  # For each set that it is in, the query that finds the members.
    supi_ranges: tuple[_SupiRange, ...]
    guamis: tuple[Json, ...]

    def would_match(self, query: Mapping[str, str]) -> bool:
        """Whether the cached profile shows that the NRF would return it for this query."""
        if instance_id := query.get("target-nf-instance-id"):
            return instance_id.lower() == self.instance_id
        if "guami" in query:
            return json.loads(query["guami"]) in self.guamis
        if "target-nf-set-id" in query or "amf-set-id" in query:
            return tuple(query.items()) in self.sets
        if "supi" in query and self.supi_ranges:
            imsi = query["supi"].removeprefix("imsi-")
            return any(each.start <= imsi <= each.end for each in self.supi_ranges)
        return True


def read_producers(
    result: SearchResult, service: str, is_foreign: bool, dropped: list[str] | None = None
) -> Iterator[Producer]:
    """What cannot be used is named in `dropped`."""
    dropped = [] if dropped is None else dropped
    for written in result.nfInstances or ():
        wrong: list[str] = []
        try:
            profile = _Profile.model_validate(written, context=wrong)
        except ValidationError:
            dropped.append("a profile without nfInstanceId")
            continue
        name = profile.nfInstanceId[:36]
        dropped += [f"{attribute} of {name}" for attribute in dict.fromkeys(wrong)]
        for offer in profile.nfServiceList.values() or profile.nfServices:
            is_up = profile.nfStatus == offer.nfServiceStatus == "REGISTERED"
            if offer.serviceName == service and is_up:
                if roots := _roots(profile, offer, is_foreign):
                    yield _producer(profile, offer, roots)
                else:
                    dropped.append(f"{name}, which has no usable address")


def ranked(producers: Iterable[Producer], key: str) -> list[Producer]:
    """Sort by priority value, then by a draw weighted by capacity that is fixed for each key."""

    def place(producer: Producer) -> tuple[int, float]:
        digest = blake2b(f"{key} {producer.root}".encode(errors="replace"), digest_size=6).digest()
        draw = -math.log((int.from_bytes(digest) + 1) / (2**48 + 1))
        return producer.priority, draw / producer.capacity if producer.capacity else math.inf

    return sorted(producers, key=place)


def _producer(profile: _Profile, offer: _Service, roots: list[str]) -> Producer:
    sets: list[Query] = [(("target-nf-set-id", each),) for each in profile.nfSetIdList]
    amfs = [profile.amfInfo, *profile.amfInfoList.values()]
    for amf in amfs:
        if amf.amfSetId:
            region, number = amf.amfRegionId.lower(), amf.amfSetId.lower()
            sets.append((("amf-region-id", region), ("amf-set-id", number)))
    return Producer(
        profile.nfInstanceId.lower(),
        roots[0],
        frozenset(map(uris.endpoint, roots)),
        tuple(each.apiVersionInUri for each in offer.versions),
        next(n for n in (offer.priority, profile.priority, _LOWEST_PRIORITY) if n is not None),
        next(n for n in (offer.capacity, profile.capacity, _DEFAULT_CAPACITY) if n is not None),
        tuple(sets),
        (*profile.pcfInfo.supiRanges, *profile.udrInfo.supiRanges),
        tuple(guami for amf in amfs for guami in amf.guamiList),
    )


def _roots(profile: _Profile, offer: _Service, is_foreign: bool) -> list[str]:
    """The apiRoots, best first. Names lead where a SEPP routes by them or TLS checks them."""
    port = next((point.port for point in offer.ipEndPoints if point.port), None)
    points = [(point.ipv4Address or point.ipv6Address, point.port) for point in offer.ipEndPoints]
    inter_plmn = [offer.interPlmnFqdn, profile.interPlmnFqdn] if is_foreign else []
    prefers_names = is_foreign or offer.scheme == "https"
    first = [*inter_plmn, offer.fqdn, profile.fqdn if prefers_names else ""]
    last = [profile.fqdn, *profile.ipv4Addresses, *profile.ipv6Addresses]
    places = [*((host, port) for host in first), *points, *((host, port) for host in last)]
    is_whole = bool(uris.origin(offer.apiPrefix))  # As free5GC writes it.
    prefix = "" if is_whole else f"/{offer.apiPrefix.strip('/')}"
    roots = [
        f"{offer.scheme}://{f'[{host}]' if ':' in host else host}{f':{at}' if at else ''}{prefix}"
        for host, at in places
        if host
    ]
    if is_whole:
        roots.insert(len(roots) if is_foreign else 0, offer.apiPrefix)
    return [root.rstrip("/") for root in roots if uris.origin(root) and not re.search("[?#]", root)]
