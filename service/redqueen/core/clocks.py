"""Exponential clocks in arrays: their draws, and which of many rings first."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from redqueen.core.significance import NO_PROFILE, Significance

Floats = NDArray[np.float64]
Gains = Mapping[str, Floats]  # by profile: the pressure that each arrival adds

_STRIDE, _MIX_1, _MIX_2 = map(
    np.uint64, (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB)
)


def draws(seeds: Any, counters: Any) -> Floats:
    """Samples of Exp(1) that depend only on a seed and a counter, by SplitMix64.

    So whoever computes a story's clock, and however often, gets the same one.
    """
    bits = np.array(counters, np.uint64, ndmin=1) * _STRIDE + np.asarray(seeds, np.uint64)
    bits ^= bits >> np.uint64(30)
    bits *= _MIX_1
    bits ^= bits >> np.uint64(27)
    bits *= _MIX_2
    bits ^= bits >> np.uint64(31)
    uniform: Floats = ((bits >> np.uint64(12)).view(np.int64) + 0.5) * 2.0**-52
    return -np.log(uniform)


def weighed(significance: Significance, gains: Gains, at: float | None = None) -> Floats:
    """Each arrival's gain under the profiles: at that time, or averaged over a week."""
    total: Any = 0.0
    for name, gain in gains.items():
        unit = {name: 1.0}
        total = total + gain * (
            significance.mean(unit) if at is None else significance.at(unit, at)
        )
    return np.asarray(total)


def earliest_ring(
    significance: Significance, times: Floats, gains: Gains, amounts: Floats
) -> float:
    """When the first arrival's integral reaches its amount. All lie in one step of the profiles."""
    with np.errstate(divide="ignore", over="ignore"):
        if not significance.varies:
            return float((times + amounts / gains[NO_PROFILE]).min())
        rates, last = weighed(significance, gains, times[0]), float(times[-1])
        shares = weighed(significance, gains) / amounts
        untried, earliest = np.ones(len(times), bool), math.inf
        # Try the likeliest clock, then any that is past its amount by the earliest ring so far.
        while True:
            index = int(shares.argmax())
            gain = {name: float(values[index]) for name, values in gains.items()}
            ring = significance.reach(gain, float(times[index]), float(amounts[index]))
            earliest, untried[index] = min(earliest, ring), False
            if earliest == math.inf:
                return earliest
            integrals = rates * np.maximum(min(earliest, last) - times, 0)
            if earliest > last:
                for name, values in gains.items():
                    integrals += values * significance.integral({name: 1.0}, last, earliest)
            shares = np.where(untried, integrals / amounts, 0)
            if shares.max() <= 1:
                return earliest


def crossing(times: Floats, levels: Floats, amount: float) -> float:
    """When a step function's integral reaches `amount`; infinity if not by its last step."""
    areas = np.concatenate([[0.0], (levels[:-1] * np.diff(times)).cumsum()])
    step = int(areas.searchsorted(amount, "right")) - 1
    if step == len(times) - 1:
        return math.inf
    return float(times[step] + (amount - areas[step]) / levels[step])
