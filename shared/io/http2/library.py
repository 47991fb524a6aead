"""The HTTP/2 library: h2, or with PCF_HTTP2=jh2 its fork, which decodes HPACK in native code."""

import os
from importlib.util import find_spec
from typing import TYPE_CHECKING

__all__ = [
    "LIBRARY",
    "AllowedStreamIDs",
    "ErrorCodes",
    "H2Configuration",
    "H2Connection",
    "H2Stream",
    "ProtocolError",
    "SettingCodes",
    "Settings",
    "events",
]

LIBRARY = os.environ.get("PCF_HTTP2") or "h2"

if TYPE_CHECKING or LIBRARY == "h2":
    from h2 import events
    from h2.config import H2Configuration
    from h2.connection import AllowedStreamIDs, H2Connection
    from h2.errors import ErrorCodes
    from h2.exceptions import ProtocolError
    from h2.settings import SettingCodes, Settings
    from h2.stream import H2Stream
elif LIBRARY == "jh2" and find_spec("jh2"):
    from jh2 import events
    from jh2.config import H2Configuration
    from jh2.connection import AllowedStreamIDs, H2Connection
    from jh2.errors import ErrorCodes
    from jh2.exceptions import ProtocolError
    from jh2.settings import SettingCodes, Settings
    from jh2.stream import H2Stream
else:
    raise SystemExit(f"PCF_HTTP2 is {LIBRARY!r}. It can be h2, or jh2 if that extra is installed.")
