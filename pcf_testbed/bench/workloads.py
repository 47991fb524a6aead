"""The workloads: which loads each server is put under, and in which order."""

import asyncio
import math
import shutil
import sys
from collections import Counter
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from signal import SIGINT
from time import perf_counter

import psutil

from pcf_testbed.bench import measure, outage, population
from pcf_testbed.bench.measure import LoadStep, Subject
from pcf_testbed.bench.roamers import SHAPES, smallest_sections, visited_policy, visited_section
from pcf_testbed.bench.subjects import AM_DELETE, DELETE, Subjects, Target, Visited
from pcf_testbed.env.processes import Child, ServiceError
from pcf_testbed.load.generator import DEADLINE, Tally, keep_busy
from pcf_testbed.load.running import Display
from pcf_testbed.virtual_time.tasks import PATIENCE
from shared.nas.messages import MAX_MESSAGE

# Each with its usual share of a whole run, for the progress bar.
WORKLOADS = {
    "baseline": 2, "nghttpd": 3, "am": 3, "plain": 3, "combined": 3, "split": 3,
    AM_DELETE: 3, DELETE: 3,
    "curve": 9, "rollout": 2, "replicas": 2, "large": 2, "scale": 15, "outage": 9,
}  # fmt: skip
_REFERENCES = ("baseline", "nghttpd")
FOR_A_TARGET = (*_REFERENCES, "am", "plain", "combined", "split", AM_DELETE, DELETE, "curve")
AT_THE_TARGET = " at the target"  # Ends the name of a workload that our own PCF has had too.

# Shares of the saturation load.
IDLE, HALF, FULL, OVERLOAD = "idle", "50%", "100%", "200%"
CURVE = {"25%": 0.25, HALF: 0.5, "75%": 0.75, "90%": 0.9, FULL: 1.0, "150%": 1.5, OVERLOAD: 2.0}

UNTOUCHED = "untouched"  # The load of a rollout that changes no UE.

_IDLE_SHARE = 0.05
_ROLLOUT_PATIENCE = 20  # UEs per second. A rollout slower than this has failed.


@dataclass(frozen=True, slots=True)
class BenchOptions:
    seconds: float
    callers: int
    associations: int
    target: Target | None = None
    profiles: Path | None = None


