"""Latency and goodput against load, as SVG."""

import math
from collections.abc import Callable, Iterator, Sequence

from pcf_testbed.bench.measure import LoadStep
from pcf_testbed.bench.workloads import FULL

_WIDTH, _HEIGHT = 720, 520
_LEFT, _RIGHT = 70, 640
_LATENCY, _GOODPUT = (290, 50), (460, 345)  # The bottom and the top of each panel.
_BLUE, _ORANGE, _GREEN, _GREY, _GRID = "#0072b2", "#d55e00", "#007a5a", "#666666", "#dddddd"

_Scale = Callable[[float], float]


def svg(curve: Sequence[LoadStep]) -> str:
    """`curve` holds the steps of one workload that have an offered load, in rising order."""
    loads = _round_steps(max(step.offered or 0 for step in curve), 8)
    rates = _round_steps(max(step.throughput for step in curve), 3)
    times = [ms for step in curve for ms in (step.p50_ms, step.p99_ms) if ms] or [1]
    least, most = math.floor(math.log10(min(times))), math.floor(math.log10(max(times))) + 1
    x, y_rate = _scale(0, loads[-1], _LEFT, _RIGHT), _scale(0, rates[-1], *_GOODPUT)
    y_power = _scale(least, most, *_LATENCY)

    def y_time(ms: float) -> float:
        return y_power(math.log10(ms))

    def points(y: _Scale, value: Callable[[LoadStep], float | None]) -> list[tuple[float, float]]:
        pairs = ((step.offered or 0, value(step)) for step in curve)
        return [(x(load), y(each)) for load, each in pairs if each is not None]

    shapes = [
        _text(
            _LEFT,
            30,
            "From the create to the result at home, in ms. Refused flows are left out",
            "start",
        ),
        *_grid([10.0**power for power in range(least, most + 1)], y_time),
        *_series("p99", _ORANGE, points(y_time, lambda step: step.p99_ms), -4),
        *_series("p50", _BLUE, points(y_time, lambda step: step.p50_ms), 12),
        _text(_LEFT, 328, "Flows that ended well, per second", "start"),
        *_grid(rates, y_rate),
        *_series("goodput", _GREEN, points(y_rate, lambda step: step.throughput), 4),
        *(shape for step in curve if step.load == FULL for shape in _mark(x(step.offered or 0))),
        *(_text(x(load), 480, f"{load:,g}", "middle") for load in loads),
        _text((_LEFT + _RIGHT) / 2, 505, "Flows offered, per second", "middle"),
    ]
    return "\n".join(
        [
            f'<svg xmlns="http://www.w3.org/2000/svg" width="{_WIDTH}" height="{_HEIGHT}"'
            f' viewBox="0 0 {_WIDTH} {_HEIGHT}" font-family="sans-serif" font-size="14">',
            "<title>Latency and goodput of the combined roaming flow, against load</title>",
            f'<rect width="{_WIDTH}" height="{_HEIGHT}" fill="white"/>',
            *shapes,
            "</svg>\n",
        ]
    )


def _round_steps(highest: float, most: int) -> list[float]:
    """From 0 to `highest` or beyond, in at most so many steps of a round size."""
    least = max(highest, 1) / most
    power = 10.0 ** math.floor(math.log10(least))
    size = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= least)
    return [size * number for number in range(math.ceil(max(highest, 1) / size) + 1)]


def _scale(low: float, high: float, start: float, end: float) -> _Scale:
    return lambda value: round(start + (value - low) / (high - low) * (end - start), 1)


def _grid(values: Sequence[float], y: _Scale) -> Iterator[str]:
    for value in values:
        yield f'<path d="M{_LEFT} {y(value)}H{_RIGHT}" stroke="{_GRID}"/>'
        yield _text(_LEFT - 8, y(value) + 5, f"{value:,g}", "end")


def _mark(x: float) -> Iterator[str]:
    for bottom, top in (_LATENCY, _GOODPUT):
        yield f'<path d="M{x} {bottom}V{top}" stroke="{_GREY}" stroke-dasharray="4"/>'
    yield _text(x + 6, _GOODPUT[0] - 8, "saturation", "start", _GREY)


def _series(
    name: str, color: str, points: Sequence[tuple[float, float]], label_drop: int
) -> Iterator[str]:
    if points:
        line = " ".join(f"{x},{y}" for x, y in points)
        yield f'<polyline points="{line}" fill="none" stroke="{color}" stroke-width="2"/>'
        yield from (f'<circle cx="{x}" cy="{y}" r="3.5" fill="{color}"/>' for x, y in points)
        yield _text(points[-1][0] + 10, points[-1][1] + label_drop, name, "start", color)


def _text(x: float, y: float, words: str, anchor: str, color: str = "#222222") -> str:
    return f'<text x="{x:g}" y="{y:g}" text-anchor="{anchor}" fill="{color}">{words}</text>'
