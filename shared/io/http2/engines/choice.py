"""Which engine runs: the one that PCF_HTTP2 names, or else ngh2 if it is installed, or else h2."""

import os
from importlib.util import find_spec

from shared.io.http2.engines.interface import Engine


def engine_named(name: str) -> type[Engine]:
    has_ngh2 = find_spec("ngh2") is not None
    if name in ("", "ngh2") and has_ngh2:
        from shared.io.http2.engines.on_ngh2 import Ngh2Engine

        return Ngh2Engine
    if name in ("", "h2", "jh2"):  # Release 0.1.0 could run jh2, a fork of h2.
        from shared.io.http2.engines.on_h2 import H2Engine

        return H2Engine
    raise SystemExit(f"PCF_HTTP2 is {name!r}. It can be h2, or ngh2 with the extra 'fast'.")


ENGINE = engine_named(os.environ.get("PCF_HTTP2", ""))