class Bench:
    """It adds to `steps` as it goes, so that a run that is cut short leaves what it has."""

    def __init__(
        self, options: BenchOptions, steps: list[LoadStep], folder: Path, display: Display
    ) -> None:
        self._steps = steps
        self._options = options
        self._folder = folder
        self._display = display
        self._share_done = 0.0
        self._baseline: Subject | None = None

    async def run(self, workloads: Sequence[str]) -> None:
        async with Subjects(self._folder / "beside") as lasting:
            if "baseline" in workloads:
                self._baseline = await lasting.baseline()
            for name in workloads:
                self._display.show(f"{name}: starting", self._share_done)
                for target in self._targets(name):
                    async with Subjects(self._folder / name) as subjects:  # With a fresh server.
                        await self._run(name, subjects, target)
                self._share_done += WORKLOADS[name] / sum(WORKLOADS[each] for each in workloads)

    def _targets(self, name: str) -> list[Target | None]:
        """None stands for a server that we start."""
        target = None if name in _REFERENCES else self._options.target
        return [None, target] if target and target.is_beside_ours else [target]

    async def _run(self, name: str, subjects: Subjects, target: Target | None) -> None:
        if name == "rollout":
            await self._rollout(subjects)
        elif name == "replicas":
            await self._replicas(subjects)
        elif name == "large":
            await self._large()
        elif name == "scale":
            await self._scale(subjects)
        elif name == "outage":
            await self._outage(subjects)
        elif name in (AM_DELETE, DELETE):
            await self._delete(subjects, name, target)
        else:
            loads = list(CURVE) if name == "curve" else [HALF]
            await self._climb(await self._subject(subjects, name, target), loads)

    async def _subject(self, subjects: Subjects, name: str, target: Target | None) -> Subject:
        shape = SHAPES.get(name, SHAPES["combined"])
        if name in _REFERENCES:
            return await (subjects.baseline() if name == "baseline" else subjects.nghttpd())
        if target:
            subject = await subjects.target(name, shape, target)
            return replace(subject, name=name + AT_THE_TARGET * target.is_beside_ours)
        if name in ("am", AM_DELETE):
            return replace(await subjects.am(), name=name)
        return (await subjects.visited(name, shape)).subject

    async def _delete(self, subjects: Subjects, name: str, target: Target | None) -> None:
        """The associations are made first, which is not measured, and warms the server up."""
        deletes = subjects.keep_associations()
        creates = await self._subject(subjects, name, target)
        self._display.show(f"{creates.name}: making associations", self._share_done)
        end = perf_counter() + self._options.seconds
        made = await keep_busy(creates.flow, self._options.callers, lambda: perf_counter() < end)
        subject = replace(
            creates,
            flow=deletes.delete if name == AM_DELETE else deletes.delete_roaming,
            exchanges=lambda: deletes.exchanges,
            left=lambda: len(deletes.associations),
        )
        await self._saturate(subject)
        self._steps[-1].errors = dict(made.errors + Counter(self._steps[-1].errors))

    async def _climb(self, subject: Subject, loads: list[str]) -> None:
        if not (most := await self._saturate(subject)):
            return
        if OVERLOAD in loads:
            await self._step(subject, IDLE, most * _IDLE_SHARE)
        for load in loads:
            await self._step(subject, load, most * CURVE[load], overload=CURVE[load] > 1)

    async def _rollout(self, subjects: Subjects) -> None:
        """A change for every UE, and then one for none."""
        visited = await subjects.visited("rollout", SHAPES["combined"])
        await self._change_every_ue(visited, await self._register(visited))

        async def pass_over() -> Tally:
            start = perf_counter()
            visits = await population.roll_out_to_nobody(visited.service)
            return Tally(good=[(start, perf_counter())] * visits)

        self._steps.append((await measure.watch(visited.subject, UNTOUCHED, pass_over()))[0])

    async def _replicas(self, subjects: Subjects) -> None:
        """The second replica learns of a policy up to a second late, so the rollout is paced."""
        shape = SHAPES["combined"]
        rate = math.ceil(self._rollout_ues / max(self._options.seconds, 1))
        visited = await subjects.visited("replicas", shape, rate)
        errors = await self._register(visited)
        replicas = visited.service, await subjects.second_replica(visited.service, shape)
        pids = {**visited.subject.pids, "vpcf-2": replicas[1].pid}
        before = [len(each.events("command_sent")) for each in replicas]
        step = await self._change_every_ue(
            replace(visited, subject=replace(visited.subject, pids=pids)), errors
        )
        step.commands = [
            len(each.events("command_sent")) - earlier
            for each, earlier in zip(replicas, before, strict=True)
        ]

    @property
    def _rollout_ues(self) -> int:
        return max(self._options.associations // 50, 1)

    async def _register(self, visited: Visited) -> Counter[str]:
        """Return the errors."""
        self._announce(visited.subject, "registering UEs")
        wanted, callers = iter(range(1, 1 + self._rollout_ues)), self._options.callers
        return (await keep_busy(visited.subject.flow, callers, lambda: next(wanted, 0))).errors

    async def _change_every_ue(self, visited: Visited, errors: Counter[str]) -> LoadStep:
        """Latency counts from the PUT of the policy, so p99 is nearly the whole rollout."""
        subject, roamers = visited.subject, visited.roamers
        self._display.show(f"{subject.name}: to {len(roamers.served):,} UEs", self._share_done)
        section = visited_section(2)
        policy = visited_policy(*SHAPES["combined"].visited, section)
        patience = DEADLINE + self._options.seconds + len(roamers.served) / _ROLLOUT_PATIENCE

        async def roll_out() -> Tally:
            tally, start = Tally(errors=errors), perf_counter()
            flows = (partial(roamers.await_section, supi, section) for supi in roamers.served)
            outcomes = (tally.count(flow, start, patience) for flow in flows)
            await asyncio.gather(*outcomes, population.publish(visited.service, policy))
            return tally

        async with self._profiling(subject):
            step, _ = await measure.watch(subject, f"{len(roamers.served):,} UEs", roll_out())
        self._steps.append(step)
        return step

    async def _large(self) -> None:
        """One flow at a time. CPU time should grow as the command does, and no faster."""

        async def in_turn(subject: Subject, flows: int) -> Tally:
            tally = Tally()
            for _ in range(flows):
                await tally.count(subject.flow, perf_counter(), PATIENCE)
            return tally

        for octets in (MAX_MESSAGE // 4, MAX_MESSAGE // 2, MAX_MESSAGE):
            load = f"{octets:,} octets"
            self._display.show(f"large: {load}", self._share_done)
            async with Subjects(self._folder / str(octets)) as subjects:
                subject = (await subjects.visited("large", smallest_sections(octets))).subject
                flows = in_turn(subject, math.ceil(self._options.seconds / 2))
                self._steps.append((await measure.watch(subject, load, flows))[0])

    async def _scale(self, subjects: Subjects) -> None:
        """With a tenth of the associations and with all.

        Both at saturation: below it, a flow's cost depends on how many happen to share a loop turn.
        """
        visited = await subjects.visited("scale", SHAPES["combined"])
        empty = await population.redis_memory(visited)
        if not await self._saturate(visited.subject, self._options.seconds / 2):
            return
        for size in (self._options.associations // 10, self._options.associations):
            self._display.show(f"scale: making {size:,} associations", self._share_done)
            live = await population.grow(visited, size)
            await population.rewrite_aof(visited)
            per_association = (await population.redis_memory(visited) - empty) / live
            await self._saturate(visited.subject)
            step = self._steps[-1]
            step.load = f"{live:,} live"
            step.memory = {
                "service": psutil.Process(visited.service.pid).memory_info().rss,
                "redis_per_association": round(per_association),
            }

    async def _outage(self, subjects: Subjects) -> None:
        waiting, seconds = math.ceil(0.03 * self._options.associations), self._options.seconds
        self._display.show("outage: a partner refuses connections", self._share_done)
        async with Subjects(self._folder / "refusing") as first:
            self._steps.append(await outage.refusing(first, 2 * waiting, seconds))
        self._display.show("outage: partners are silent behind a SEPP", self._share_done)
        async for step in outage.silent(subjects, waiting, seconds):
            self._steps.append(step)

    async def _saturate(self, subject: Subject, seconds: float | None = None) -> float:
        self._announce(subject, "finding the saturation load")
        callers, seconds = self._options.callers, seconds or self._options.seconds
        baseline = None if subject.name in ("baseline", "curve") else self._baseline
        async with self._profiling(subject):
            self._steps.append(await measure.saturate(subject, callers, seconds, baseline))
        return self._steps[-1].throughput

    async def _step(
        self, subject: Subject, load: str, rate: float, *, overload: bool = False
    ) -> None:
        """Under overload a queue must first have time to grow, up to the callers' deadline."""
        seconds = self._options.seconds
        warm_up = min(seconds, DEADLINE) if overload else seconds / 8
        self._display.show(f"{subject.name}: {load}, {rate:,.0f} per second", self._share_done)
        self._steps.append(await measure.at_rate(subject, load, rate, warm_up, seconds))

    def _announce(self, subject: Subject, doing: str) -> None:
        pids = ", ".join(f"{name} is process {pid}" for name, pid in subject.pids.items())
        self._display.say(f"{subject.name}: {pids or 'no process is watched'}")
        self._display.show(f"{subject.name}: {doing}", self._share_done)

    @asynccontextmanager
    async def _profiling(self, subject: Subject) -> AsyncIterator[None]:
        pid = subject.pids.get("vpcf") or subject.pids.get("hpcf")
        if not self._options.profiles or not pid:
            yield
            return
        output = self._options.profiles / f"{subject.name}.folded"
        command = [str(py_spy()), "record", "--nonblocking", "--rate", "200", "--format", "raw"]
        log = self._folder / "py-spy.log"
        spy = Child([*command, "--pid", str(pid), "--output", str(output)], log)
        try:
            yield
        finally:
            spy.signal(SIGINT)  # At that it writes its file.
            status = await spy.wait()
        if status:
            raise ServiceError(f"py-spy failed:\n{log.read_text()}")


def py_spy() -> str | None:
    return shutil.which("py-spy") or shutil.which("py-spy", path=Path(sys.executable).parent)
