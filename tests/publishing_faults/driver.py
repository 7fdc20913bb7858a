"""Publishes drafts in rounds, with a fault in each, then holds the posts against the queues."""

import asyncio
import contextlib
import random
import tempfile
import time
from collections import Counter
from pathlib import Path

import httpx

from redqueen.bluesky.identifiers import event_id
from tests.faults.proxy import Proxy
from tests.publishing_faults.faults import KINDS, Faults
from tests.support.api import AT_ONCE, path
from tests.support.pds import Pds
from tests.support.servers import RedisServer, Service

ACCOUNTS = 4
_ROUND_SECONDS = 120


def main(seed=1, drafts=500, faults=114):
    """Prints a summary; raises AssertionError if a draft was doubled, lost or out of order."""
    started = time.monotonic()
    kinds = [KINDS[n % len(KINDS)] for n in range(faults)]
    with tempfile.TemporaryDirectory(prefix="redqueen-faults-") as folder:
        summary = asyncio.run(PublishingRun(seed, drafts, kinds).run(Path(folder)))
    for name, value in summary.items():
        print(f"{name}: {value}")
    print(f"No draft doubled, lost or out of order, in {time.monotonic() - started:.0f} s.")


class PublishingRun:
    def __init__(self, seed, drafts, kinds):
        self._draws = random.Random(seed)
        self._texts = [f"draft {n}" for n in range(drafts // ACCOUNTS)]
        assert len(kinds) < len(self._texts), f"each fault needs {ACCOUNTS} drafts"
        self._kinds = self._draws.sample(kinds, len(kinds))
        self._round = 0

    async def run(self, folder):
        async with contextlib.AsyncExitStack() as stack:
            self._pds = pds = stack.enter_context(Pds())
            redis = stack.enter_context(RedisServer(folder / "redis"))
            to_redis = await stack.enter_async_context(Proxy(redis.port))
            service = Service(
                folder,
                *("--redis-url", f"redis://127.0.0.1:{to_redis.port}", "--workers", 2),
                *("--partitions", 2, "--allow-private-webhooks"),
                env={"REDQUEEN_SECRET_KEY": "a key that guards nothing but this run's logins"},
            )
            stack.push_async_callback(asyncio.to_thread, service.stop)
            await asyncio.to_thread(service.start)
            self._http = await stack.enter_async_context(
                httpx.AsyncClient(base_url=service.url, timeout=10, trust_env=False)
            )
            self._accounts = [pds.account(f"writer{n}.test") for n in range(ACCOUNTS)]
            await asyncio.gather(*map(self._set_up, self._accounts))
            faults, struck = Faults(self._draws, service, redis, to_redis, pds, self), Counter()
            usual = pds.intercept
            for kind in self._kinds:
                self._round, self._round_began = self._round + 1, time.time()
                async with self._patience(kind, service):
                    await asyncio.gather(getattr(faults, kind)(), self.round_published())
                    await self.round_published()  # again, if the store went back
                    await self._relay_posts()
                pds.intercept = usual
                struck[kind] += 1
            self._round = len(self._texts)
            async with self._patience("the last drafts", service):
                await self.round_published()
            assert "Traceback" not in service.output, service.output[-4000:]
            return await self._check(faults.deleted) | {"faults": struck.total(), **struck}

    @contextlib.asynccontextmanager
    async def _patience(self, what, service):
        try:
            async with asyncio.timeout(_ROUND_SECONDS):
                yield
        except TimeoutError:
            states = [(await self._call("GET", a.did))["drafts"] for a in self._accounts]
            stuck = f"stuck in round {self._round}, at {what}: {states}\n{service.output[-3000:]}"
            raise AssertionError(stuck) from None

    async def round_published(self):
        await asyncio.gather(*map(self._publish_up_to_round, self._accounts))

    async def click_publish(self, times):
        clicked = self._texts[self._round - 1]
        await asyncio.gather(
            *(
                self._call("POST", a.did, "drafts", clicked, "publish")
                for a in self._accounts * times
            )
        )

    async def _publish_up_to_round(self, account):
        while True:
            # Dated before the round's post, so that sending it again brings no further one.
            at = self._round_began if self._round <= len(self._kinds) else time.time()
            story = {"author": f"{account.did} news", "at": at}
            state = await self._call("GET", account.did)
            drafts = state["drafts"]
            if not drafts["publishing"]:
                if len(self._texts) - drafts["queued"] >= self._round:
                    return
                if not state["mean_rank"]:
                    await self._send("POST", "/v1/events", story)
            await asyncio.sleep(0.05)

    async def _relay_posts(self):
        """As the stream would."""
        events = [
            {
                "id": event_id(f"at://{account.did}/app.bsky.feed.post/{key}"),
                "author": account.did,
                "at": post["createdAt"],
            }
            for account in self._accounts
            for key, post in list(account.records.items())[-1:]
        ]
        await self._send("POST", "/v1/events", events)

    async def _set_up(self, account):
        # Where it is about noon, so that the day's count of posts covers the run.
        zone = f"Etc/GMT{time.gmtime().tm_hour - 12:+}"
        await self._call("PUT", account.did, body={"q": AT_ONCE, "timezone": zone})
        followers = [{"id": "reader", "follows": [f"{account.did} news"]}]
        await self._call("POST", account.did, "followers", body={"followers": followers})
        await self._call("PUT", account.did, "publisher", body=self._pds.login(account))
        for text in self._texts:
            await self._call("POST", account.did, "drafts", body={"id": text, "text": text})

    async def _check(self, deleted):
        for account in self._accounts:
            gone = [text for did, text in deleted if did == account.did]
            assert account.texts == [text for text in self._texts if text not in gone]
            assert len(account.created) == len(self._texts), "a deleted post came back"
            drafts = (await self._call("GET", account.did, "drafts"))["drafts"]
            assert [(draft["text"], draft["status"]) for draft in drafts] == [
                (text, "failed" if text in gone else "published") for text in self._texts
            ]
            keys = [draft["url"].rpartition("/")[2] for draft in drafts if draft["url"]]
            assert keys == list(account.records)
            assert (await self._call("GET", account.did))["posts_today"] == len(account.records)
        return {
            "drafts": ACCOUNTS * len(self._texts),
            "posts": sum(len(account.records) for account in self._accounts),
            "deleted by their authors, and left failed": len(deleted),
            "writes sent": self._pds.calls.count("putRecord"),
            "logins": self._pds.calls.count("createSession"),
        }

    async def _call(self, method, *parts, body=None):
        return await self._send(method, path(*parts), body)

    async def _send(self, method, url, body):
        while True:
            with contextlib.suppress(httpx.TransportError):
                response = await self._http.request(method, url, json=body)
                if response.status_code not in (429, 503):
                    assert response.is_success, f"{url}: {response.text}"
                    return response.json()
            await asyncio.sleep(0.1)
