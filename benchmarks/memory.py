"""Memory under a steady load, with posts and alerts: it must level off."""

import asyncio

from benchmarks.harness import (
    Bodies,
    Connection,
    audience,
    load,
    redis_mb,
    report,
    resident_mb,
    run,
    started,
)
from tests.support.servers import Service

STRETCHES, SECONDS = 6, 15
LOG_MEGABYTES = 32  # so that the log fills within the run


async def measure():
    with started(Service, "--log-size", LOG_MEGABYTES) as service:
        async with Connection(service) as http:
            await http.create("b", audience(10_000), q=1e4, on_alert="assume_posted")
        bodies, sent = Bodies(1000), 0
        for _ in range(STRETCHES):
            stretch, peak = asyncio.create_task(load(service, bodies, 4, SECONDS)), 0
            while not stretch.done():
                peak = max(peak, await asyncio.to_thread(redis_mb, service))
                await asyncio.sleep(0.2)
            sent += SECONDS * await stretch
            memory = f"{peak:.0f} MB, {resident_mb(service.process.pid):.0f} MB"
            report(f"Up to {sent / 1e6:.1f} million events: Redis's peak, and the worker", memory)


def main():
    run(measure())
