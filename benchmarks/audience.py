"""One broadcaster with 100,000 followers, each following 100 of 100,000 authors."""

import json
import time
from statistics import median

from benchmarks.harness import (
    AUTHORS,
    Bodies,
    Connection,
    audience,
    load,
    longest_script,
    milliseconds,
    probing,
    redis_mb,
    report,
    run,
    started,
)
from tests.support.api import path

FOLLOWERS = 100_000


async def measure():
    bodies = audience(FOLLOWERS, authors=FOLLOWERS)
    with started() as service:
        async with Connection(service) as http:
            with longest_script(service, "Longest script while loading"):
                async with probing(service) as samples:
                    start = time.monotonic()
                    await http.create("large", bodies)
                    took = time.monotonic() - start
            report("Loading 10,000,000 follows", f"{took:.1f} s", "60 s")
            report("Redis's memory after it", f"{redis_mb(service):.0f} MB", "300 MB")
            report("Another broadcaster's alerts meanwhile", milliseconds(samples), "100 ms")

            # Both audiences see the same number of authors, so only their size differs.
            await http.create("small", audience(100, prefix="other"))
            large, small = Bodies(1000, AUTHORS), Bodies(1000, AUTHORS, "other")
            costs = [
                await load(service, small, 4, 3) / await load(service, large, 4, 3)
                for _ in range(3)
            ]
            report("Cost of an event, 100,000 followers over 100", f"{median(costs):.2f}", "1.5")

            await load(service, Bodies(1000, FOLLOWERS), 4, 3)
            pages, cursor = [], ""
            while cursor is not None:
                start = time.monotonic()
                page = await http.send("GET", path("large", "ranks") + f"?cursor={cursor}")
                pages.append(time.monotonic() - start)
                cursor = json.loads(page)["next_cursor"]
            report("A page of 1,000 ranks", milliseconds(pages), "100 ms")


def main():
    run(measure())
