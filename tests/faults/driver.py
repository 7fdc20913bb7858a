"""Sends events through retrying clients while faults strike, then checks that nothing was lost."""

import asyncio
import contextlib
import random
import time
from collections import Counter

from redqueen_client import AsyncClient, Receipt
from tests.faults.injector import KINDS, Injector
from tests.faults.proxy import Proxy
from tests.support.api import NEVER
from tests.support.model import PlainService
from tests.support.servers import RedisServer, Service

PAST = 1_700_000_000
SENDERS = 4
BATCH = 250
# Ledgers never alert, so that their ranks can be predicted. Their stories are dated, and some of
# them post, late. Talkers alert all the time, so that their alerts account for each story.
# Within each kind the audiences overlap.
POSTERS = [f"poster-{n}" for n in range(4)]
LEDGERS = ["ledger-0", "ledger-1", *POSTERS]
TALKERS = [f"talker-{n}" for n in range(12)]
DATED = [f"d{n}" for n in range(30)]
UNDATED = [f"u{n}" for n in range(5)]


def make_events(draws, count):
    events = []
    for n in range(count):
        kind, at = draws.random(), PAST + n + draws.uniform(-500, 500)
        if kind < 0.3:
            event = {"author": draws.choice(UNDATED)}
        elif kind < 0.35:
            event = {"followers": [f"f{draws.randrange(8)}"], "at": at}
        elif kind < 0.3508:
            event = {"author": draws.choice(POSTERS), "at": at}
        else:
            event = {"author": draws.choice(DATED), "at": at}
        events.append({"id": f"e{n}"} | event)
    return events


class FaultRun:
    def __init__(self, seed, events, faults):
        self._draws = random.Random(seed)
        self._events = make_events(self._draws, events)
        self._faults = [KINDS[n % len(KINDS)] for n in range(faults)]
        self._draws.shuffle(self._faults)
        self._graphs = {
            id_: {f"f{n}": [*self._draws.sample(DATED, 12), *POSTERS] for n in range(8)}
            for id_ in LEDGERS
        } | {id_: {"listener": self._draws.sample(UNDATED, 4)} for id_ in TALKERS}
        self._model = PlainService(LEDGERS)
        for id_ in LEDGERS:
            graph = self._graphs[id_]
            self._model.broadcasters[id_].followers = {f: (set(a), 1) for f, a in graph.items()}
        self._stories = Counter(event.get("author") for event in self._events)
        heard = {author for id_ in TALKERS for author in self._graphs[id_]["listener"]}
        self._ignored = self._model.events(self._events)["ignored"]
        self._ignored -= sum(self._stories[author] for author in heard)
        self._batches = asyncio.Queue()
        self._receipt = Receipt()
        self._heard = {}

    async def run(self, folder, seconds):
        """Returns a summary; raises AssertionError if anything was lost, repeated or stuck."""
        async with asyncio.timeout(seconds), contextlib.AsyncExitStack() as stack:
            enter = stack.enter_async_context
            redis = stack.enter_context(RedisServer(folder / "redis"))
            to_redis = await enter(Proxy(redis.port))
            flags = ("--workers", 2, "--partitions", 2)
            service = Service(folder, "--redis-url", f"redis://127.0.0.1:{to_redis.port}", *flags)
            stack.push_async_callback(asyncio.to_thread, service.stop)
            await asyncio.to_thread(service.start)
            proxies = [await enter(Proxy(service.port)) for _ in range(2)]
            urls = [service.url, *(f"http://127.0.0.1:{proxy.port}" for proxy in proxies)]
            direct, lossy, stalling = [await enter(AsyncClient(url, retries=200)) for url in urls]

            await self._create(direct)
            async with asyncio.TaskGroup() as group:
                tasks = [group.create_task(self._send(lossy)) for _ in range(SENDERS)]
                for number, id_ in enumerate(TALKERS):
                    for client in (direct, stalling) if number < 3 else (direct,):
                        connected = asyncio.Event()
                        tasks.append(group.create_task(self._listen(client, id_, connected)))
                        await connected.wait()
                await self._strike(Injector(self._draws, service, redis, to_redis, *proxies))
                to_redis.to_lose = proxies[0].to_lose = 0
                await self._batches.join()
                alerts = await self._check(direct)
                for task in tasks:
                    task.cancel()
            assert "Traceback" not in service.output, service.output
        return {
            "events": len(self._events),
            "answered as duplicates after a retry": self._receipt.duplicates,
            "faults": dict(Counter(self._faults)),
            "replies lost": to_redis.lost + proxies[0].lost,
            "alerts": alerts,
            "subscribers": len(self._heard),
        }

    async def _create(self, client):
        for number, (id_, graph) in enumerate(self._graphs.items()):
            q, policy = NEVER if id_ in LEDGERS else 25, ("redqueen", "steady")[number % 2]
            await client.put_broadcaster(id_, q=q, policy=policy, on_alert="assume_posted")
            await client.add_followers(id_, [{"id": f, "follows": a} for f, a in graph.items()])

    async def _strike(self, injector):
        """Each fault strikes while its share of the events is under way."""
        batches = [self._events[n : n + BATCH] for n in range(0, len(self._events), BATCH)]
        for number, fault in enumerate(self._faults):
            first, last = (len(batches) * n // len(self._faults) for n in (number, number + 1))
            for batch in batches[first:last]:
                self._batches.put_nowait(batch)
            left = self._draws.uniform(0.5, 1) * (last - first)
            while self._batches.qsize() > left:
                await asyncio.sleep(0.002)
            await getattr(injector, fault)()

    async def _send(self, client):
        while True:
            receipt = await client.send_events(await self._batches.get())
            self._receipt += receipt
            self._batches.task_done()

    async def _listen(self, client, id_, connected):
        heard = self._heard[client, id_] = []
        gaps = heard.append  # a gap would show as a difference from the stored alerts
        async for alert in client.alerts(id_, on_connect=lambda _: connected.set(), on_gap=gaps):
            heard.append(alert)

    async def _check(self, client):
        receipt = self._receipt
        assert receipt.accepted + receipt.duplicates == len(self._events) - self._ignored
        # Only listening, with no request that could fire a timer, must account for every story.
        deadline = time.monotonic() + 90
        for (_, id_), heard in self._heard.items():
            stories = sum(self._stories[author] for author in self._graphs[id_]["listener"])
            while (counted := sum(alert.mean_rank for alert in heard)) < stories:
                assert time.monotonic() < deadline, f"{id_}: stuck at {counted} of {stories}"
                await asyncio.sleep(0.1)
            assert counted == stories
            assert heard == await client.past_alerts(id_)
        for id_ in LEDGERS:
            assert (await client.ranks(id_)).ranks == self._model.broadcasters[id_].ranks()
        while not await client.ready():
            assert time.monotonic() < deadline, "not ready"
            await asyncio.sleep(0.1)
        return sum({id_: len(heard) for (_, id_), heard in self._heard.items()}.values())
