"""The PLMN ID (TS 23.003 2.2)."""

import re
from dataclasses import dataclass
from enum import Enum
from typing import Self

_WRITTEN = re.compile(r"([0-9]{3})[-/]([0-9]{2,3})")


@dataclass(frozen=True, slots=True)
class Plmn:
    """Both codes are strings: MNC 01 and MNC 001 are different networks."""

    mcc: str
    mnc: str

    def __post_init__(self) -> None:
        if not _WRITTEN.fullmatch(str(self)):
            raise ValueError("a PLMN has an MCC of 3 digits and an MNC of 2 or 3, as in 001-01")

    def __str__(self) -> str:
        return f"{self.mcc}-{self.mnc}"

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read `001-01` or `001/01`."""
        mcc, _, mnc = text.strip().replace("/", "-").partition("-")
        return cls(mcc, mnc)

    @classmethod
    def from_octets(cls, octets: bytes) -> Self:
        """Read the three octets of TS 24.501 figure D.6.2.3."""
        mcc2, mcc1, mnc3, mcc3, mnc2, mnc1 = list(octets.hex())
        return cls(mcc1 + mcc2 + mcc3, mnc1 + mnc2 + ("" if mnc3 == "f" else mnc3))

    def to_octets(self) -> bytes:
        mcc1, mcc2, mcc3, mnc1, mnc2, mnc3 = list(self.mcc + self.mnc.ljust(3, "f"))
        return bytes.fromhex(mcc2 + mcc1 + mnc3 + mcc3 + mnc2 + mnc1)

    def issued(self, supi: str) -> bool:
        """Whether the SUPI is this network's IMSI, or an NAI in its realm (TS 23.003 28.7.2)."""
        if supi.startswith("imsi-"):
            return supi.startswith(self.mcc + self.mnc, len("imsi-"))
        return supi.lower().endswith(f".mnc{self.mnc:0>3}.mcc{self.mcc}.3gppnetwork.org")


class Foreign(Enum):
    """A request came through our SEPP, and nothing says from which other network."""

    UNNAMED = "another network"

    def __str__(self) -> str:
        return self.value


Caller = Plmn | Foreign | None  # A request's network, as far as it is proven.
