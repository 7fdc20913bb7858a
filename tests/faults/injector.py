"""The faults. Each returns once it has happened and has been repaired."""

import asyncio
import contextlib
import os
import signal

from redis.exceptions import OutOfMemoryError

from tests.support.waiting import eventually

KINDS = (
    "kill_worker",
    "kill_lookout",
    "kill_redis",
    "flush_scripts",
    "lose_redis_replies",
    "lose_http_replies",
    "fill_memory",
    "stall_subscriber",
)


class Injector:
    def __init__(self, draws, service, redis, to_redis, to_service, to_subscriber):
        self._draws = draws
        self._service = service
        self._redis = redis
        self._to_redis = to_redis
        self._to_service = to_service
        self._to_subscriber = to_subscriber

    async def kill_worker(self):
        def both_workers():
            pids = self._service.worker_pids()
            return len(pids) == 2 and sorted(pids)

        os.kill(
            self._draws.choice(await asyncio.to_thread(eventually, both_workers)), signal.SIGKILL
        )

    async def kill_lookout(self):
        """Kill the worker that follows a partition's log."""

        def lookout():
            with self._redis.client() as store:
                holder = store.hget(self._draws.choice(sorted(store.keys("*:log"))), "lookout")
            pid = int(holder.split(b"-")[0]) if holder else None
            return pid in self._service.worker_pids() and pid

        os.kill(await asyncio.to_thread(eventually, lookout), signal.SIGKILL)

    async def kill_redis(self):
        self._redis.kill()
        await asyncio.sleep(self._draws.uniform(0, 0.5))
        await asyncio.to_thread(self._redis.start)

    async def flush_scripts(self):
        with self._redis.client() as store:
            store.script_flush()

    async def lose_redis_replies(self):
        await self._lose(self._to_redis, self._draws.randint(3, 12))

    async def lose_http_replies(self):
        await self._lose(self._to_service, self._draws.randint(1, 3))

    async def fill_memory(self):
        with self._redis.client() as store:
            store.config_set("maxmemory", store.info("memory")["used_memory"] + 2_000_000)
            with contextlib.suppress(OutOfMemoryError):
                for _ in range(1000):
                    store.rpush("ballast", bytes(500_000))
            await asyncio.sleep(self._draws.uniform(0.2, 1))
            store.delete("ballast")
            store.config_set("maxmemory", 0)

    async def stall_subscriber(self):
        """What was held back is lost with the connection, so the subscriber has to resume."""
        self._to_subscriber.flowing.clear()
        await asyncio.sleep(self._draws.uniform(0.5, 2))
        self._to_subscriber.cut()
        self._to_subscriber.flowing.set()

    @staticmethod
    async def _lose(proxy, replies):
        proxy.to_lose += replies
        for _ in range(100):
            if proxy.to_lose:
                await asyncio.sleep(0.02)
