"""Small feeds, and plain models to hold the fast code against."""

from datetime import UTC, datetime
from itertools import pairwise
from zoneinfo import ZoneInfo

import numpy as np

from redqueen.backtest import Feed, Posts, Significance, poisson_times

HOUR, DAY = 3600, 86400
MONDAY = datetime(2020, 10, 5, tzinfo=UTC).timestamp()
DAYTIME = np.array(
    [0.05] * 6 + [0.3, 0.7, 1.2] + [2.0] * 7 + [1.8, 1.5, 1.2, 1, 0.8, 0.6, 0.3, 0.1]
)
DAYTIME /= DAYTIME.mean()


def one_stream(stories_a_day, days, seed=0, start=MONDAY, significance=None):
    """One follower's Poisson feed. Several rates share the days in equal parts."""
    times = start + poisson_times(np.asarray(stories_a_day) / DAY, days * DAY, seed)
    posts = Posts.from_rows((time, "a") for time in times.tolist())
    window = {"start": start, "end": start + days * DAY}
    return Feed.build(posts, {"f": ["me", "a"]}, "me", significance=significance, **window)


class World:
    """A random audience whose scores are worked out moment by moment."""

    def __init__(self, seed, stories, *, weighted=True, hours=60, start=MONDAY):
        rng = np.random.default_rng(seed)
        self.start, self.end = start, start + hours * HOUR
        # Half of the worlds are coarse, so that stories tie with each other and with the ends.
        step = hours * HOUR / 12 if seed % 2 and stories < 100 else 1
        times = start + step * rng.integers(0, hours * HOUR // step + 1, stories)
        self.rows = sorted(
            zip(times.tolist(), rng.choice(list("abcd"), stories).tolist(), strict=True)
        )
        self.follows = {
            f"f{n}": ["me", *rng.choice(list("abcd"), rng.integers(0 if n else 2, 4)).tolist()]
            for n in range(rng.integers(1, 6))
        }
        self.significance = Significance()
        if weighted:
            self.significance = Significance(
                weights={name: float(rng.choice([0, 0.5, 1, 1, 9])) for name in self.follows},
                profiles={
                    "in": {
                        "timezone": "Asia/Kolkata",
                        "values": rng.choice([0.0, 1, 4], 24).tolist(),
                    },
                    "us": {"timezone": "America/New_York", "values": rng.random(168).tolist()},
                },
                profile_of={
                    name: ["in", "us"][n % 2] for n, name in enumerate(list(self.follows)[1:])
                }
                | ({"f0": "in"} if seed % 3 else {}),
            )
        self.feed = Feed.build(
            Posts.from_rows(self.rows),
            self.follows,
            "me",
            significance=self.significance,
            start=self.start,
            end=self.end,
        )

    def ranks(self, posts, at):
        last = max((post for post in posts if post <= at), default=-np.inf)
        return np.array(
            [
                sum(last < time <= at and author in followees for time, author in self.rows)
                for followees in self.follows.values()
            ]
        )

    def weights(self, at):
        found = []
        for name in self.follows:
            factor = 1.0
            if profile := self.significance.profiles.get(self.significance.profile_of.get(name)):
                local = datetime.fromtimestamp(at, ZoneInfo(profile["timezone"]))
                values = profile["values"]
                factor = values[(24 * local.weekday() + local.hour) % len(values)]
            found.append(factor * self.significance.weights.get(name, 1.0))
        return np.array(found)

    def scores(self, posts, top_k):
        halves = np.arange(self.start, self.end, HOUR / 2).tolist()
        moments = sorted({*halves, self.end, *posts, *(time for time, _ in self.rows)})
        sums = np.zeros(7)
        for at, until in pairwise(moments):
            r, s = self.ranks(posts, at), self.weights(at)
            terms = [r, r == 0, r < top_k, r * r, s * r, s, s * r * r]
            sums += (until - at) * np.sum(terms, axis=1)
        whole = len(self.follows) * (self.end - self.start)
        return {
            "posts": len(posts),
            "seen": None,  # no follower posts
            "position": sums[0] / whole,
            "time_at_top": sums[1] / whole,
            "time_in_top_k": sums[2] / whole,
            "squared_rank": sums[3] / whole,
            "weighted_position": sums[4] / sums[5] if sums[5] else 0,
            "quadratic_loss": (sums[6] + (self.ranks(posts, self.end) ** 2).sum()) / 2,
        }
