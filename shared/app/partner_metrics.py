"""The metrics by `partner`. Only a name from the configuration becomes a label."""

import asyncio
from collections.abc import Callable
from functools import cache

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram

from shared.sbi.common import Json
from shared.step.step import Note

INTERVAL = 1.0

_OUTCOMES = {
    "command_complete": "complete",
    "command_rejected": "rejected",
    "transfer_failed": "failed",
    "command_unanswered": "unanswered",
    "home_sections_refused": "refused",
}
_STATES = ("up", "down", "unknown")
_BUCKETS = (0.025, 0.1, 0.25, 1, 2.5, 10, 40)  # Few, as there are hundreds of partners.


class PartnerMetrics:
    def __init__(self, registry: CollectorRegistry) -> None:
        deliveries = Counter(
            "pcf_deliveries",
            "Commands, by how they ended.",
            ["partner", "outcome"],
            registry=registry,
        )
        durations = Histogram(
            "pcf_delivery_duration_seconds",
            "From a command's first transmission to the UE's result.",
            ["partner"],
            buckets=_BUCKETS,
            registry=registry,
        )
        self._deliveries, self._durations = cache(deliveries.labels), cache(durations.labels)
        self._state = Gauge(
            "pcf_partner_state",
            "1 for the state that the partner is in.",
            ["partner", "state"],
            registry=registry,
            multiprocess_mode="livemax",
        )
        self._backlog = Gauge(
            "pcf_partner_backlog",
            "UEs that wait for the partner.",
            ["partner"],
            registry=registry,
            multiprocess_mode="livesum",
        )
        self._shown: dict[str, tuple[str, int]] = {}

    def count(self, note: Note) -> None:
        if outcome := _OUTCOMES.get(note.event):
            name = note.fields.get("partner")
            label = name if name in self._shown else "other" if name else "none"
            self._deliveries(label, outcome).inc()
            if "seconds" in note.fields:
                self._durations(label).observe(note.fields["seconds"])

    async def follow(self, partners: Callable[[], list[Json]]) -> None:
        """Keep the gauges up to date, until cancelled. A scrape may come to another worker."""
        while True:
            self.show(partners())
            await asyncio.sleep(INTERVAL)

    def show(self, partners: list[Json]) -> None:
        now = {each["name"]: (each["state"], each["backlog"]) for each in partners}
        # A worker cannot take a series out of its file, so a removed partner's go to 0.
        for name, (state, backlog) in (dict.fromkeys(self._shown, ("", 0)) | now).items():
            if self._shown.get(name) != (state, backlog):
                self._backlog.labels(name).set(backlog)
                for each in _STATES:
                    self._state.labels(name, each).set(each == state)
        self._shown = now
