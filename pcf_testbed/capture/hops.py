"""A request that is seen on each hop through proxies, or in several files, is one exchange."""

import json
from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import replace
from statistics import median

from pcf_testbed.capture.packets import host_of
from pcf_testbed.capture.reader import Reading
from pcf_testbed.trial import call_flow
from pcf_testbed.trial.evidence.credentials import Credentials
from pcf_testbed.wire.exchange import Exchange, Hop, decode_or_none, split_uri
from pcf_testbed.wire.json_body import read_or_empty
from shared.sbi.message import Request, Response

Chain = list[Exchange]  # The hops of one request, from its sender's on.

TARGET_API_ROOT = "3gpp-sbi-target-apiroot"  # TS 29.500 5.2.3.2.4

_NAS_CHANGE = "UE policy message: "
_LONGEST_HOP = 10.0  # Seconds for which a request without an answer may still be forwarded.
_SKEW = 0.5  # What may remain between the clocks of two files.
_MOST_OPEN = 32  # Equal requests under way at once.
_NOT_COMPARED = ("content-length", "date")


def align_clocks(reading: Reading) -> None:
    """Move each file's times to those of an earlier file that has some of the same exchanges."""
    files = defaultdict[str, list[Exchange]](list)
    for exchange in reading.exchanges:
        files[file_of(exchange)].append(exchange)
    known: dict[Hashable, float] = {}
    for name, exchanges in files.items() if len(files) > 1 else ():
        middles = defaultdict[Hashable, list[float]](list)
        for each in exchanges:
            if each.response and each.ended_at:  # The same request later has another answer.
                key = _key(each, {}), each.nas, each.status, _resources(each)
                middles[key].append((each.sent_at + each.ended_at) / 2)
        once = {key: at[0] for key, at in middles.items() if max(at) - min(at) < _SKEW}
        offsets = [known[key] - at for key, at in once.items() if key in known]
        offset = median(offsets) if offsets else 0.0
        if sum(abs(each - offset) < _SKEW for each in offsets) * 2 <= len(offsets):
            offset = 0.0  # They are repetitions, and not the same exchanges.
        if abs(offset) > _SKEW:
            reading.warnings.append(f"The times of {name} were moved by {offset:+.3f} s.")
        for each in exchanges:
            each.sent_at += offset
            each.ended_at = each.ended_at and each.ended_at + offset
        reading.gaps = [
            (file, start + offset * (file == name), end + offset * (file == name))
            for file, start, end in reading.gaps
        ]
        known = {key: at + offset for key, at in once.items()} | known


def chains(exchanges: list[Exchange]) -> list[Chain]:
    found, under_way = list[Chain](), defaultdict[Hashable, list[Chain]](list)
    aliases: dict[str, str] = {}  # A proxy may hide a resource behind a path of its own.
    for exchange in sorted(exchanges, key=lambda each: each.sent_at):
        candidates = under_way[_key(exchange, aliases), exchange.nas]
        candidates[:] = (
            chain for chain in candidates[-_MOST_OPEN:] if exchange.sent_at < _end(chain[0]) + _SKEW
        )
        if not (chain := next((each for each in candidates if _continues(each, exchange)), None)):
            found.append([exchange])
            candidates.append(found[-1])
        elif not any(_is_same_hop(hop, exchange) for hop in chain):
            chain.append(exchange)
            for inner, outer in zip(_resources(exchange), _resources(chain[0]), strict=True):
                if inner and outer and inner != outer:
                    aliases[inner] = outer
    return _with_altered_nas(found, aliases)


def _with_altered_nas(found: list[Chain], aliases: Mapping[str, str]) -> list[Chain]:
    """Join a request that a proxy has not passed on as it was to the one that it sent instead."""
    kept, under_way = list[Chain](), defaultdict[Hashable, list[Chain]](list)
    for chain in found:
        first = chain[0]
        candidates = under_way[_key(first, aliases)] if first.nas else []
        candidates[:] = (e for e in candidates[-_MOST_OPEN:] if first.sent_at <= _end(e[-1]))
        fitting = (e for e in candidates if _is_next_hop(e[-1], first) and _continues(e, first))
        if start := next(fitting, None):
            start += chain
        else:
            kept.append(chain)
            candidates.append(chain)
    return kept


def has_altered_nas(exchange: Exchange) -> bool:
    return any(map(alters_nas, exchange.hops))


def alters_nas(hop: Hop) -> bool:
    return any(each.removeprefix("answer: ").startswith(_NAS_CHANGE) for each in hop.changes)


def joined(chain: Chain) -> Exchange:
    """The request as its sender wrote it, and the answer as its target did."""
    first = chain[0]
    if len(chain) > 1:
        last = chain[-1]
        first.given = last.response
        if not first.response and first.ended_at is None:
            first.response, first.ended_at = last.response, last.ended_at
            first.answer_frame = last.answer_frame
        elif first.status == last.status and first.response_nas != last.response_nas:
            first.response = last.response
        if ":path" in first.inferred:
            first.request = replace(first.request, uri=last.request.uri)
    if root := first.request.headers.get(TARGET_API_ROOT):
        uri = first.request.uri
        first.request = replace(
            first.request, uri=split_uri(root)[0] + uri.removeprefix(split_uri(uri)[0])
        )
    return first


