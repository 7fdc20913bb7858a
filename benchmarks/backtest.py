"""The backtest's speed, and the policies' quality on the Congress data.

python -m benchmarks.backtest [--quality] [--data DIR]
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from functools import cache, partial
from itertools import product
from pathlib import Path
from statistics import fmean, median
from timeit import repeat

import numpy as np
from rich.console import Console
from rich.progress import track

from redqueen.backtest import (
    Feed,
    Limits,
    Posts,
    hawkes_times,
    position_oracle,
    quadratic_oracle,
    read_follows,
    read_posts,
    rule_posts,
    synthetic_feed,
)
from redqueen.backtest.accounts import accounts_with, for_each
from redqueen.backtest.policies.trial import LIVE, Trial
from redqueen.backtest.posts import Follows
from redqueen.backtest.scores import position
from redqueen.backtest.visits import Visits
from tests.backtest.feeds import DAY, DAYTIME, one_stream

DATA = Path(__file__).resolve().parents[2] / "shared/data/congress-2020"
LARGEST_ACCOUNT = "u276"
TUNING_DAYS = 22
NIGHTS = Limits(timezone="America/New_York", quiet_hours=[{"from": "22:00", "to": "07:00"}])


def report(name: str, figure: str, target: str = "") -> None:
    print(f"{name:<66}{figure:<34}{target}", flush=True)


def run_command(posts: Path, follows: Path, *flags: str) -> tuple[float, float, float]:
    """Wall seconds, CPU seconds and peak MB of one whole `redqueen backtest`."""
    command = [sys.executable, "-m", "redqueen", "backtest", str(posts), "--follows", str(follows)]
    began = time.perf_counter()
    with subprocess.Popen(
        [*command, "--broadcaster", LARGEST_ACCOUNT, "--json", *flags], stdout=subprocess.PIPE
    ) as child:
        assert child.stdout
        json.load(child.stdout)
        _, _, usage = os.wait4(child.pid, 0)
    megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return time.perf_counter() - began, usage.ru_utime + usage.ru_stime, megabytes


def reading_speed(data: Path) -> None:
    for name, read in (("posts.csv", read_posts), ("follows.csv", read_follows)):
        seconds = min(repeat(partial(read, data / name), timer=time.process_time, number=1))
        report(f"Reading the Congress {name}", f"{seconds:.2f} s CPU")


def command_speed(data: Path) -> None:
    rows = list(read_posts(data / "posts.csv"))
    span = rows[-1][0] - rows[0][0] + 1
    with tempfile.TemporaryDirectory() as folder:
        tenfold = Path(folder, "posts.csv")
        with tenfold.open("w") as file:
            file.write("time,author\n")
            for copy in range(10):
                for at, author in rows:
                    stamp = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(at + copy * span))
                    file.write(f"{stamp},{author}\n")
        for name, flags in (("default policies", ()), ("all policies", ("--policies", "all"))):
            wall, cpu, memory = run_command(data / "posts.csv", data / "follows.csv", *flags)
            figure = f"{wall:.1f} s ({cpu:.1f} s CPU), {memory:.0f} MB"
            report(f"One Congress account, {name}", figure, "at most 10 s")
            more = np.divide(
                run_command(tenfold, data / "follows.csv", *flags), (wall, cpu, memory)
            )
            figure = "{:.1f}x time ({:.1f}x CPU), {:.1f}x MB".format(*more)
            report("  ten times the events", figure, "at most 13x")


def timed(name: str, work: Callable[[], Sequence[float]], target: str) -> None:
    wall, cpu = time.perf_counter(), time.process_time()
    posts = len(work())
    figure = f"{time.perf_counter() - wall:.2f} s ({time.process_time() - cpu:.2f} s CPU)"
    report(f"{name} ({posts:,} posts)", figure, target)


def hawkes_feed(stories: int, followers: int) -> Feed:
    duration = stories * 0.09 / followers
    streams = [hawkes_times(10, 1, 10, duration, seed) for seed in range(followers)]
    return synthetic_feed(streams, duration)


def oracle_speed() -> None:
    for followers, q in ((1, 1.0), (1, 1e4), (100, 1e3)):
        work = partial(quadratic_oracle, hawkes_feed(100_000, followers), q=q)
        timed(f"Algorithm 2, 100,000 stories, followers: {followers}", work, "at most 10 s")
    work = partial(position_oracle, hawkes_feed(1_000_000, 1), price=100.0)
    timed("Position oracle, 1,000,000 stories", work, "at most 5 s")


def shocks() -> None:
    """The second week's spending, when each of its days in turn triples or falls silent."""
    for policy, (name, factor) in product(("redqueen", "steady"), (("tripled", 3), ("silent", 0))):
        spent = []
        for budget, day in product((3, 10, 24), range(7, 14)):
            rates = [DAYTIME * 300 * (factor if n == day else 1) for n in range(14)]
            feed = one_stream(np.concatenate(rates), 14, seed=day)
            times = rule_posts(feed, policy, posts_per_day=budget, seed=day)
            spent.append((times >= feed.start + 7 * DAY).sum() / (7 * budget))
        within = sum(abs(each - 1) <= 0.15 for each in spent)
        figure = f"{within} of {len(spent)} ({min(spent):.2f} to {max(spent):.2f})"
        report(f"Weeks within 15% in one run, {policy}_live, a {name} day", figure, "all")


