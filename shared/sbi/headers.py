"""The custom headers of TS 29.500 5.2.3, and the names that a PLMN has on the SBI."""

import re
from collections.abc import Mapping
from email.utils import formatdate, parsedate_to_datetime
from functools import lru_cache

from shared.plmn import Plmn

CALLBACK = "3gpp-sbi-callback"
DISCOVERY = "3gpp-sbi-discovery-"
MAX_RSP_TIME = "3gpp-sbi-max-rsp-time"
ORIGINATING_NETWORK = "3gpp-sbi-originating-network-id"
PRODUCER_ID = "3gpp-sbi-producer-id"
RESPONSE_INFO = "3gpp-sbi-response-info"
SENDER_TIMESTAMP = "3gpp-sbi-sender-timestamp"
# In an answer, the apiRoot that has served the request in place of its target (6.10.4).
TARGET_API_ROOT = "3gpp-sbi-target-apiroot"

_NO_RETRY = re.compile(r"\bno-retry=\s*true", re.IGNORECASE)
_VIA = re.compile(r"(?:^|,)\s*\S+\s+([A-Z]+)-")
_NF_TYPE = re.compile(r"[A-Z0-9_]+(?=-|$)")
_TIMESTAMP = re.compile(r"(.{25})(\.[0-9]{3}) GMT")
_MILLISECONDS = re.compile(r"[0-9]{1,5}")
_NETWORK = re.compile(r"([0-9]{3})-([0-9]{2,3})(?:-[0-9A-Fa-f]{11})?[ \t]*(?:;[^,]*)?")
_DOMAIN = re.compile(r"(?:^|\.)(mnc[0-9]{3}\.mcc[0-9]{3}\.3gppnetwork\.org)$")


def deadline_headers(now: float, timeout: float) -> dict[str, str]:
    return {
        SENDER_TIMESTAMP: f"{_date(int(now))}.{int(now % 1 * 1000):03} GMT",
        MAX_RSP_TIME: str(min(max(round(timeout * 1000), 1), 99_999)),
    }


def read_deadline(timestamp: str, max_rsp_time: str) -> float | None:
    """When the sender stops waiting (TS 29.500 6.11.2). Unreadable values set no deadline."""
    written = _TIMESTAMP.fullmatch(timestamp)
    sent = _seconds(written[1]) if written else None
    if not written or sent is None or not _MILLISECONDS.fullmatch(max_rsp_time):
        return None
    return sent + float(written[2]) + int(max_rsp_time) / 1000


@lru_cache(maxsize=256)
def read_network(value: str) -> Plmn | None:
    """Of an Originating-Network-Id. Two such headers, joined by a comma, name none."""
    match = _NETWORK.fullmatch(value)
    return Plmn(match[1], match[2]) if match else None


def forbids_retry(fields: Mapping[str, str]) -> bool:
    """Whether an error's sender wants no retry, there or elsewhere (6.10.8.1)."""
    return bool(_NO_RETRY.search(fields.get(RESPONSE_INFO, "")))


def came_via(fields: Mapping[str, str], nf_type: str) -> bool:
    """Whether Via names an NF of that type (table 5.2.2.2-2)."""
    return "via" in fields and nf_type in _VIA.findall(fields["via"])


def nf_type_in(value: str) -> str:
    """The NF type that begins a User-Agent or Server header, if any (5.2.2.2)."""
    match = _NF_TYPE.match(value)
    return match[0] if match else ""


def requester(fields: Mapping[str, str]) -> str:
    """The NF type that a request claims. A PCF in Via is our sibling, passing on an AMF's."""
    return "AMF" if came_via(fields, "PCF") else nf_type_in(fields.get("user-agent", ""))


def plmn_id(plmn: Plmn) -> dict[str, str]:
    return {"mcc": plmn.mcc, "mnc": plmn.mnc}


def domain(plmn: Plmn) -> str:
    """TS 23.003 28.2, without the leading `5gc`."""
    return f"mnc{plmn.mnc:0>3}.mcc{plmn.mcc}.3gppnetwork.org"


def domain_of(host: str) -> str | None:
    match = _DOMAIN.search(host)
    return match[1] if match else None


@lru_cache(maxsize=2)
def _date(second: int) -> str:
    return formatdate(second, usegmt=True).removesuffix(" GMT")


@lru_cache(maxsize=16)
def _seconds(date: str) -> float | None:
    try:
        return parsedate_to_datetime(f"{date} GMT").timestamp()
    except (ValueError, OverflowError):
        return None
