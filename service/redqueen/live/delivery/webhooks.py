"""Delivers queued alerts to webhooks, at least once, until they are answered or expire."""

import asyncio
import random
import secrets
from collections import Counter
from collections.abc import Mapping
from typing import Any

from redqueen.core.times import format_time
from redqueen.live import metrics
from redqueen.live.delivery.webhook_formats import build_request
from redqueen.live.delivery.webhook_sender import TIMEOUT, Sender
from redqueen.live.engine.broadcaster import load_settings
from redqueen.live.errors import NotFound
from redqueen.live.loops import Tasks, report, wait_for
from redqueen.live.views import alert_view
from redqueen.store import webhooks
from redqueen.store.database import Store
from redqueen.store.partition import Partition
from redqueen.store.records import Alert, Attempt
from redqueen.store.webhooks import Delivery, Job

_LEASE = TIMEOUT + 2  # after which a dead worker's delivery is due again
_POLL = 1.0
_MOST_AT_ONCE = 1000
_MOST_TO_ONE_WEBHOOK = 4
_LONGEST_PAUSE = 300.0


def no_webhook(webhook: str) -> NotFound:
    return NotFound(f"webhook: no webhook {webhook!r}")


class Courier:
    def __init__(self, store: Store, sender: Sender, tasks: Tasks) -> None:
        self.sender = sender
        self._store = store
        self._tasks = tasks
        self._wake = [asyncio.Event() for _ in store.partitions]
        self._under_way: Counter[str] = Counter()

    def expect_deliveries(self, partition: int) -> None:
        self._wake[partition].set()

    async def run(self, partition: Partition) -> None:
        while True:
            room = min(_MOST_AT_ONCE - self._under_way.total(), 100)
            due, wait = await webhooks.claim(partition, room, _LEASE) if room > 0 else ([], 0.1)
            for delivery in due:
                self._tasks.start(self._deliver(partition, delivery))
            await wait_for(self._wake[partition.index], min(max(wait, 0.002), _POLL))

    async def send_test(self, broadcaster: str, webhook: str) -> Attempt:
        partition, delivery = self._store.partition(broadcaster), Delivery(broadcaster, webhook, 0)
        if not (job := await webhooks.load_job(partition, delivery)):
            raise no_webhook(webhook)
        message = {
            "type": "test",
            "id": f"test-{secrets.token_hex(8)}",
            "broadcaster": broadcaster,
            "fired_at": format_time(job.now),
            "reason": "Alerts will arrive here. This is no call to post.",
        }
        attempt, _ = await self._attempt(job, message)
        await webhooks.finish(partition, delivery, attempt)
        return attempt

    async def _deliver(self, partition: Partition, delivery: Delivery) -> None:
        self._under_way[delivery.webhook] += 1
        try:
            has_room = self._under_way[delivery.webhook] <= _MOST_TO_ONE_WEBHOOK
            job = await webhooks.load_job(partition, delivery)
            if not job or not job.alert or not _still_stands(job.alert, job.now):
                await webhooks.finish(partition, delivery, None)
            elif not has_room:
                await webhooks.finish(partition, delivery, None, random.uniform(0.2, 1))
            else:
                message = alert_view(delivery.broadcaster, job.state, job.alert)
                attempt, retry_after = await self._attempt(job, message)
                pause = max(2 ** min(delivery.failures, 16) * random.uniform(0.8, 1.2), retry_after)
                # 410 Gone is a receiver's way to say that it wants no more.
                again = attempt.error and attempt.status != 410
                retry_in = min(pause, _LONGEST_PAUSE) if again else None
                await webhooks.finish(partition, delivery, attempt, retry_in)
        except Exception as error:  # the lease runs out, and the delivery is due again
            report("A webhook delivery", error)
        finally:
            self._under_way -= Counter([delivery.webhook])

    async def _attempt(self, job: Job, message: Mapping[str, Any]) -> tuple[Attempt, float]:
        name = load_settings(job.settings)[0].name or message["broadcaster"]
        headers, body = build_request(job.webhook, name, message, job.now)
        reply = await self.sender.send(job.webhook.url, headers, body)
        metrics.WEBHOOK_ATTEMPTS.inc()
        if reply.error:
            metrics.WEBHOOK_FAILURES.inc()
        return Attempt(job.now, message["id"], reply.status, reply.error), reply.retry_after


def _still_stands(alert: Alert, now: float) -> bool:
    """An alert that was only assumed to be posted has not been answered by anyone."""
    return now < alert.expires_at and (alert.outcome == "open" or alert.assumed)
