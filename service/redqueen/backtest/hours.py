"""Times on a local clock."""

from collections.abc import Sequence

import numpy as np

from redqueen.backtest.arrays import Floats, Ints
from redqueen.core.zones import DAY, FIRST_MONDAY, WEEK, next_shift, utc_offset

NIGHT_FROM, NIGHT_TO = 22, 7
NIGHT = {"from": f"{NIGHT_FROM:02}:00", "to": f"{NIGHT_TO:02}:00"}  # as quiet hours


def week_minutes(times: Floats, zone: str) -> Ints:
    """The local minute of the week, from Monday 00:00, of each of these sorted times."""
    if not len(times):
        return np.zeros(0, dtype=np.int64)
    offsets = np.full(len(times), utc_offset(zone, times[0]))
    for day in np.arange(times[0], times[-1], DAY).tolist():
        if (shift := next_shift(zone, day, day + DAY)) is not None:
            offsets[np.searchsorted(times, shift) :] = utc_offset(zone, shift)
    return np.array((times + offsets - FIRST_MONDAY) // 60 % (WEEK // 60), dtype=np.int64)


def week_hours(times: Floats, zone: str) -> Ints:
    return week_minutes(times, zone) // 60


def by_hour(schedules: Sequence[Floats], zone: str) -> Ints:
    """How many of all these times fall in each local hour of the day."""
    times = np.sort(np.concatenate([np.zeros(0), *schedules]))
    return np.bincount(week_hours(times, zone) % 24, minlength=24)


def at_night(hourly: Sequence[float]) -> float:
    return sum(hourly[NIGHT_FROM:]) + sum(hourly[:NIGHT_TO])
