"""A profile from py-spy, summed up by layer. A sample counts for its innermost frame."""

from collections import Counter
from collections.abc import Iterable

_REST = "Event loop and standard library"
# By the start of a file's path. The first match counts.
_LAYERS = {
    "h2, hpack and hyperframe": ("h2/", "hpack/", "hyperframe/"),
    "aiohttp": ("aiohttp/", "yarl/", "multidict/"),
    "Our HTTP/2 connections, routing and authorisation": ("shared/io/http2/", "shared/io/core/"),
    "Validating and writing JSON": ("pydantic/", "shared/sbi/"),
    "Redis client": ("redis/", "shared/io/redis/", "asyncio/streams."),
    "Logs and metrics": ("structlog/", "prometheus_client/", "json/", "shared/app/"),
    "Runtime": ("shared/step/", "shared/io/"),
    "Procedures": ("shared/", "vpcf/", "hpcf/"),
}


def shares(folded: Iterable[str]) -> dict[str, float]:
    """Each line is `outer (file:line);inner (file:line) samples`. The largest share comes first."""
    samples: Counter[str] = Counter()
    for line in folded:
        stack, _, count = line.rpartition(" ")
        file = stack.rpartition("(")[2]
        layer = next((name for name, paths in _LAYERS.items() if file.startswith(paths)), _REST)
        samples[layer] += int(count)
    return {layer: count / samples.total() for layer, count in samples.most_common()}
