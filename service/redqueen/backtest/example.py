"""A generated history, for trying the backtest with no data."""

from datetime import UTC, datetime

import numpy as np

from redqueen.backtest.arrays import Floats
from redqueen.backtest.files.readers import History
from redqueen.backtest.posts import Posts
from redqueen.backtest.synthetic import hawkes_times, poisson_times
from redqueen.core.zones import DAY, HOUR

__all__ = ["ACCOUNT", "example_history"]

ACCOUNT = "generated-example"

_NOTE = "This history is generated, not real, and its figures say nothing of any real account."
_MONDAY = datetime(2024, 1, 1, tzinfo=UTC).timestamp()
_DAYS, _FOLLOWERS, _AUTHORS = 28, 120, 80
_BURST_SECONDS = 900
# How busy each hour of the day is, in UTC.
_EVERYONE = np.array([2, 1, 0.5, 0.3, 0.3, 1, 3, 6, *[10] * 10, 9, 9, 8, 7, 5, 3])
_OFFICE = np.array([*[0] * 9, 3, 3, 1, 0, 1, 1, 2, 1, *[0] * 7], dtype=np.float64)


def example_history() -> History:
    """Four weeks of a newsroom that posts in office hours, among accounts that post in bursts."""
    rng = np.random.default_rng(0)
    authors = [f"author-{number}" for number in range(1, _AUTHORS + 1)]
    followers = [f"follower-{number}" for number in range(1, _FOLLOWERS + 1)]
    habits = {name: rng.uniform(2, 12) for name in authors}
    habits |= {name: rng.exponential(1) for name in followers[::2]}
    own = poisson_times(_rates(_OFFICE, 3), _DAYS * DAY, rng)
    rows = [(_MONDAY + round(time), ACCOUNT) for time in own.tolist()]
    for name, a_day in habits.items():
        rates = _rates(_EVERYONE, a_day / 2)  # the other half follow from an earlier post
        times = hawkes_times(rates, 0.5 / _BURST_SECONDS, 1 / _BURST_SECONDS, _DAYS * DAY, rng)
        rows += ((_MONDAY + round(time), name) for time in times.tolist())
    follows = {
        name: [ACCOUNT, *rng.choice(authors, rng.integers(5, 40), replace=False).tolist()]
        for name in followers
    }
    return History(Posts.from_rows(rows), follows, (_NOTE,))


def _rates(hours: Floats, a_day: float) -> Floats:
    return np.tile(hours, _DAYS) * (a_day / float(hours.sum()) / HOUR)
