"""All 403 Congress accounts as broadcasters, side by side with one of them, on the same stories.

Every story is also some broadcaster's own post. Work that the service puts off is included: a rate
ends only when every broadcaster has a new checkpoint.
"""

import asyncio
import contextlib
import itertools
import json
import time
from collections import Counter
from pathlib import Path
from statistics import median

from benchmarks.harness import (
    Connection,
    cpu_seconds,
    load,
    milliseconds,
    probing,
    redis_mb,
    report,
    run,
    settled_rate,
    started,
)
from redqueen.live.engine.alarms import CHECKPOINT_SECONDS
from tests.support import congress
from tests.support.api import path

DATA = Path(__file__).parents[2] / "shared/data/congress-2020"
THE_ONE = "u276"
ROUNDS, SECONDS = 3, 10
TRICKLE = 20  # events a second


class Stories:
    """Request bodies of `size` stories in their real order, over and over, each with a new id."""

    def __init__(self, stories, size, *, dated=False):
        self.size = size
        self._numbers = itertools.count()
        self._dated = dated
        authors = [author for _, author in stories][: len(stories) // size * size]
        events = [{"id": f"#-{n % size}", "author": author} for n, author in enumerate(authors)]
        events = [event | {"at": "@"} for event in events] if dated else events
        parts = (events[n : n + size] for n in range(0, len(events), size))
        self._templates = itertools.cycle([json.dumps(part).encode() for part in parts])

    def next(self):
        body = next(self._templates).replace(b"#", b"%x-%d" % (id(self), next(self._numbers)))
        # A second late, as from a network's stream, so that each own post is a late one.
        return body.replace(b'"@"', b"%.6f" % (time.time() - 1)) if self._dated else body


async def create(service, audiences, posts):
    async with Connection(service) as http:
        for number, (account, audience) in enumerate(audiences.items()):
            followers = [{"id": id_, "follows": follows} for id_, follows in audience.items()]
            budget = max(posts[account], 1) / congress.DAYS
            policy = ("redqueen", "steady")[number % 2]
            await http.create(
                account, [{"followers": followers}], posts_per_day=budget, policy=policy
            )


def usage(service):
    """Processor seconds, bytes of Redis's log of writes, and bytes written to the disk."""
    with service.store_client() as store:
        store.config_set("auto-aof-rewrite-percentage", 0)
        logged = store.info("persistence")["aof_current_size"]
    counters = Path(f"/proc/{service.store_pid()}/io").read_text()
    written = int(counters.split("\nwrite_bytes: ")[1].split()[0])
    return sum(map(cpu_seconds, (service.process.pid, service.store_pid()))), logged, written


async def check_ranks(service, audiences, stories):
    """Send the real stories with their real dates, and compare every rank with a plain count."""
    async with Connection(service) as http:
        for first in range(0, len(stories), 1000):
            events = [{"author": author, "at": at} for at, author in stories[first : first + 1000]]
            await http.send("POST", "/v1/events", events)
        for account, audience in audiences.items():
            page = json.loads(await http.send("GET", path(account, "ranks") + "?limit=10000"))
            assert page["ranks"] == congress.plain_ranks(account, audience, stories), account
    ranks = sum(map(len, audiences.values()))
    report(f"Ranks equal to a plain count after {len(stories):,} stories", f"all {ranks:,}")


async def trickle(services, stories):
    """Long enough for each broadcaster to be given a checkpoint."""
    seconds, before = CHECKPOINT_SECONDS + 10, list(map(usage, services))
    await asyncio.gather(
        *(load(each, Stories(stories, 1), 1, seconds, rate=TRICKLE) for each in services)
    )
    one, many = (
        [(end - start) / (seconds * TRICKLE) for start, end in zip(used, usage(each), strict=True)]
        for each, used in zip(services, before, strict=True)
    )
    units = (
        ("processor time", 1e3, "ms"),
        ("Redis's log", 1e-3, "kB"),
        ("disk writes", 1e-3, "kB"),
    )
    for index, (name, factor, unit) in enumerate(units):
        figures = f"{many[index] * factor:.2f} / {one[index] * factor:.2f} {unit}"
        ratio = many[index] / one[index] if one[index] else 0
        report(f"At {TRICKLE}/s, for each event: {name}", f"{figures} = {ratio:.2f}", "3")


async def growth(services, stories):
    grown = []
    for service in services:
        bodies, before = Stories(stories, 1000), redis_mb(service)
        async with Connection(service) as http:
            for _ in range(1000):
                await http.send("POST", "/v1/events", bodies.next())
        await settled_rate(service, bodies, 1, 0)
        grown.append(redis_mb(service) - before)
    one, many = grown
    report(
        "Redis's growth after a million events",
        f"{many:.0f} / {one:.0f} MB = {many / one:.2f}",
        "2",
    )


async def rates(services, stories):
    for name, size, connections, dated, target in (
        ("Single events, 32 connections", 1, 32, False, "0.5"),
        ("Single events, 1 connection", 1, 1, False, "0.5"),
        ("Batches of 1,000, 4 connections", 1000, 4, False, "0.3"),
        ("Single events, 32 connections, dated", 1, 32, True, "0.5"),
        ("Batches of 1,000, 4 connections, dated", 1000, 4, True, "0.3"),
    ):
        bodies = Stories(stories, size, dated=dated)
        rounds = [
            [await settled_rate(each, bodies, connections, SECONDS) for each in services]
            for _ in range(ROUNDS)
        ]
        one, many = map(median, zip(*rounds, strict=True))
        report(name, f"{many:,.0f} / {one:,.0f} a second = {many / one:.2f}", target)
        if connections > 1 and not dated:
            async with probing(services[1]) as samples:
                await load(services[1], bodies, connections, 3 * SECONDS, rate=many / 2)
            report(
                f"  Lateness at half that ({len(samples)} alerts)",
                milliseconds(samples),
                "p99 50 ms",
            )


async def measure(parts):
    audiences, stories = congress.read_audiences(DATA), congress.read_stories(DATA)
    posts = Counter(author for _, author in stories)
    with contextlib.ExitStack() as stack:
        services = [stack.enter_context(started()) for _ in range(2)]
        await create(services[0], {THE_ONE: audiences[THE_ONE]}, posts)
        start = time.monotonic()
        await create(services[1], audiences, posts)
        follows = sum(len(each) for audience in audiences.values() for each in audience.values())
        measure = f"Loading {len(audiences)} accounts, {follows:,} follows"
        report(measure, f"{time.monotonic() - start:.0f} s, {redis_mb(services[1]):.0f} MB")
        await check_ranks(services[1], audiences, stories)
        for part in parts:
            await part(services, stories)


def main(parts=(trickle, growth, rates)):
    if DATA.is_dir():
        run(measure(parts))
    else:
        print(f"The Congress data is not in {DATA}, so this benchmark is skipped.")
