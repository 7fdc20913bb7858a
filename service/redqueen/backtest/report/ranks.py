"""Charts of the mean rank over time."""

from collections.abc import Mapping, Sequence

import numpy as np

from redqueen.backtest.arrays import Floats
from redqueen.backtest.feed import Feed
from redqueen.backtest.report.charts import WIDE, Series, line_chart, linear_axis, time_axis
from redqueen.backtest.scores import mean_rank


def rank_charts(
    feed: Feed,
    schedules: Mapping[str, Floats],
    titles: Mapping[str, str],
    width: int = WIDE,
    shaded: Sequence[tuple[float, float]] = (),
) -> list[str]:
    """One for each schedule, on one scale."""
    traces = {name: _trace(feed, posts, width - 60) for name, posts in schedules.items()}
    highest = max(float(ranks.max()) for _, ranks in traces.values())
    return [
        line_chart(
            f"Mean rank over time. {titles[name]}",
            [Series(name, *traces[name], is_area=True)],
            time_axis(feed.start, feed.end, width // 90),
            linear_axis(highest, titles[name], most_ticks=5),
            size=(width, 170),
            shaded=shaded,
            marks=posts,
        )
        for name, posts in schedules.items()
    ]


def _trace(feed: Feed, posts: Floats, pixels: int) -> tuple[Floats, Floats]:
    """The mean rank at each change, or its highest in each pixel when the changes are many."""
    changes = np.unique(np.r_[feed.times if len(feed.times) < pixels else [], posts])
    grid = np.linspace(feed.start, feed.end, pixels)
    times = np.unique(np.r_[grid, changes, np.nextafter(changes, -np.inf)].clip(feed.start))
    ranks = mean_rank(feed, posts, times)
    if len(times) <= 4 * pixels:
        return times, ranks
    return grid, np.maximum.reduceat(ranks, np.searchsorted(times, grid))
