"""The headers of overload control and message priority (TS 29.500 6.4.3, 6.8)."""

import re
from collections.abc import Iterator, Mapping
from email.utils import formatdate, mktime_tz, parsedate_tz
from typing import NamedTuple

OCI = "3gpp-sbi-oci"
MESSAGE_PRIORITY = "3gpp-sbi-message-priority"

# The lower the number, the higher the priority (6.8.4).
DEFAULT_PRIORITY = 24  # Of a request without the header, and of our creates.
FOLLOW_UP_PRIORITY = 20  # What continues or ends an association outranks a create.

_PRIORITIES = {str(value): value for value in range(32)}
# The date has a comma, and so has the list, so each element is found by its beginning.
_ELEMENT = re.compile(
    r"""Timestamp:\s*"(?P<date>[^"]{1,64})";\s*
        Period-of-Validity:\s*(?P<validity>[0-9]{1,9})s;\s*
        Overload-Reduction-Metric:\s*(?P<metric>100|[0-9]{1,2})%;\s*
        (?P<kind>[A-Z-]{1,32}):\s*(?P<value>(?:"[^"]*"|[^",])+)""",
    re.IGNORECASE | re.VERBOSE,
)
# From the finest. The ABNF spells a consumer's scopes NFC-, and the clauses spell them NF-.
_SCOPES = (
    "callback-uri",
    "nf-service-instance",
    "nf-service-set",
    "nf-instance",
    "nf-set",
    "sepp-fqdn",
    "scp-fqdn",
)


class Oci(NamedTuple):
    """One element of overload control information (5.2.3.2.9)."""

    timestamp: float
    validity: int  # In seconds, from its receipt.
    reduction: int  # In percent.
    scope: str  # One of `_SCOPES`.
    name: str  # What follows the scope, with any further parameters.

    @property
    def coarseness(self) -> int:
        return _SCOPES.index(self.scope)

    @property
    def is_of_proxy(self) -> bool:
        return self.scope.endswith("-fqdn")

    @property
    def callback_uris(self) -> list[str]:
        return re.findall(r'"([^"]+)"', self.name) if self.scope == "callback-uri" else []


def read_priority(fields: Mapping[str, str]) -> int | None:
    """A malformed value counts as none."""
    return _PRIORITIES.get(fields.get(MESSAGE_PRIORITY, ""))


def read_oci(header: str) -> Iterator[Oci]:
    """Leave out the elements that cannot be read."""
    for element in _ELEMENT.finditer(header):
        scope = element["kind"].lower().replace("nfc-", "nf-")
        try:
            date = parsedate_tz(element["date"])
            timestamp = mktime_tz(date) if date else None
        except (ValueError, OverflowError, IndexError):
            continue
        if timestamp is not None and scope in _SCOPES:
            validity, reduction = int(element["validity"]), int(element["metric"])
            yield Oci(timestamp, validity, reduction, scope, element["value"].strip())


def write_oci(now: float, validity: int, reduction: int, instance_id: str) -> str:
    return (
        f'Timestamp: "{formatdate(now, usegmt=True)}"; Period-of-Validity: {validity}s; '
        f"Overload-Reduction-Metric: {reduction}%; NF-Instance: {instance_id}"
    )
