"""Synthetic streams of stories. Times run from 0, in whatever unit the rates are given."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from redqueen.backtest.arrays import Floats
from redqueen.backtest.errors import InputError
from redqueen.backtest.feed import Feed, Significance
from redqueen.backtest.posts import Posts

Seed = int | np.random.Generator


def poisson_times(rate: ArrayLike, duration: float, seed: Seed = 0) -> Floats:
    """A Poisson process. Several rates share the duration in equal segments."""
    rates = np.atleast_1d(np.asarray(rate, dtype=np.float64))
    if not len(rates) or not (np.isfinite(rates) & (rates >= 0)).all():
        raise InputError("rates must be finite and at least 0")
    if not 0 < duration < math.inf:
        raise InputError("the duration must be positive and finite")
    rng = np.random.default_rng(seed)
    width = duration / len(rates)
    segments = np.repeat(np.arange(len(rates)), rng.poisson(rates * width))
    return np.sort((segments + rng.random(len(segments))) * width)


def hawkes_times(
    base_rate: ArrayLike, alpha: float, decay: float, duration: float, seed: Seed = 0
) -> Floats:
    """A Hawkes process: each story adds alpha * exp(-decay * age) to the base rate.

    Several base rates share the duration in equal segments.
    """
    if not 0 <= alpha < decay < math.inf:
        raise InputError("alpha must be at least 0 and below decay, or the stream explodes")
    rng = np.random.default_rng(seed)
    # Each story has Poisson(alpha / decay) children, each an exponential delay later.
    generations = [poisson_times(base_rate, duration, rng)]
    while len(generations[-1]):
        parents = np.repeat(generations[-1], rng.poisson(alpha / decay, len(generations[-1])))
        children = parents + rng.exponential(1 / decay, len(parents))
        generations.append(children[children <= duration])
    return np.sort(np.concatenate(generations))


def half_sinusoid(peak: float, phase: int = 0, segments: int = 24) -> Floats:
    """Rates that follow sin from 0 to pi over the segments, begun `phase` segments in."""
    return peak * np.sin(np.pi * ((np.arange(segments) + phase) % segments + 0.5) / segments)


def synthetic_feed(
    streams: Sequence[ArrayLike], duration: float, significance: Significance | None = None
) -> Feed:
    """A feed whose followers "f0", "f1", ... each see one of the streams."""
    posts = Posts.from_rows(
        (time, f"a{number}")
        for number, stream in enumerate(streams)
        for time in np.asarray(stream, dtype=np.float64).tolist()
    )
    follows = {f"f{number}": ["me", f"a{number}"] for number in range(len(streams))}
    return Feed.build(posts, follows, "me", significance=significance, start=0.0, end=duration)
