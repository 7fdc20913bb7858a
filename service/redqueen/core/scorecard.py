"""How well the posts were timed: their position beside that of even and of the best times."""

import math
from typing import NamedTuple

import numpy as np

from redqueen.core.position import Floats, best_posts
from redqueen.core.zones import DAY, HOUR, WEEK

MOST_POSTS = 3_000  # 100 a day for 30 days. With more, the window starts later
_FEWEST_GROUPS = 12_000
_GROUPS_FOR_A_POST = 50
_FEWEST_POSTS = 3
_POSTS_FOR_A_SHORT_WINDOW = 10  # one under a day says little, unless posts come as in a demo
_LEAD_IN = 0.05  # of the window: a post so shortly before the first story is part of the history


class Positions(NamedTuple):
    actual: float
    even: float
    best: float


class Scorecard(NamedTuple):
    start: float
    end: float
    posts: int
    stories: int
    position: Positions | None  # None without a story

    @property
    def has_enough_history(self) -> bool:
        is_long = self.end - self.start >= 0.9 * DAY
        fewest = _FEWEST_POSTS if is_long else _POSTS_FOR_A_SHORT_WINDOW
        return self.posts >= fewest and self.stories > self.posts

    def summary(self) -> str:
        seconds = self.end - self.start
        if not self.position:
            return "There is too little history for a scorecard: no story has come in this time."
        if not self.has_enough_history:
            seen = f"{_counted(self.posts, 'post')} and {_counted(self.stories, 'story')}"
            return (
                f"There is too little history for a scorecard: {seen} in the last "
                f"{_period(seconds)}. It needs a day with {_FEWEST_POSTS} posts, and more stories "
                "than posts."
            )
        when = "This week" if abs(seconds - WEEK) < HOUR else f"In the last {_period(seconds)}"
        actual, even, best = (f"{each:,.{0 if each >= 10 else 1}f}" for each in self.position)
        return (
            f"{when} your latest post sat {actual} stories down; evenly spaced it would have "
            f"been {even}, and at best {best}."
        )


class Scorer:
    """Takes any number of stories, in any order, in bounded memory.

    Ranks are 0 at the start, as in the backtest. The actual position is exact. For the other two,
    a busy feed's neighbouring stories are merged into groups.
    """

    def __init__(self, posts: Floats, start: float, end: float) -> None:
        """`posts` are the sorted times of the broadcaster's own."""
        posts = posts[(posts >= start) & (posts <= end)]
        if len(posts) > MOST_POSTS:
            start, posts = float(posts[-MOST_POSTS - 1]), posts[-MOST_POSTS:]
        self.start, self._end, self._posts = start, end, posts
        self._most_groups = max(_FEWEST_GROUPS, _GROUPS_FOR_A_POST * len(posts))
        self._first, self._stories, self._actual_area = math.inf, 0, 0.0
        # For each group: its last date, its reach, and its integral of rank until that date.
        self._groups = np.empty((3, 0))

    def add(self, dates: Floats, reach: Floats) -> None:
        """A story's reach is what it adds to the mean rank."""
        inside = (dates >= self.start) & (dates <= self._end) & (reach > 0)
        dates, reach = dates[inside], reach[inside]
        self._first = float(dates.min(initial=self._first))
        self._stories += len(dates)
        self._actual_area += self._area(dates, reach, self._posts)
        self._groups = np.hstack([self._groups, [dates, reach, np.zeros(len(dates))]])
        if self._groups.shape[1] > 2 * self._most_groups:
            self._merge()

    def result(self, first_ever: float = math.inf) -> Scorecard:
        """The window starts no earlier than the feed's first story, which may be `first_ever`."""
        end, first = self._end, min(self._first, first_ever)
        if not self._stories or first >= end:
            return Scorecard(self.start, end, len(self._posts), self._stories, None)
        posts = self._posts[self._posts >= first - _LEAD_IN * (end - first)]
        start = max(self.start, float(posts.min(initial=first)))
        self._merge()
        lasts, reach, areas = self._groups
        evenly = np.linspace(start, end, len(posts) + 2)[1:-1]
        even = self._area(lasts - areas / reach, reach, evenly)
        ideally = best_posts(lasts, reach, start, end, posts=len(posts))
        best = min(self._area(lasts, reach, ideally) + float(areas.sum()), even, self._actual_area)
        position = Positions(*(area / (end - start) for area in (self._actual_area, even, best)))
        return Scorecard(start, end, len(posts), self._stories, position)

    def _area(self, dates: Floats, reach: Floats, posts: Floats) -> float:
        """The integral of the mean rank that these stories cause. They need not be sorted."""
        return float(reach @ (np.append(posts, self._end)[posts.searchsorted(dates)] - dates))

    def _merge(self) -> None:
        """Sort the groups, and keep one border in each slice of the time and the reach.

        It is the one before the longest silence, which is where the best post would go.
        """
        lasts, reach, areas = self._groups = self._groups[:, self._groups[0].argsort()]
        if len(lasts) <= self._most_groups:
            return
        slices = sum(
            np.linspace(axis[0], axis[-1], self._most_groups // 2).searchsorted(axis)
            for axis in (lasts, reach.cumsum())
        )
        by_silence = np.lexsort((np.diff(lasts, append=np.inf), slices))
        is_last = np.zeros(len(lasts), bool)
        is_last[by_silence[np.diff(slices, append=-1) != 0]] = True
        group_of = is_last.cumsum() - is_last
        areas = areas + reach * (lasts[is_last][group_of] - lasts)
        sums = (np.bincount(group_of, each) for each in (reach, areas))
        self._groups = np.array([lasts[is_last], *sums])


def _counted(number: int, thing: str) -> str:
    return f"{number:,} {thing if number == 1 else thing.replace('y', 'ie') + 's'}"


def _period(seconds: float) -> str:
    """To follow "the last"."""
    for unit, length in (("day", DAY), ("hour", HOUR), ("minute", 60)):
        if abs(seconds / length - 1) < 0.02:
            return unit
        if seconds >= 2 * length:
            return f"{round(seconds / length)} {unit}s"
    return f"{max(round(seconds), 2)} seconds"
