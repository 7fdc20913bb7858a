"""How often alerts fall in the range of `expected_post`, on the Congress data, and its cost.

python -m benchmarks.forecast [--data DIR]
"""

import argparse
import math
import time
from collections import Counter
from pathlib import Path
from statistics import fmean, median

from benchmarks.backtest import DATA
from redqueen.backtest import Feed, read_follows, read_posts
from redqueen.core.zones import DAY, HOUR
from tests.support.forecasts import Run

# Every 16th account with 20 posts. The constants were chosen on every 32nd from the fourth.
ACCOUNTS = slice(11, None, 16)
NIGHTS = {"timezone": "America/New_York", "quiet_hours": [{"from": "22:00", "to": "07:00"}]}
SETTINGS = {
    "its real posts a day": lambda feed: {"posts_per_day": len(feed.own_posts) / feed.days},
    "3 a day": lambda feed: {"posts_per_day": 3},
    "3 a day, quiet nights": lambda feed: {"posts_per_day": 3} | NIGHTS,
    "a fixed q": lambda feed: {"q": (feed.reach.sum() / feed.days * DAY / 18) ** 2},
}


def calibration(feeds: list[Feed], policy: str, name: str) -> None:
    trials = []
    for seed, feed in enumerate(feeds):
        run = Run(feed.times, feed.reach, HOUR, seed, policy=policy, **SETTINGS[name](feed))
        trials += run.until(math.inf).trials
    early = [each for each in trials if each.asked_at < feeds[0].start + 2 * DAY]
    error, naive_error, width = (
        median(map(seconds, trials)) / 60
        for seconds in (
            lambda each: abs(each.at - each.alert_at),
            lambda each: abs(each.next_post_at - each.alert_at),
            lambda each: each.latest - each.earliest,
        )
    )
    print(
        f"{policy:<9}{name:<23}{len(trials):>6,} alerts: "
        f"{fmean(each.is_in_range for each in trials):.1%} in range "
        f"({fmean(each.is_in_range for each in early):.0%} in the first two days), "
        f"{width:.0f} min wide; median error {error:.0f} min, next_post_at's {naive_error:,.0f}",
        flush=True,
    )


def cost(feed: Feed, policy: str) -> None:
    run = Run(feed.times, feed.reach, policy=policy).until(now := feed.start + 20 * DAY)
    run.scheduler.posted(now, now)
    began = time.process_time()
    for _ in range(1000):
        run.forecast(now)
    print(f"{policy:<9}1,000 forecasts: {time.process_time() - began:.2f} s of processor time")


def main(data: Path = DATA) -> None:
    if not data.is_dir():
        print("The Congress data is absent, so this benchmark is skipped; --data DIR finds it.")
        return
    posts, follows = read_posts(data / "posts.csv"), read_follows(data / "follows.csv")
    counts = Counter(author for _, author in posts)
    accounts = sorted(author for author, count in counts.items() if count >= 20)[ACCOUNTS]
    feeds = [Feed.build(posts, follows, account) for account in accounts]
    print(f"{len(feeds)} accounts, asked an hour after each post")
    for policy in ("redqueen", "steady"):
        for name in SETTINGS:
            calibration(feeds, policy, name)
        cost(feeds[0], policy)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="The forecast's calibration.")
    parser.add_argument("--data", type=Path, default=DATA, help="has posts.csv and follows.csv")
    main(parser.parse_args().data)
