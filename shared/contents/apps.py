"""Applications, and the operating systems that name them (TS 24.526 table 5.2.1)."""

from typing import Annotated
from uuid import UUID

from pydantic import Field

from shared.config.causes import describe
from shared.config.fields import Model
from shared.contents.fields import Text, Written
from shared.contents.layout import octets

ANDROID = UUID("97a498e3-fc92-5c94-8986-0333d06e4e47")
IOS = UUID("4301d211-97d9-42c9-b1c2-f67583c0f920")
_OS_IDS = {"android": ANDROID, "ios": IOS}
_OS_NAMES = {os_id: name for name, os_id in _OS_IDS.items()}

# Android matches no package name, only these categories. A number may follow, as in ENTERPRISE2.
ANDROID_CATEGORIES = (
    "ENTERPRISE",
    "CBS",
    "PRIORITIZE_LATENCY",
    "PRIORITIZE_BANDWIDTH",
    "PRIORITIZE_UNIFIED_COMMUNICATIONS",
)


def _os_id(text: str) -> UUID:
    try:
        return _OS_IDS.get(text.lower()) or UUID(text)
    except ValueError:
        raise ValueError(f"expected android, ios or a UUID, found {describe(text)}") from None


OsId = Annotated[UUID, Written(_os_id, lambda os_id: _OS_NAMES.get(os_id, str(os_id)))]
OS_ID = octets(16).convert(lambda raw: UUID(bytes=raw), lambda os_id: os_id.bytes)


class App(Model):
    """An application of one operating system."""

    os: OsId = Field(description="android, ios, or the OS Id as a UUID.")
    id: Text = Field(
        description="The OS App Id, sent exactly as written.", examples=list(ANDROID_CATEGORIES)
    )