def changes(before: Exchange, after: Exchange) -> tuple[str, ...]:
    """What the proxy between two hops did to the request, and on the way back to the answer."""
    found = [*_differences(before.request, after.request)]
    found += _nas_change(before.nas, after.nas)
    if before.path != after.path:
        found.append(f"path: {before.path} became {after.path}")
    if before.response and after.response:
        if before.status != after.status:
            found.append(f"answer: status {after.status} became {before.status}")
        found += (f"answer: {each}" for each in _differences(after.response, before.response))
        found += (f"answer: {e}" for e in _nas_change(after.response_nas, before.response_nas))
    return tuple(found)


def file_of(exchange: Exchange) -> str:
    return exchange.frame.file if exchange.frame else ""


def _key(exchange: Exchange, aliases: Mapping[str, str]) -> Hashable:
    """What no proxy changes. It may change authorities, path prefixes and the form of the JSON."""
    path = exchange.path.removesuffix("/update").removesuffix("/terminate")
    tail = aliases.get(path, path).split("/")[-3:]
    return exchange.operation, *tail, str(exchange.json.get("supi"))


def _resources(create: Exchange) -> tuple[str, str]:
    """The paths of its notificationUri and its Location."""
    location = create.response.headers.get("location", "") if create.response else ""
    return split_uri(str(create.json.get("notificationUri", "")))[1], split_uri(location)[1]


def _is_forwarded(before: Exchange, after: Exchange) -> bool:
    """A V-PCF that passes a request on may use the same path as the AMF did, and is no proxy."""
    headers = before.request.headers
    if _resources(before)[0] != _resources(after)[0]:
        agent = headers.get("user-agent")
        rest = [each.json | {"notificationUri": None} for each in (before, after)]
        return (
            agent is not None
            and agent == after.request.headers.get("user-agent")
            and rest[0] == rest[1]
        )
    return (
        _is_to_proxy(before)
        or before.path != after.path
        or "via" in after.request.headers
        or bool(before.inferred or after.inferred)
        or split_uri(before.request.uri)[0] == split_uri(after.request.uri)[0]
        or bool(before.json and before.json == after.json and before.ended_at)
    )


def _is_to_proxy(exchange: Exchange) -> bool:
    names = exchange.request.headers
    return any(name == TARGET_API_ROOT or name.startswith("3gpp-sbi-discovery") for name in names)


def _is_next_hop(before: Exchange, after: Exchange) -> bool:
    """By headers and addresses alone, for two requests whose contents differ."""
    if not _is_to_proxy(before):
        old, new = (each.request.headers.get("via", "") for each in (before, after))
        return len(new) > len(old) and host_of(after.source) == host_of(before.target)
    return not _is_to_proxy(after) or host_of(after.source) != host_of(before.source)


def _end(exchange: Exchange) -> float:
    return exchange.ended_at or exchange.sent_at + _LONGEST_HOP


def _is_same_hop(one: Exchange, other: Exchange) -> bool:
    same_ends = (one.source, one.target) == (other.source, other.target)
    return same_ends and file_of(one) != file_of(other)


def _continues(chain: Chain, exchange: Exchange) -> bool:
    last = chain[-1]
    if any(_is_same_hop(hop, exchange) for hop in chain):
        return True
    # A sender that repeats a request sends it where it sent it before.
    if any(hop.target == exchange.target or hop.source == exchange.source for hop in chain):
        return False
    if file_of(last) != file_of(exchange):  # The hops between them may be in neither file.
        return _resources(last)[0] == _resources(exchange)[0] or _is_forwarded(last, exchange)
    return exchange.sent_at <= _end(last) and _is_forwarded(last, exchange)


def _differences(old: Request | Response, new: Request | Response) -> Iterator[str]:
    def shown(headers: Mapping[str, str]) -> dict[str, str]:
        return {
            name: Credentials.hide_header(name, value)
            for name, value in headers.items()
            if name not in _NOT_COMPARED
        }

    yield from _changed("header ", shown(old.headers), shown(new.headers))
    if old.body != new.body:
        yield from _changed("attribute ", read_or_empty(old).json, read_or_empty(new).json)


def _nas_change(old: bytes | None, new: bytes | None) -> Iterator[str]:
    if old != new:
        was, now = (
            f"{call_flow.nas(decode_or_none(each))} ({len(each)} octets)" if each else "none"
            for each in (old, new)
        )
        yield f"{_NAS_CHANGE}{was} became {'another ' * (was == now)}{now}"


def _changed(kind: str, old: Mapping[str, object], new: Mapping[str, object]) -> Iterator[str]:
    for name in {**old, **new}:
        if name not in new:
            yield f"{kind}{name} was removed"
        elif name not in old:
            yield f"{kind}{name} was added: {json.dumps(new[name])}"
        elif old[name] != new[name]:
            yield f"{kind}{name}: {json.dumps(old[name])} became {json.dumps(new[name])}"
