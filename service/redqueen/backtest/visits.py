"""How often the latest post was near the top when followers were really online."""

from collections.abc import Sequence

import numpy as np

from redqueen.backtest.arrays import Floats
from redqueen.backtest.feed import Feed, Visitor

FEWEST_VISITS = 5


def regular_visitors(feed: Feed) -> list[Visitor]:
    """The followers that `seen` is about."""
    return [visitor for visitor in feed.visitors if len(visitor.visits) >= FEWEST_VISITS]


class Visits:
    """A visit finds the post in the top k if it came with or after the kth latest story there.

    That story's time is found once for each visit, so any number of schedules cost little.
    """

    def __init__(self, feed: Feed, top_k: int) -> None:
        self.top_k = top_k
        visitors = regular_visitors(feed)
        parts = [np.zeros((3, 0))]
        for authors, visits in visitors:
            stories = np.r_[-np.inf, feed.times[feed.stories_by(authors)]]
            kth_latest = np.searchsorted(stories, visits) - min(top_k, len(stories))
            weights = np.full(len(visits), 1 / (len(visits) * len(visitors)))
            parts.append(np.array([visits, stories[kth_latest.clip(0, len(stories) - 1)], weights]))
        table = np.concatenate(parts, axis=1)
        self._times, self._since, self._weights = table[:, np.argsort(table[0])]

    def seen(self, runs: Sequence[Floats]) -> float | None:
        """The mean over sorted schedules, or None if no follower visits often enough."""
        if not len(self._times):
            return None
        total = 0.0
        for posts in runs:
            latest = np.r_[-np.inf, posts][np.searchsorted(posts, self._times)]
            total += float(self._weights[latest >= self._since].sum())
        return min(total / len(runs), 1.0)
