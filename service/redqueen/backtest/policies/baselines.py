"""Schedules that are fixed in advance, whatever the feeds then do."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from redqueen.backtest.arrays import Floats, running
from redqueen.backtest.errors import InputError
from redqueen.backtest.feed import Feed
from redqueen.backtest.policies.karimi import karimi_rates
from redqueen.backtest.policies.limits import Limits
from redqueen.core.limits import minute_of_day
from redqueen.core.zones import DAY, HOUR

_MOST_KARIMI_FOLLOWERS = 2000  # a sample of this size settles a few dozen rates
_ROUNDING = 1e-3  # seconds. A post due just as quiet hours begin waits for their end


def even(feed: Feed, posts: int) -> Floats:
    times: Floats = feed.start + (feed.end - feed.start) * (np.arange(1, posts + 1) / (posts + 1))
    return times


def even_open(feed: Feed, posts: int, limits: Limits) -> Floats:
    """Evenly spaced on a clock that stops in the quiet hours."""
    minutes = np.arange(feed.start // 60, -(-feed.end // 60) + 1) * 60
    edges = minutes.clip(feed.start, feed.end)
    elapsed = running(np.diff(edges) * ~limits.is_quiet(minutes[:-1]))
    if not elapsed[-1]:
        return np.zeros(0)
    goals = elapsed[-1] * (np.arange(1, posts + 1) / (posts + 1))
    minute = np.searchsorted(elapsed, goals + _ROUNDING, side="right").clip(max=len(edges) - 1) - 1
    times: Floats = edges[minute] + np.maximum(goals - elapsed[minute], 0)
    return times


def slots(feed: Feed, times_of_day: Sequence[str], timezone: str) -> Floats:
    """A post at each of these local times, every day."""
    try:
        minutes = {minute_of_day(text.strip()) % (DAY // 60) for text in times_of_day}
    except ValueError as error:
        raise InputError(f"slots: {error}") from error
    first = datetime.fromtimestamp(feed.start, ZoneInfo(timezone))
    midnight = first.replace(hour=0, minute=0, second=0, microsecond=0)
    times = np.unique(
        [
            (midnight + timedelta(days=day, minutes=minute)).timestamp()
            for day in range(int(feed.days) + 3)
            for minute in minutes
        ]
    )
    inside: Floats = times[(times >= feed.start) & (times <= feed.end)]
    return inside


def poisson(feed: Feed, posts: int, runs: int, rng: np.random.Generator) -> list[Floats]:
    """A Poisson process, given its number of posts."""
    return _sample(np.array([feed.start, feed.end]), np.ones(1), posts, runs, rng)


def karimi(
    feed: Feed, posts: int, runs: int, rng: np.random.Generator, segments: int | None = None
) -> list[Floats]:
    """Posts at the best rates for the feeds' true mean rates, given their number.

    The rates are for the 24 hours of the day. A window of two days or less, or any when
    `segments` is given, is cut into equal segments instead.
    """
    is_daily = segments is None and feed.days > 2
    count = segments or 24
    if is_daily:
        hours = np.arange(int(feed.start // HOUR), int(-(-feed.end // HOUR)) + 1)
        edges = np.clip(hours * float(HOUR), feed.start, feed.end)
        segment_of = hours[:-1] % count
    else:
        edges, segment_of = np.linspace(feed.start, feed.end, count + 1), np.arange(count)
    widths = np.bincount(segment_of, np.diff(edges), count)
    importance = np.array([cohort.size * cohort.weight for cohort in feed.cohorts])
    if not importance.any() or not widths.all():
        return poisson(feed, posts, runs, rng)
    repeats = widths / HOUR if is_daily else np.ones(count)

    by_author = np.zeros((feed.author_count, count))
    spans = np.searchsorted(edges[:-1], feed.times, side="right") - 1
    np.add.at(by_author, (feed.authors, segment_of[spans]), 1)
    shapes = [
        np.bincount(segment_of, np.diff(feed.exposure(edges, profile)), count) / widths
        for profile in range(len(feed.profile_names))
    ]
    if len(importance) > _MOST_KARIMI_FOLLOWERS:
        drawn = rng.multinomial(_MOST_KARIMI_FOLLOWERS, importance / importance.sum())
        importance = drawn.astype(np.float64)
    chosen = [(c, share) for c, share in zip(feed.cohorts, importance, strict=True) if share]
    rates = karimi_rates(
        [by_author[list(cohort.authors)].sum(axis=0) / repeats for cohort, _ in chosen],
        max(posts, 1) / repeats.mean(),
        [share * shapes[cohort.profile] for cohort, share in chosen],
        repeating=is_daily,
    )
    return _sample(edges, rates[segment_of] * np.diff(edges), posts, runs, rng)


def _sample(
    edges: Floats, masses: Floats, posts: int, runs: int, rng: np.random.Generator
) -> list[Floats]:
    totals = running(masses)
    draws = np.sort(rng.random((runs, posts)), axis=1) * totals[-1]
    return list(np.interp(draws, totals, edges))
