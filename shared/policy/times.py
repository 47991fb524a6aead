"""Times of day, as a condition."""

import re
from datetime import UTC, date, datetime, time, timedelta
from functools import lru_cache
from typing import Annotated, Self, get_args
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import Field, model_validator

from shared.config.causes import describe
from shared.config.fields import Choice, Model, OneOrMany
from shared.contents.fields import Written
from shared.contents.validity import Weekday

_DAY = 86400
_WEEK = get_args(Weekday)


def _clock(text: str) -> time:
    written = re.fullmatch("([01]?[0-9]|2[0-3]):([0-5][0-9])(?::([0-5][0-9]))?|24:00(?::00)?", text)
    if not written:
        raise ValueError(f"expected a time of day such as 08:00 or 22:30, found {describe(text)}")
    hour, minute, second = map(int, written.groups("0"))
    return time(hour, minute, second)


def _zone(name: str) -> str:
    try:
        return ZoneInfo(name).key
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(
            f"expected a time zone such as UTC or Europe/Berlin, found {describe(name)}"
        ) from None


Clock = Annotated[time, Written(_clock)]


class Period(Model):
    """A part of the day. If it stops before it starts, it runs on past midnight."""

    start_time: Clock = Field(time(), description="Such as 22:00. Without it, midnight.")
    stop_time: Clock = Field(time(), description="Such as 06:00. Without it, midnight.")
    weekdays: OneOrMany[Choice[Weekday]] = Field(
        _WEEK, min_length=1, description="The days on which it starts."
    )
    zone: Annotated[str, Written(_zone)] = Field("UTC", description="Such as Europe/Berlin.")

    @model_validator(mode="after")
    def _limits_something(self) -> Self:
        if self.start_time == self.stop_time and "weekdays" not in self.model_fields_set:
            raise ValueError("give weekdays, or a start_time and a stop_time that differ")
        return self

    def holds(self, now: float) -> bool:
        return any(start <= now < stop for start, stop in _spans(self, now // _DAY))

    def next_change(self, now: float) -> float:
        return next(edge for span in _spans(self, now // _DAY) for edge in span if edge > now)


@lru_cache(maxsize=1024)
def _spans(period: Period, day: float) -> list[tuple[float, float]]:
    """When it starts and stops, from before that day until more than a week after it."""
    zone = ZoneInfo(period.zone)

    def at(when: date, clock: time) -> float:
        return datetime.combine(when, clock, zone).timestamp()

    today = datetime.fromtimestamp(day * _DAY, UTC).date()
    overnight = timedelta(period.stop_time <= period.start_time)
    return [
        (at(when, period.start_time), at(when + overnight, period.stop_time))
        for when in (today + timedelta(offset) for offset in range(-2, 10))
        if _WEEK[when.weekday()] in period.weekdays
    ]
