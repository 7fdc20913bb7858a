"""The faults. Most strike at the worst moment, which is while a post is being written."""

import asyncio
import contextlib
import os
import shutil
import signal
import threading
import time

from redqueen.live.delivery.drafts.queue import LEASE
from tests.faults.injector import Injector
from tests.support.pds import DROP, problem

KINDS = (
    "kill_before_write",
    "kill_after_write",
    "kill_redis_after_write",
    "freeze_worker",
    "lose_redis_replies",
    "flush_scripts",
    "fill_memory",
    "fail_over",
    "restore_backup",
    "lose_reply",
    "lose_request",
    "slow_reply",
    "late_write",
    "outage",
    "rate_limit",
    "expire_session",
    "other_write",
    "double_click",
    "delete_unheard",
)


class Faults:
    """Each is a coroutine that returns once it has struck and has been repaired."""

    def __init__(self, draws, service, redis, to_redis, pds, run):
        self.deleted = []
        self._draws, self._service, self._redis, self._pds = draws, service, redis, pds
        self._run = run
        self._store = Injector(draws, service, redis, to_redis, None, None)
        self.lose_redis_replies = self._store.lose_redis_replies
        self.flush_scripts = self._store.flush_scripts
        self.fill_memory = self._store.fill_memory

    async def _at_write(self, answer):
        """Let `answer(serve)` take the next write, in the stand-in's thread."""
        struck = threading.Event()

        def strike(serve):
            try:
                return answer(serve)
            finally:
                struck.set()

        self._pds.once("putRecord", strike)
        while not struck.is_set():
            await asyncio.sleep(0.01)

    def _signal_workers(self, number, pids=None):
        for pid in pids or self._service.worker_pids():
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, number)

    async def kill_before_write(self):
        await self._at_write(lambda serve: self._signal_workers(signal.SIGKILL) or DROP)

    async def kill_after_write(self):
        await self._at_write(lambda serve: (serve(), self._signal_workers(signal.SIGKILL))[0])

    async def kill_redis_after_write(self):
        await self._at_write(lambda serve: (serve(), self._redis.kill())[0])
        await asyncio.sleep(self._draws.uniform(0, 0.5))
        await asyncio.to_thread(self._redis.start)

    async def freeze_worker(self):
        """It wakes after its lease has passed to the other, and races with that."""
        frozen = [self._draws.choice(sorted(self._service.worker_pids()))]
        await self._at_write(lambda serve: self._signal_workers(signal.SIGSTOP, frozen) or DROP)
        await asyncio.sleep(LEASE + self._draws.uniform(0, 0.3))
        self._signal_workers(signal.SIGCONT, frozen)

    def _copy_store(self):
        with self._redis.client() as store:
            store.save()

    async def _go_back_to_copy(self):
        await self._run.round_published()
        self._redis.kill()
        # Without its log the server would start empty, so the copy becomes the log's base.
        log = self._redis.folder / "appendonlydir"
        shutil.rmtree(log)
        log.mkdir()
        (self._redis.folder / "dump.rdb").rename(log / "copy.rdb")
        (log / "appendonly.aof.manifest").write_text("file copy.rdb seq 1 type b\n")
        await asyncio.to_thread(self._redis.start)

    async def fail_over(self):
        """To a replica that heard nothing since the middle of a write."""
        await self._at_write(lambda serve: self._copy_store() or serve())
        await self._go_back_to_copy()

    async def restore_backup(self):
        self._copy_store()  # before this round's alerts
        await self._go_back_to_copy()

    async def lose_reply(self):
        await self._at_write(lambda serve: serve() and DROP)

    async def lose_request(self):
        await self._at_write(lambda serve: DROP)

    async def slow_reply(self):
        await self._at_write(lambda serve: (serve(), time.sleep(LEASE + 1))[0])

    async def late_write(self):
        """A gateway gives up, and the write goes through at about the time of its retry."""
        held = []
        await self._at_write(lambda serve: held.append(serve) or problem(504, "UpstreamTimeout"))
        await asyncio.sleep(self._draws.uniform(0.1, 0.5))
        held[0]()

    async def outage(self):
        usual = self._pds.intercept
        self._pds.intercept = lambda method, serve: problem(503, "Unavailable")
        await asyncio.sleep(self._draws.uniform(0.5, 1.5))
        self._pds.intercept = usual

    async def rate_limit(self):
        reset = int(time.time()) + 2
        await self._at_write(lambda serve: problem(429, "RateLimitExceeded", RateLimit_Reset=reset))

    async def expire_session(self):
        def expire(serve):
            for account in self._pds.accounts.values():
                account.expire_session()
            return serve()

        await self._at_write(expire)

    async def other_write(self):
        def like_first(serve):
            for account in self._pds.accounts.values():
                account.like_something()
            return serve()

        await self._at_write(like_first)

    async def double_click(self):
        await self._run.click_publish(times=3)

    async def delete_unheard(self):
        def delete(serve):
            did, _, key = serve()[1]["uri"].removeprefix("at://").split("/")
            account = self._pds.accounts[did]
            self.deleted.append((did, account.records[key]["text"]))
            account.delete(key)
            return DROP

        await self._at_write(delete)