def account_quality(posts: Posts, follows: Follows, account: str) -> dict[str, float]:
    feed = Feed.build(posts, follows, account)
    budget = len(feed.own_posts) / feed.days

    def live(part: Feed, name: str, limits: Limits) -> list[np.ndarray]:
        trial = Trial(part, limits, seed=int.from_bytes(account.encode()), runs=1)
        trial.set_budget(budget)
        return trial.schedules(name)

    @cache
    def best(part: Feed, count: int) -> np.ndarray:
        return position_oracle(part, posts=count)

    def over_oracle(part: Feed, times: np.ndarray) -> float:
        return position(part, times) / position(part, best(part, len(times)))

    tuned = Trial(feed, Limits(), seed=0, runs=20)
    names = ("actual", "karimi", "even", "redqueen", "steady")
    runs = {name: tuned.schedules(name) for name in names}
    runs["even_open, quiet"] = tuned.under(NIGHTS).schedules("even_open")
    for name in LIVE:
        runs[name], runs[f"{name}, quiet"] = live(feed, name, Limits()), live(feed, name, NIGHTS)
    runs["oracle"] = [best(feed, len(feed.own_posts))]

    depths = {name: fmean(position(feed, times) for times in each) for name, each in runs.items()}
    held_out = feed.between(feed.start + TUNING_DAYS * DAY, feed.end)
    found = {
        "position, steady / redqueen": depths["steady"] / depths["redqueen"],
        **{f"position, {n} / oracle": over_oracle(feed, runs[n][0]) for n in ("steady", *LIVE)},
        f"position, steady_live / oracle, after day {TUNING_DAYS}": over_oracle(
            held_out, live(held_out, "steady_live", Limits())[0]
        ),
    }
    scores = {"position": depths}
    for visits in (Visits(feed, 10), Visits(feed, 20)):
        seen = {name: visits.seen(each) or 0 for name, each in runs.items()}
        scores[f"seen in top {visits.top_k}"] = seen
    for score, by_policy in scores.items():
        if real := by_policy.pop("actual"):
            found |= {f"{score}, {name} / actual": each / real for name, each in by_policy.items()}
    spent = {name: len(each[0]) for name, each in runs.items() if "_live" in name}
    return found | {f"spent, {name}": count / len(feed.own_posts) for name, count in spent.items()}


def report_quality(accounts: Sequence[dict[str, float]]) -> None:
    for key in max(accounts, key=len):
        values = [each[key] for each in accounts if key in each]
        if key.startswith("spent"):
            within = 0.15 if key.endswith("quiet") else 0.07
            share = fmean(abs(each - 1) <= within for each in values)
            figure = f"{share:.1%} ({min(values):.2f} to {max(values):.2f})"
            report(f"Accounts within {within:.0%} in one run, {key}", figure)
        else:
            report(f"Median {key}", f"{median(values):.3f} ({len(values)} accounts)")


def quality(data: Path) -> None:
    posts, follows = read_posts(data / "posts.csv"), read_follows(data / "follows.csv")
    accounts = accounts_with(posts, follows, 20)
    found = for_each(partial(account_quality, posts, follows), accounts)
    report_quality(list(track(found, "Accounts", len(accounts), console=Console(stderr=True))))


def main(data: Path = DATA, *, with_quality: bool = False) -> None:
    if not data.is_dir():
        print("The Congress data is absent, so its benchmarks are skipped; --data DIR finds it.")
    elif with_quality:
        quality(data)
        return
    else:
        command_speed(data)  # first: a child inherits this process's peak memory
        reading_speed(data)
    oracle_speed()
    shocks()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Benchmarks of the backtest.")
    parser.add_argument("--quality", action="store_true", help="score every account, not speed")
    parser.add_argument("--data", type=Path, default=DATA, help="has posts.csv and follows.csv")
    arguments = parser.parse_args()
    main(arguments.data, with_quality=arguments.quality)
