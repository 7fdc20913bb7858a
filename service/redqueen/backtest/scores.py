"""How visible a schedule of posts keeps a broadcaster."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from redqueen.backtest.arrays import Floats, Ints, running
from redqueen.backtest.errors import InputError
from redqueen.backtest.feed import Feed
from redqueen.backtest.visits import Visits
from redqueen.core.position import position as position_of


@dataclass(frozen=True)
class Scores:
    """Time averages over the window and the followers, except for the last two."""

    posts: float
    position: float  # the rank
    time_at_top: float  # the share at rank 0
    time_in_top_k: float  # the share at a rank below k
    weighted_position: float  # the rank, weighted by significance
    squared_rank: float
    quadratic_loss: float  # the paper's loss before the price of posts
    seen: float | None = None  # the share of followers' visits at a rank below k; see `Visits`

    def loss(self, q: float) -> float:
        """The paper's loss: (sum_j integral s_j r_j^2 + sum_j r_j(end)^2 + q * posts) / 2."""
        return self.quadratic_loss + q * self.posts / 2


def score(feed: Feed, posts: ArrayLike, *, top_k: int = 10) -> Scores:
    """Score post times, in Unix seconds. At equal times a post comes after the stories."""
    times = _checked(feed, posts)
    scores = score_all(feed, [times], top_k)[0]
    return replace(scores, seen=Visits(feed, top_k).seen([times]))


def mean_rank(feed: Feed, posts: ArrayLike, times: ArrayLike) -> Floats:
    """The followers' mean rank at each of `times`."""
    schedule, at = _checked(feed, posts), np.asarray(times, dtype=np.float64)
    arrived = running(feed.reach)
    cleared = np.r_[0.0, arrived[np.searchsorted(feed.times, schedule, side="right")]]
    now = arrived[np.searchsorted(feed.times, at, side="right")]
    ranks: Floats = now - cleared[np.searchsorted(schedule, at, side="right")]
    return ranks


def position(feed: Feed, posts: Floats) -> float:
    """The position alone, for sorted posts: each story counts until the next post."""
    return position_of(feed.times, feed.reach, posts, feed.start, feed.end)


def mean_scores(runs: Sequence[Scores]) -> Scores:
    """Of what `score_all` gives."""
    if len(runs) == 1:
        return runs[0]
    return Scores(*np.mean([astuple(run)[:-1] for run in runs], axis=0).tolist())


def score_all(feed: Feed, schedules: Sequence[Floats], top_k: int) -> list[Scores]:
    """All but `seen`, for sorted schedules, in one pass over the followers."""
    if top_k < 1:
        raise InputError(f"the top k must hold at least one story, not {top_k}")
    # The stretches between posts, of all the schedules in a row. Each begins where one ended.
    ends = np.concatenate([np.r_[posts, feed.end] for posts in schedules])
    counts = np.array([len(posts) + 1 for posts in schedules])
    firsts = np.cumsum(counts) - counts
    lasts = firsts + counts - 1
    cuts, cut_of = np.unique(np.searchsorted(feed.times, ends, side="right"), return_inverse=True)
    elapsed = ends - feed.start
    exposures = {p: feed.exposure(ends, p) for p in {cohort.profile for cohort in feed.cohorts}}

    below_top, below_k, squared, weighted, loss = np.zeros((5, len(ends)))
    importance = 0.0
    for cohort, stories in feed.stories_by_cohort():
        weight = cohort.size * cohort.weight
        importance += weight * exposures[cohort.profile][-1]
        if not len(stories):
            continue
        after = np.searchsorted(stories, cuts)[cut_of]
        before = np.roll(after, 1)
        before[firsts] = 0
        arrivals = feed.times[stories] - feed.start
        padded = np.r_[arrivals, np.inf]
        below_top += cohort.size * np.maximum(elapsed - padded[before], 0)
        kth = padded[np.minimum(before + min(top_k - 1, len(stories)), len(stories))]
        below_k += cohort.size * np.maximum(elapsed - kth, 0)
        linear, square = _rank_integrals(arrivals, before, after, elapsed)
        squared += cohort.size * square
        if cohort.profile:
            arrivals = feed.exposure(feed.times[stories], cohort.profile)
            linear, square = _rank_integrals(arrivals, before, after, exposures[cohort.profile])
        weighted += weight * linear
        loss += weight * square
        loss[lasts] += cohort.size * (after[lasts] - before[lasts]) ** 2

    whole = feed.followers * (feed.end - feed.start)
    totals = np.add.reduceat([below_top, below_k, squared, weighted, loss], firsts, axis=1)
    return [
        Scores(
            posts=len(posts),
            position=position(feed, posts),
            time_at_top=max(1 - off_top / whole, 0.0),
            time_in_top_k=max(1 - off_k / whole, 0.0),
            weighted_position=ranks / float(importance) if importance else 0.0,
            squared_rank=squares / whole,
            quadratic_loss=losses / 2,
        )
        for posts, (off_top, off_k, squares, ranks, losses) in zip(
            schedules, np.maximum(totals, 0).T.tolist(), strict=True
        )
    ]


def _rank_integrals(
    arrivals: Floats, before: Ints, after: Ints, ends: Floats
) -> tuple[Floats, Floats]:
    """The integrals of r and r^2 over stretches that hold the stories from `before` to `after`.

    The nth story of a stretch adds 1 to r and 2n - 1 to r^2, until the stretch ends.
    """
    sums, moments = running(arrivals), running(arrivals * np.arange(len(arrivals)))
    ranks = after - before
    total = sums[after] - sums[before]
    moment = moments[after] - moments[before] - before * total
    return ranks * ends - total, ranks * ranks * ends - 2 * moment - total


def _checked(feed: Feed, posts: ArrayLike) -> Floats:
    times = np.sort(np.asarray(posts, dtype=np.float64).ravel())
    if len(times) and not feed.start <= times[0] <= times[-1] <= feed.end:
        raise InputError("every post must lie inside the feed's window")
    return times
