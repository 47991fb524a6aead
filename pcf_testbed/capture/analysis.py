"""From capture files to a judged run."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

from pcf_testbed.capture import hops, notes, reader, subscribers
from pcf_testbed.capture.coverage import Coverage
from pcf_testbed.capture.packets import Segment, host_of, segments
from pcf_testbed.capture.parties import Parties
from pcf_testbed.trial.call_flow import KnownFacts
from pcf_testbed.trial.evidence import pcap
from pcf_testbed.trial.findings import judge
from pcf_testbed.trial.results import Run
from pcf_testbed.trial.scenario.terms import Role
from pcf_testbed.wire.exchange import Exchange, Operation
from pcf_testbed.wire.faults import INJECTED, FaultKind
from pcf_testbed.wire.openapi import OpenApi

_MAY_BE_AN_IDENTITY = re.compile("[0-9]{10}")


@dataclass(frozen=True, slots=True, kw_only=True)
class Options:
    facts: KnownFacts = field(default_factory=KnownFacts)
    key_log: Path | None = None
    names: Mapping[str, str] = field(default_factory=dict)  # By address, which may have a port.
    supis: Collection[str] = ()  # Only these, if any.
    openapi: OpenApi | None = None
    mask: bool = False  # A file may be named for its subscriber.


@dataclass(frozen=True, slots=True, kw_only=True)
class Analysis:
    run: Run  # With a case for each subscriber.
    files: list[str]
    parties: Mapping[str, Collection[str]]  # Addresses, by name.
    other: Counter[str]  # Requests that are not about policy, by API.
    unread: Counter[str]  # How many of what could not be read or matched.
    warnings: list[str]


def analyze(
    paths: Sequence[Path], options: Options, progress: Callable[[int], None] = lambda octets: None
) -> Analysis:
    """`progress` is told how many octets of the files have been read. Raises CaptureError."""
    names, warnings = list(_names(paths, options.mask)), list[str]()

    def warn(name: str, fault: str) -> None:
        warnings.append(f"{name} {fault}")

    def files() -> Iterator[tuple[str, Iterator[Segment]]]:
        done = 0
        for path, name in zip(paths, names, strict=True):
            tell = partial(lambda before, octets: progress(before + octets), done)
            yield (
                name * (len(paths) > 1),
                segments(path, options.key_log, partial(warn, name), tell),
            )
            progress(done := done + path.stat().st_size)

    reading = reader.read(files())
    reading.warnings += warnings
    return judged(reading, names, options)


def _names(paths: Sequence[Path], mask: bool) -> Iterator[str]:
    short = Counter(path.name for path in paths)
    for number, path in enumerate(paths, 1):
        name = path.name if short[path.name] == 1 else str(path)
        yield f"file {number}" if mask and _MAY_BE_AN_IDENTITY.search(name) else name


def judged(reading: reader.Reading, files: list[str], options: Options) -> Analysis:
    hops.align_clocks(reading)
    chains = hops.chains(reading.exchanges)
    reading.exchanges.clear()
    of, foreign = subscribers.associations(chains)
    subscribers.attribute([chain[0] for chain in chains], of)
    others = {*foreign, *_of_other_consumers([chain[0] for chain in chains])}
    for exchange in others:
        reading.count_other(exchange)
    chains = [chain for chain in chains if chain[0] not in others]

    under_test = _under_test([chain[0] for chain in chains]) if reading.is_exported else {}
    parties = Parties(chains, of, {**(pcap.PARTIES if under_test else {}), **options.names})
    for chain in chains:
        parties.name(chain)
    exchanges = list(map(hops.joined, chains))
    for chain in chains:
        del chain[1:]

    unread, gaps = reading.unread, [(start, end) for _, start, end in reading.gaps]
    gaps += ((e.sent_at, e.sent_at) for e in exchanges if not e.supi and ":path" in e.inferred)
    coverage = Coverage(exchanges, of, gaps, reading.end, under_test)
    chosen = [each for each in exchanges if not options.supis or each.supi in options.supis]
    run = judge(chosen, options.facts, options.openapi, coverage.divide, notes.explain)
    unread["exchanges whose subscriber is not known"] = sum(not each.supi for each in exchanges)
    unread["exchanges with headers that had to be inferred"] = sum(bool(e.inferred) for e in chosen)
    unread["requests whose answers are not in the capture"] = sum(not e.ended_at for e in chosen)
    return Analysis(
        run=replace(run, target=", ".join(files)),
        files=files,
        parties={name: _shortest(each) for name, each in sorted(parties.addresses.items())},
        other=reading.other,
        unread=+unread,
        warnings=reading.warnings,
    )


def _shortest(addresses: set[str]) -> list[str]:
    """A host is not listed again if it stands there with a port."""
    return sorted(addresses - {host_of(each) for each in addresses})


def _of_other_consumers(exchanges: list[Exchange]) -> list[Exchange]:
    """An SMF or an LMF uses these operations too, and nothing in them names the message class."""
    vague = (Operation.UNSUBSCRIBE, Operation.TRANSFER_FAILURE)
    namf = (Operation.SUBSCRIBE, Operation.TRANSFER, Operation.N1_NOTIFY)
    served = {each.supi for each in exchanges if each.operation in namf}
    return [each for each in exchanges if each.operation in vague and each.supi not in served]


def _under_test(exchanges: list[Exchange]) -> dict[Exchange, tuple[Role, str]]:
    """What a trial's own capture says of the trial. It also marks the answers that were faults."""
    found = {}
    for each in exchanges:
        if role := pcap.role_under_test(host_of(each.source), int(each.source.rpartition(":")[2])):
            found[each] = role, each.source
            if each.response and INJECTED.encode() in each.response.body:
                each.fault = FaultKind.ANSWER
    return found
