"""The connector, in this process, between the stand-in and a real service."""

import asyncio
import time
from contextlib import closing, suppress

from redqueen.bluesky import stream
from redqueen.bluesky.network import Network
from redqueen.bluesky.sample import Limits, Sample
from redqueen.bluesky.service import Service
from redqueen.bluesky.state import State
from redqueen.bluesky.watch import Watcher
from redqueen_client import NotFound
from tests.bluesky.stand_in import V2
from tests.bluesky.world import SECOND

NEVER = {"q": 1e30}
AT_ONCE = {"q": 1e-12}
LIMITS = Limits(followers=300, follows=2000)


class Scene:
    """Alice, her fans, whom they follow, and the connector that watches them."""

    def __init__(self, world, api, jetstream, listener, client, folder):
        self.world, self.client, self._listener = world, client, listener
        self._api, self._jetstream, self._folder = api, jetstream, folder
        self.alice, self.stranger = world.account("alice"), world.account("stranger")
        self.bob, self.cat = world.account("bob"), world.account("cat")
        self.fan = world.account("fan", self.alice, self.bob, self.cat)
        self.other_fan = world.account("other", self.alice, self.bob)
        self._task = None

    async def start(self, *urls, accounts=None, settings=NEVER, timeout=300, limits=LIMITS):
        hosts = [stream.Host(url) for url in urls or [self._jetstream.address + V2]]
        self._accounts = accounts or [self.alice]
        self._task = asyncio.create_task(self._watch(hosts, settings, timeout, limits))

    async def _watch(self, hosts, settings, timeout, limits):
        listener = self._listener
        async with Network(self._api.url, self._api.url, listener) as network:
            with closing(State(self._folder / "state.sqlite")) as state:
                found = [await network.find(did) for did in self._accounts]
                samples = [Sample(a, state.roster(a.did), network, limits) for a in found]
                service = Service(self.client, found, settings, listener)
                await Watcher(samples, network, service, state, listener).run(hosts, timeout)

    async def go_live(self, *urls, **options):
        await self.start(*urls, **options)
        await self.feed_is("live")

    async def stop(self):
        task, self._task = self._task, None
        if task:
            task.cancel()
            with suppress(asyncio.CancelledError):
                await task

    async def until(self, read, wanted=True):
        deadline = time.monotonic() + 45
        while True:
            if self._task and self._task.done():
                task, self._task = self._task, None
                task.result()
            value = None
            with suppress(NotFound):
                value = read()
                value = await value if asyncio.iscoroutine(value) else value
            if value == wanted or time.monotonic() > deadline:
                assert value == wanted, self._listener.notes
                return
            await asyncio.sleep(0.03)

    async def feed_is(self, status):
        async def read():
            feed = (await self.client.state(self.alice)).feed
            return feed and feed.status

        await self.until(read, status)

    def stored_sequence(self):
        with closing(State(self._folder / "state.sqlite")) as state:
            return state.roster(self.alice).position().sequence

    async def ranks(self, account=None):
        return (await self.client.ranks(account or self.alice)).ranks

    async def agrees(self):
        """Ranks equal the model's, once a last story shows that all before it were dealt with."""
        last = self.world.post(self.bob)

        async def has_arrived():
            at = (await self.client.state(self.alice)).last_story_at
            return at is not None and round(at.timestamp() * SECOND) >= last.at

        await self.until(has_arrived)
        for account in self._accounts:
            await self.until(lambda a=account: self.ranks(a), self.world.ranks(account))
