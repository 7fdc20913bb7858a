"""Time-varying significance: integrate and invert sum_j sqrt(s_j(t)) * r_j."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np
from numpy.typing import NDArray

from redqueen.core.zones import FIRST_MONDAY, HOUR, WEEK, check_zone, next_shift, utc_offset

# By profile name: the sum, over its followers, of sqrt(significance) * rank.
Pressure = Mapping[str, float]
NO_PROFILE = ""

# Every zone's offset is a multiple of a quarter hour, so all profiles are constant on this grid.
_STEP = 900
_STEPS = WEEK // _STEP
# Further ahead, the last week is taken to repeat. The scheduler looks again before then.
EXACT_WEEKS = 8


@dataclass(frozen=True)
class Profile:
    """A factor on significance for each of the 168 local hours from Monday 00:00."""

    timezone: str
    hours: tuple[float, ...]

    @classmethod
    def from_values(cls, values: Sequence[float], timezone: str = "UTC") -> Self:
        """Build from 24 hours, 7 weekdays or 168 hours."""
        if len(values) == 24:
            hours = tuple(values) * 7
        elif len(values) == 7:
            hours = tuple(value for value in values for _ in range(24))
        elif len(values) == 168:
            hours = tuple(values)
        else:
            raise ValueError(
                "a profile has 24 values (hours), 7 (weekdays) or 168 (hours of the week), "
                f"not {len(values)}"
            )
        return cls(check_zone(timezone), hours)


@lru_cache(maxsize=4096)
def _local_hours(zone: str, week: int) -> NDArray[np.uint8]:
    """The local hour of the week at each step of a UTC week."""
    start = FIRST_MONDAY + week * WEEK
    times = start + _STEP * np.arange(_STEPS)
    offsets = np.full(_STEPS, utc_offset(zone, start))
    if (shift := next_shift(zone, start, start + WEEK)) is not None:
        offsets[times >= shift] = utc_offset(zone, shift)
    return np.asarray((times + offsets - FIRST_MONDAY) // HOUR % 168, np.uint8)


class Significance:
    """How pressure is weighed over time under a set of profiles."""

    def __init__(self, profiles: Mapping[str, Profile]) -> None:
        every = {NO_PROFILE: Profile("UTC", (1.0,) * 168), **profiles}
        roots = {name: np.sqrt(profile.hours) for name, profile in every.items()}
        self._means = {name: float(hours.mean()) for name, hours in roots.items()}
        self.peaks = {name: float(hours.max()) for name, hours in roots.items()}
        names_in: dict[str, list[str]] = {}
        for name, profile in every.items():
            names_in.setdefault(profile.timezone, []).append(name)
        self._zones = [
            (zone, names, np.array([roots[name] for name in names]))
            for zone, names in names_in.items()
        ]
        self.varies = bool(profiles)

    def mean(self, pressure: Pressure) -> float:
        """The weighted pressure, averaged over a week."""
        if not self.varies:
            return pressure.get(NO_PROFILE, 0.0)
        return sum(self._means.get(name, 0.0) * value for name, value in pressure.items())

    def steps(self, times: NDArray[np.float64]) -> list[slice]:
        """Split rising times into parts within which no profile changes."""
        borders = np.flatnonzero(np.diff(times // _STEP)) + 1 if self.varies else ()
        return list(map(slice, [0, *borders], [*borders, len(times)]))

    def at(self, pressure: Pressure, time: float) -> float:
        if not self.varies:
            return pressure.get(NO_PROFILE, 0.0)
        week, into = divmod(time - FIRST_MONDAY, WEEK)
        return float(self._rates(pressure, int(week))[int(into // _STEP)])

    def integral(self, pressure: Pressure, start: float, end: float) -> float:
        if not self.varies:
            return pressure.get(NO_PROFILE, 0.0) * (end - start)
        week, into = divmod(start - FIRST_MONDAY, WEEK)
        until = into + (end - start)
        total = 0.0
        for ahead in range(EXACT_WEEKS):
            rates = self._rates(pressure, int(week) + ahead)
            total += _area(rates, into, min(until, WEEK))
            into, until = 0.0, until - WEEK
            if until <= 0:
                return total
        repeats, rest = divmod(until, WEEK)
        return total + repeats * _area(rates, 0.0, WEEK) + _area(rates, 0.0, rest)

    def integrals(
        self, pressure: Pressure, start: float, edges: NDArray[np.float64]
    ) -> NDArray[np.float64]:
        """The integral between each of `edges`, in seconds from `start`, and the next."""
        week, into = divmod(start - FIRST_MONDAY, WEEK)
        weeks = int((into + edges[-1]) // WEEK) + 1
        if not self.varies or weeks > EXACT_WEEKS:
            return self.mean(pressure) * (edges[1:] - edges[:-1])
        rates = [self._rates(pressure, int(week) + ahead) for ahead in range(weeks)]
        totals = np.concatenate([[0.0], *rates]).cumsum() * _STEP
        at_edges = np.interp((into + edges) / _STEP, np.arange(len(totals)), totals)
        return np.asarray(np.diff(at_edges))

    def reach(self, pressure: Pressure, start: float, amount: float) -> float:
        """When the integral from `start` reaches `amount`; infinity if it never does."""
        mean = self.mean(pressure)
        if mean <= 0:
            return math.inf
        if not self.varies:
            return start + amount / mean
        week, into = divmod(start - FIRST_MONDAY, WEEK)
        for ahead in range(EXACT_WEEKS):
            rates = self._rates(pressure, int(week) + ahead)
            area = _area(rates, into, WEEK)
            if area > 0 and area >= amount:
                origin = FIRST_MONDAY + (week + ahead) * WEEK
                return max(start, origin + _crossing(rates, into, amount))
            into, amount = 0.0, amount - area
        if area <= 0 or not math.isfinite(amount / area):
            return math.inf
        repeats, rest = divmod(amount, area)
        return FIRST_MONDAY + (week + EXACT_WEEKS + repeats) * WEEK + _crossing(rates, 0.0, rest)

    def _rates(self, pressure: Pressure, week: int) -> NDArray[np.float64]:
        rates = np.zeros(_STEPS)
        for zone, names, roots in self._zones:
            if any(weights := [pressure.get(name, 0.0) for name in names]):
                rates += np.dot(weights, roots).take(_local_hours(zone, week))
        return rates


def _area(rates: NDArray[np.float64], start: float, end: float) -> float:
    """The integral of a week's step function between two offsets into that week."""
    first, last = int(start // _STEP), min(int(end // _STEP), _STEPS - 1)
    if first == last:
        return float(rates[first]) * (end - start)
    edges = rates[first] * ((first + 1) * _STEP - start) + rates[last] * (end - last * _STEP)
    return float(edges + rates[first + 1 : last].sum() * _STEP)


def _crossing(rates: NDArray[np.float64], start: float, amount: float) -> float:
    """The offset at which the integral from `start` reaches `amount`, inside a live step."""
    first = int(start // _STEP)
    areas = rates[first:] * _STEP
    areas[0] = rates[first] * ((first + 1) * _STEP - start)
    live = np.flatnonzero(areas)
    totals = areas[live].cumsum()
    found = min(int(totals.searchsorted(amount)), len(live) - 1)
    step = first + int(live[found])
    left = amount - (float(totals[found - 1]) if found else 0.0)
    return min(max(start, step * _STEP) + left / float(rates[step]), (step + 1) * _STEP - 1e-6)
