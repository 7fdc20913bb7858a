"""The method of Karimi, Tavakoli, Farajtabar, Song and Gomez-Rodriguez, for the top spot.

"Smart Broadcasting: Do you want to be seen?", KDD 2016. Feeds and the broadcaster are Poisson,
with rates that are constant in each segment. The chance p of being on top follows
p' = own * (1 - p) - feed * p, and the integral of p is concave in the broadcaster's rates.
"""

import numpy as np
from numpy.typing import ArrayLike

from redqueen.backtest.arrays import Floats
from redqueen.backtest.errors import InputError

_MOST_STEPS = 500
_TOLERANCE = 1e-5  # of the utility, on the gap to the optimum


def karimi_utility(feed_rates: ArrayLike, rates: ArrayLike, weights: ArrayLike = 1.0) -> float:
    """The expected time at the top, summed over followers, from a start that is not on top.

    Segments have length 1. `feed_rates` has a row for each follower, and `weights` broadcasts
    to its shape.
    """
    return _utility(*_by_segment(feed_rates, weights), np.asarray(rates, dtype=np.float64))[0]


def karimi_rates(
    feed_rates: ArrayLike, budget: float, weights: ArrayLike = 1.0, *, repeating: bool = False
) -> Floats:
    """The rates, adding up to `budget`, with the highest `karimi_utility`.

    With `repeating`, the segments come round for ever, as the hours of a day do.
    """
    if not 0 <= budget < np.inf:
        raise InputError("the budget must be finite and at least 0")
    feeds, weight = _by_segment(feed_rates, weights)
    rates = np.full(len(feeds), budget / len(feeds))
    value, slope = _utility(feeds, weight, rates, repeating)
    step = budget / len(feeds) / max(float(np.abs(slope).max()), 1e-300)
    # Projected gradient ascent with Barzilai-Borwein steps.
    for _ in range(_MOST_STEPS):
        if budget * slope.max() - slope @ rates <= _TOLERANCE * value:
            break  # by concavity, nothing can gain more than this
        trial = _onto_simplex(rates + step * (slope - slope.max()), budget)
        trial_value, trial_slope = _utility(feeds, weight, trial, repeating)
        if trial_value <= value:
            step /= 4
            continue
        moved = trial - rates
        curvature = float(moved @ (slope - trial_slope))
        step = float(moved @ moved) / curvature if curvature > 0 else 2 * step
        rates, value, slope = trial, trial_value, trial_slope
    return rates


def _by_segment(feed_rates: ArrayLike, weights: ArrayLike) -> tuple[Floats, Floats]:
    feeds = np.atleast_2d(np.asarray(feed_rates, dtype=np.float64))
    if not feeds.size or not (np.isfinite(feeds) & (feeds >= 0)).all():
        raise InputError("feed rates must be finite and at least 0")
    weight = np.broadcast_to(np.asarray(weights, dtype=np.float64), feeds.shape)
    return feeds.T.copy(), weight.T.copy()


def _utility(
    feeds: Floats, weights: Floats, rates: Floats, repeating: bool = False
) -> tuple[float, Floats]:
    """The utility and its gradient. Arrays are by segment, then follower."""
    own = rates[:, None]
    total = feeds + own
    # kept, mean and mean2 are exp(-x), (1 - kept) / x and (1 - mean) / x; series near x = 0.
    small = total < 1e-3
    safe = np.where(small, 1.0, total)
    kept = np.exp(-total)
    mean2 = np.where(small, 1 / 2 - total / 6 + total**2 / 24, (1 + np.expm1(-safe) / safe) / safe)
    mean = 1 - total * mean2
    mean_slope = mean2 - mean
    mean2_slope = np.where(small, total / 12 - 1 / 6, -(mean_slope + mean2) / safe)

    on_top = _carried(own * mean, kept, repeating)  # at each segment's start
    worth = _carried((weights * mean)[::-1], kept[::-1], repeating)[::-1]  # of that, at its end
    value = float((weights * (on_top * mean + own * mean2)).sum())
    inside = weights * (on_top * mean_slope + mean2 + own * mean2_slope)
    later = worth * (mean + own * mean_slope - on_top * kept)
    return value, (inside + later).sum(axis=1)


def _carried(added: Floats, kept: Floats, repeating: bool) -> Floats:
    """What enters each segment, when x leaves one as x * kept + added."""
    entering = np.zeros((len(kept) + 1, kept.shape[1]))
    for segment in range(len(kept)):
        entering[segment + 1] = entering[segment] * kept[segment] + added[segment]
    if repeating:
        shares = np.cumprod(kept, axis=0)
        around = entering[-1] / np.maximum(1 - shares[-1], 1e-12)
        entering[0] = around
        entering[1:] += around * shares
    return entering[:-1]


def _onto_simplex(point: Floats, total: float) -> Floats:
    """The nearest point whose parts are at least 0 and add up to `total`."""
    ordered = np.sort(point)[::-1]
    shifts = (np.cumsum(ordered) - total) / np.arange(1, len(point) + 1)
    nearest: Floats = np.maximum(point - shifts.max(), 0.0)
    return nearest
