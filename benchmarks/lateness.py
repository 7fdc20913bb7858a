"""From an alert's due time to a subscriber's receipt."""

import asyncio

from benchmarks.harness import (
    Bodies,
    Connection,
    audience,
    load,
    milliseconds,
    probing,
    report,
    run,
    started,
)

SECONDS = 20


async def measure():
    with started() as service:
        async with Connection(service) as http:
            await http.create("b", audience(10_000))
        async with probing(service) as samples:
            await asyncio.sleep(SECONDS)
        report(f"Idle ({len(samples)} alerts)", milliseconds(samples), "p99 10 ms")
        # The top load is that of the long run, in which an id is forgotten for each one taken.
        await load(service, Bodies(1000), 4, 10)
        for bodies, connections in ((Bodies(1000), 4), (Bodies(1), 32)):
            half = await load(service, bodies, connections, 5) / 2
            async with probing(service) as samples:
                rate = await load(service, bodies, connections, SECONDS, rate=half)
            measure = f"At half load, {rate:,.0f}/s by {bodies.size:,} ({len(samples)} alerts)"
            report(measure, milliseconds(samples), "p99 50 ms")


def main():
    run(measure())
