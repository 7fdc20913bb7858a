"""Many broadcasters: 10,000 with 5,000 open sockets, and 1,000 that one author reaches."""

import asyncio
import contextlib
import resource

from benchmarks.harness import (
    Bodies,
    Connection,
    cpu_seconds,
    following,
    lateness,
    load,
    longest_script,
    milliseconds,
    redis_mb,
    report,
    resident_mb,
    run,
    started,
    subscribe,
)

BROADCASTERS, SOCKETS, REACH = 10_000, 5_000, 1_000
IDLE_SECONDS = 90  # two rounds of the service's pings
STORIES_A_SECOND = 300


async def create_all(service, count, author_of, **settings):
    async def create_some(numbers):
        async with Connection(service) as http:
            for n in numbers:
                await http.create(f"b{n}", following(author_of(n)), **settings)

    await asyncio.gather(*(create_some(range(first, count, 32)) for first in range(32)))


async def many_sockets():
    samples = []

    async def listen(websocket):
        async for frame in websocket:
            samples.append(lateness(frame))

    with started() as service:
        await create_all(service, BROADCASTERS, "author-{}".format, q=1, on_alert="assume_posted")
        async with contextlib.AsyncExitStack() as stack:
            listeners = []
            for n in range(SOCKETS):
                websocket = await stack.enter_async_context(subscribe(service, f"b{n}"))
                await websocket.recv()
                listeners.append(asyncio.create_task(listen(websocket)))
            pids = service.process.pid, service.store_pid()
            before = sum(map(cpu_seconds, pids))
            await asyncio.sleep(IDLE_SECONDS)
            idle = (sum(map(cpu_seconds, pids)) - before) / IDLE_SECONDS
            report("Idle, worker and store together", f"{idle:.1%} of a core", "5%")
            await load(service, Bodies(10, BROADCASTERS), 4, 30, rate=STORIES_A_SECOND)
            measure = f"Lateness at {STORIES_A_SECOND} alerts/s ({len(samples):,} received)"
            report(measure, milliseconds(samples), "p99 100 ms")
            memory = f"{resident_mb(pids[0]):.0f} MB, {redis_mb(service):.0f} MB"
            report("Memory of the worker, and of Redis", memory)


async def wide_author():
    with started() as service:
        await create_all(service, REACH, lambda _: "author-0")
        with longest_script(service, "Longest script meanwhile"):
            for size, connections in ((1, 1), (1, 32), (1000, 1)):
                rate = await load(service, Bodies(size, 1), connections, 8)
                measure = f"An author who reaches 1,000: by {size:,}, {connections} connections"
                report(measure, f"{rate:,.0f} events/s")


def main():
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most, 65_536), most))
    run(many_sockets())
    run(wide_author())
