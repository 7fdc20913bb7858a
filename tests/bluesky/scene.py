"""The connector, in this process, between the stand-in and a real service."""

import asyncio
import time
from contextlib import closing, suppress

import msgspec

from redqueen.bluesky.outside import FileMemory
from redqueen.bluesky.position import Position
from redqueen.cli._watch import Flags, Watching
from redqueen_client import NotFound
from tests.bluesky.stand_in import V2
from tests.bluesky.world import SECOND

NEVER = {"q": 1e30}
AT_ONCE = {"q": 1e-12}


class Scene:
    """Alice, her fans, whom they follow, and the connector that watches them."""

    def __init__(self, world, api, jetstream, listener, client, server, folder):
        self.world, self.client, self._listener = world, client, listener
        self._api, self._jetstream, self._folder = api, jetstream, folder
        self.alice, self.stranger = world.account("alice"), world.account("stranger")
        self.bob, self.cat = world.account("bob"), world.account("cat")
        self.fan = world.account("fan", self.alice, self.bob, self.cat)
        self.other_fan = world.account("other", self.alice, self.bob)
        self._server, self._task = server, None

    async def start(self, *urls, accounts=None, settings=NEVER, timeout=300, **limits):
        self._accounts = accounts or [self.alice]
        flags = Flags(
            settings=settings,
            limits=limits,
            server=self._server,
            token=None,
            port=None,
            data_dir=self._folder,
            api_url=self._api.url,
            plc_url=self._api.url,
            jetstream_urls=list(urls or [self._jetstream.address + V2]),
            stream_timeout=timeout,
        )
        self._task = asyncio.create_task(Watching(flags, self._listener).run(self._accounts))

    async def go_live(self, *urls, **options):
        await self.start(*urls, **options)
        for account in self._accounts:
            await self.feed_is("live", account)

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

    async def feed_is(self, status, account=None):
        async def read():
            feed = (await self.client.state(account or self.alice)).feed
            return feed and feed.status

        await self.until(read, status)

    async def stored_position(self):
        (path,) = self._folder.glob("bluesky/*.sqlite")
        with closing(FileMemory(path)) as memory:
            (stored,) = await memory.read(["position"])
        return msgspec.msgpack.decode(stored, type=Position)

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
