"""The service's scorecard beside the backtest on the Congress data, and on a very busy feed.

Linux only: python -m benchmarks.scorecard
"""

import re
import time
from pathlib import Path

import numpy as np

from benchmarks.backtest import DATA
from benchmarks.harness import started
from redqueen.backtest import Feed, Posts, backtest, read_follows, read_posts
from redqueen.core.zones import WEEK
from tests.support.api import Api, path, seconds

ACCOUNTS = ("u276", "u100", "u200", "u300")
POLICIES = ("actual", "even", "oracle")
BUSY_STORIES = 1_000_000


def send(api: Api, rows: list[tuple[float, str]]) -> None:
    for first in range(0, len(rows), 10_000):
        api.events(*({"at": at, "author": author} for at, author in rows[first : first + 10_000]))


def peak_mb(api: Api) -> float:
    """The worker's greatest resident memory since the last call."""
    process = Path(f"/proc/{api.service.process.pid}")
    peak = re.search(r"VmHWM:\s*(\d+)", (process / "status").read_text())[1]
    (process / "clear_refs").write_text("5")
    return int(peak) / 1024


def compare(api: Api, posts: Posts, follows: dict, account: str, days: int) -> None:
    api.state(account)  # so that counting the stories just sent is not measured
    peak_mb(api)
    before, began = peak_mb(api), time.perf_counter()
    card = api.ok("GET", path(account, "scorecard"), days=days)
    cost = f"{time.perf_counter() - began:.2f} s, worker {before:.0f} to {peak_mb(api):.0f} MB"
    window = {"start": seconds(card["start"]), "end": seconds(card["end"])}
    found = backtest(Feed.build(posts, follows, account, **window), policies=POLICIES).policies
    errors = (
        f"{name} {position / found[policy].scores.position - 1:+.2%}"
        for (name, position), policy in zip(card["position"].items(), POLICIES, strict=True)
    )
    size = f"{card['stories']:,} stories, {card['posts']} posts"
    print(f"{account}, {days} days ({size}): {', '.join(errors)}; {cost}", flush=True)


def congress(api: Api) -> None:
    rows, follows = list(read_posts(DATA / "posts.csv")), read_follows(DATA / "follows.csv")
    shift = int(time.time()) - rows[-1][0]
    rows = [(at + shift, author) for at, author in rows]
    for account in ACCOUNTS:
        audience = {each: list(authors) for each, authors in follows.items() if account in authors}
        api.create(account, audience, paused=True)
    send(api, rows)
    for account in ACCOUNTS:
        for days in (7, 30):
            compare(api, Posts.from_rows(rows), follows, account, days)


def busy(api: Api) -> None:
    rng, follows = np.random.default_rng(0), {"ann": ["busy", "a"], "bob": ["busy", "a", "b"]}
    bursts = time.time() - rng.uniform(600, WEEK, 5_000)
    times = np.sort(rng.choice(bursts, BUSY_STORIES) + rng.uniform(0, 60, BUSY_STORIES)).round(3)
    authors = rng.choice(["busy", "a", "b"], BUSY_STORIES, p=[0.0001, 0.5, 0.4999])
    rows = list(zip(times.tolist(), authors.tolist(), strict=True))
    api.create("busy", follows, paused=True)
    send(api, rows)
    compare(api, Posts.from_rows(rows), follows, "busy", 7)


def main() -> None:
    print("How far the scorecard's positions are from the backtest's")
    with started() as service, Api(service) as api:
        if DATA.is_dir():
            congress(api)
        else:
            print("The Congress data is absent, so that part is skipped.")
        busy(api)


if __name__ == "__main__":
    main()
