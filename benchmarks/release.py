"""This checkout side by side with an earlier commit, on the loads that suited that commit best."""

import asyncio
import contextlib
import json
import tempfile
import time
from statistics import median

import numpy as np

from benchmarks.broadcasters import BROADCASTERS, create_all
from benchmarks.harness import (
    Bodies,
    Connection,
    audience,
    load,
    probing,
    report,
    run,
    settled_rate,
    started,
)
from tests.support.api import path
from tests.support.release import FORMAT_1, environment_of

ROUNDS, SECONDS = 5, 3
FOLLOWERS = 100_000


async def compare(measure, unit, services, take, rounds=ROUNDS):
    """Report the median of what `take` gives on each service, in turns. Returns the earlier's."""
    results = [[await take(each) for each in services] for _ in range(rounds)]
    then, now = map(median, zip(*results, strict=True))
    digits = 0 if then > 100 else 1
    report(measure, f"{now:,.{digits}f} / {then:,.{digits}f} {unit} = {now / then:.2f}")
    return then


def rate_of(bodies, connections):
    return lambda service: settled_rate(service, bodies, connections, SECONDS)


def lateness_at(bodies=None, connections=1, rate=0):
    async def p99(service):
        async with probing(service) as samples:
            if rate:
                await load(service, bodies, connections, 2 * SECONDS, rate=rate)
            else:
                await asyncio.sleep(2 * SECONDS)
        return 1000 * np.percentile(samples, 99)

    return p99


async def one_broadcaster(services):
    for service in services:
        async with Connection(service) as http:
            await http.create("b", audience(10_000))
    await compare("Lateness when idle, p99", "ms", services, lateness_at())
    await compare("Single events, 1 connection", "a second", services, rate_of(Bodies(1), 1))
    for name, bodies, connections in (
        ("Single events, 32 connections", Bodies(1), 32),
        ("Batches of 1,000, 4 connections", Bodies(1000), 4),
    ):
        half = await compare(name, "a second", services, rate_of(bodies, connections)) / 2
        await compare(
            "  Lateness at half that, p99", "ms", services, lateness_at(bodies, connections, half)
        )


async def large_audience(services):
    bodies = audience(FOLLOWERS, authors=FOLLOWERS)

    async def loading(service):
        async with Connection(service) as http:
            start = time.monotonic()
            await http.create("large", bodies)
        return time.monotonic() - start

    async def paging(service):
        async with Connection(service) as http:
            start, cursor = time.monotonic(), ""
            for _ in range(50):
                page = await http.send("GET", path("large", "ranks") + f"?cursor={cursor}")
                cursor = json.loads(page)["next_cursor"]
        return 1000 * (time.monotonic() - start) / 50

    await compare("100,000 followers: loading", "s", services, loading, rounds=1)
    await compare("  Single events", "a second", services, rate_of(Bodies(1, FOLLOWERS), 32))
    await compare("  Batches", "a second", services, rate_of(Bodies(1000, FOLLOWERS), 4))
    await compare("  A page of 1,000 ranks", "ms", services, paging)


async def separate_audiences(services):
    for service in services:
        await create_all(service, BROADCASTERS, "author-{}".format)
    for name, size, connections in (("single events", 1, 32), ("batches", 1000, 4)):
        bodies = Bodies(size, BROADCASTERS)

        def rate(service, bodies=bodies, connections=connections):
            return settled_rate(service, bodies, connections, 10 * SECONDS)

        await compare(f"10,000 separate audiences: {name}", "a second", services, rate, rounds=1)


def main(parts=(one_broadcaster, large_audience, separate_audiences)):
    with tempfile.TemporaryDirectory(prefix="redqueen-") as folder:
        if not (earlier := environment_of(FORMAT_1, folder)):
            print(f"The history lacks the commit {FORMAT_1}, so this benchmark is skipped.")
            return
        print(f"This checkout / {FORMAT_1}")
        for part in parts:
            with contextlib.ExitStack() as stack:
                run(part([stack.enter_context(started(env=env)) for env in (earlier, {})]))
