"""Many broadcasters: 10,000 with 5,000 open sockets, and as many that one author reaches."""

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
    settled_rate,
    started,
    subscribe,
)

BROADCASTERS, SOCKETS = 10_000, 5_000
WIDE_SECONDS = 60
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
    with started() as one, started() as many:
        await create_all(one, 1, lambda _: "author-0")
        await create_all(many, BROADCASTERS, lambda _: "author-0")
        with longest_script(many, "Longest script meanwhile"):
            for connections in (32, 1):
                alone = await settled_rate(one, Bodies(1, 1), connections, WIDE_SECONDS / 4)
                rate = await settled_rate(many, Bodies(1, 1), connections, WIDE_SECONDS)
                measure = f"An author who reaches 10,000, over one: {connections} connections"
                report(measure, f"{rate:,.0f} / {alone:,.0f} a second = {rate / alone:.2f}", "0.2")


def main(parts=(many_sockets, wide_author)):
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most, 65_536), most))
    for part in parts:
        run(part())
