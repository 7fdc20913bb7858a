"""Events a second, against a route that only validates the same bodies."""

from collections import defaultdict
from statistics import median

from benchmarks.ceiling import Ceiling
from benchmarks.harness import (
    Bodies,
    Connection,
    audience,
    load,
    report,
    run,
    started,
    sync_milliseconds,
)

ROUNDS, SECONDS = 5, 2


async def measure():
    batches, singles, untracked = Bodies(1000), Bodies(1), Bodies(1000, prefix="nobody")
    with started() as service, started(Ceiling) as ceiling:
        report("One disk sync", sync_milliseconds(service.folder))
        async with Connection(service) as http:
            await http.create("b", audience(10_000))
        rates = defaultdict(list)
        for _ in range(ROUNDS):
            rates["batch ceiling"].append(await load(ceiling, batches, 4, SECONDS))
            rates["http"].append(await load(service, batches, 4, SECONDS))
            rates["socket"].append(await load(service, batches, 4, SECONDS, socket=True))
            rates["one connection"].append(await load(service, batches, 1, SECONDS))
            rates["untracked"].append(await load(service, untracked, 4, SECONDS, result="ignored"))
            rates["single ceiling"].append(await load(ceiling, singles, 32, SECONDS))
            rates["single"].append(await load(service, singles, 32, SECONDS))
    rate = {name: median(values) for name, values in rates.items()}
    report("Ceiling, batches of 1,000", f"{rate['batch ceiling']:,.0f}/s")
    report("Ceiling, single events", f"{rate['single ceiling']:,.0f}/s")
    for measure, name, top, target in [
        ("Batches over HTTP, 4 connections", "http", "batch ceiling", "0.15, toward 0.30"),
        ("Batches over WebSocket, 4 connections", "socket", "batch ceiling", "0.15, toward 0.30"),
        ("Batches over HTTP, 1 connection", "one connection", "batch ceiling", ""),
        ("Batches that touch no tracked feed", "untracked", "batch ceiling", "0.4"),
        ("Single events, 32 connections", "single", "single ceiling", "0.5"),
    ]:
        report(measure, f"{rate[name]:,.0f}/s = {rate[name] / rate[top]:.2f}", target)


def main():
    run(measure())
