"""Delivers alerts and other messages to webhooks, at least once, and notices those that fail."""

import asyncio
import random
import secrets
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from importlib.metadata import version
from typing import Any, Literal

import httpx

from redqueen.core.times import format_time
from redqueen.core.zones import DAY
from redqueen.live import metrics
from redqueen.live.delivery.notices import set_webhook_trouble
from redqueen.live.delivery.webhook_formats import build_request
from redqueen.live.delivery.webhook_sender import TIMEOUT, Sender
from redqueen.live.engine.broadcaster import load_settings
from redqueen.live.engine.engine import Engine
from redqueen.live.errors import NotFound
from redqueen.live.loops import Tasks, report, wait_for
from redqueen.live.views import alert_view
from redqueen.store import webhooks
from redqueen.store.partition import Partition
from redqueen.store.records import Attempt, Webhook, WebhookFormat, WebhookTrouble
from redqueen.store.webhooks import LONGEST_PAUSE, Delivery, Job

_LEASE = TIMEOUT + 2  # after which a dead worker's delivery is due again
_POLL = 1.0
_MOST_AT_ONCE = 1000
_MOST_TO_ONE_WEBHOOK = 4
_MESSAGE_TTL = DAY
_GONE = 410
# Answers that trying again cannot change. A program's 404 may be only its proxy's, during a deploy.
_REFUSALS: dict[WebhookFormat, tuple[int, ...]] = {
    "standard": (_GONE,),
    "ntfy": (400, 401, 403, _GONE, 413),
    "slack": (400, 403, 404, _GONE),
    "discord": (400, 401, 403, 404, _GONE),
}
_DISCORD_AGENT = f"DiscordBot (https://arxiv.org/abs/1610.05773, {version('redqueen')}) RedQueen"


def no_webhook(webhook: str) -> NotFound:
    return NotFound(f"webhook: no webhook {webhook!r}")


class Courier:
    def __init__(
        self, engine: Engine, sender: Sender, tasks: Tasks, public_url: str | None
    ) -> None:
        self.sender = sender
        self._engine = engine
        self._tasks = tasks
        self._public_url = public_url
        self._wake = [asyncio.Event() for _ in engine.store.partitions]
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
        partition = self._engine.store.partition(broadcaster)
        delivery = Delivery(broadcaster, webhook, webhooks.TEST)
        if not (job := await webhooks.load_job(partition, delivery)):
            raise no_webhook(webhook)
        message = {
            "type": "test",
            "id": f"test-{secrets.token_hex(8)}",
            "broadcaster": broadcaster,
            "fired_at": format_time(job.now),
            "reason": "Alerts will arrive here. This is no call to post.",
        }
        return await self._attempt(partition, delivery, job, message, retry_in=None)

    async def _deliver(self, partition: Partition, delivery: Delivery) -> None:
        self._under_way[delivery.webhook] += 1
        try:
            has_room = self._under_way[delivery.webhook] <= _MOST_TO_ONE_WEBHOOK
            if job := await webhooks.load_job(partition, delivery):
                await self._advance(partition, delivery, job, has_room)
            else:
                await webhooks.finish(partition, delivery, None)
            if delivery.alert == webhooks.OUTBOX:  # it may hold more
                self.expect_deliveries(partition.index)
        except Exception as error:  # the lease runs out, and the delivery is due again
            report("A webhook delivery", error)
        finally:
            self._under_way -= Counter([delivery.webhook])

    async def _advance(
        self, partition: Partition, delivery: Delivery, job: Job, has_room: bool
    ) -> None:
        """Send it, put it off, or drop it."""
        message, last, time_left = _message(delivery, job), job.last_attempt, _time_left(job)
        # An attempt or a message that is dated ahead was made while the store's clock was wrong.
        held_for = last.retry_at - job.now if last and last.at <= job.now else 0.0
        retry_in = None
        if message and time_left <= 0:
            if last and last.error and _was_kept_back(delivery, job, last):
                await self._set_trouble(delivery, _trouble(job.webhook, last, "failing"))
        elif message and (held_for > 0 or not has_room):
            wait = held_for if held_for > 0 else random.uniform(0.2, 1)
            retry_in = min(wait, LONGEST_PAUSE, time_left)
        elif message:
            # Each pause is about twice the one before.
            pause = 2.0 ** min(delivery.failures, 16)
            if job.message:
                pause = abs(job.now - job.message.at)
            pause = min(max(pause, 1) * random.uniform(0.8, 1.2), LONGEST_PAUSE, time_left)
            await self._attempt(partition, delivery, job, message, pause)
            return
        await webhooks.finish(partition, delivery, None, retry_in, job.message)

    async def _attempt(
        self,
        partition: Partition,
        delivery: Delivery,
        job: Job,
        message: Mapping[str, Any],
        retry_in: float | None,
    ) -> Attempt:
        attempt = await self._send(job, message)
        is_refused = attempt.status in _REFUSALS[job.webhook.format]
        if is_refused:  # before the delivery is dropped, so that a crash cannot lose the notice
            kind: Literal["gone", "refused"] = "gone" if attempt.status == _GONE else "refused"
            await self._set_trouble(delivery, _trouble(job.webhook, attempt, kind))
        again = retry_in if attempt.error and not is_refused else None
        await webhooks.finish(partition, delivery, attempt, again, job.message)
        if not attempt.error and delivery.webhook in job.state.webhook_trouble:
            await self._set_trouble(delivery, None)
        return attempt

    async def _send(self, job: Job, message: Mapping[str, Any]) -> Attempt:
        name = load_settings(job.settings)[0].name or message["broadcaster"]
        headers, body = build_request(job.webhook, name, message, job.now, self._public_url)
        url, loop = job.webhook.url, asyncio.get_running_loop()
        if job.webhook.format == "discord":  # without `wait`, it answers 204 to what it then drops
            url = str(httpx.URL(url).copy_set_param("wait", "true"))
            headers["user-agent"] = _DISCORD_AGENT
        began = loop.time()
        reply = await self.sender.send(url, headers, body)
        metrics.WEBHOOK_ATTEMPTS.inc()
        if reply.error:
            metrics.WEBHOOK_FAILURES.inc()
        retry_at = reply.retry_after and job.now + loop.time() - began + reply.retry_after + 0.05
        return Attempt(job.now, message["id"], reply.status, reply.error, retry_at)

    async def _set_trouble(self, delivery: Delivery, trouble: WebhookTrouble | None) -> None:
        with suppress(NotFound):
            await self._engine.change(
                delivery.broadcaster,
                lambda each: set_webhook_trouble(each, delivery.webhook, trouble),
            )


def _message(delivery: Delivery, job: Job) -> Mapping[str, Any] | None:
    """What there is to send, unless the webhook does not take it."""
    message: Mapping[str, Any] | None = job.message.fields if job.message else None
    if job.alert:
        message = alert_view(delivery.broadcaster, job.state, job.alert)
    trouble = job.state.webhook_trouble.get(delivery.webhook)
    is_disabled = trouble and trouble.kind == "gone"
    is_taken = message and message["type"] in webhooks.events_of(job.webhook)
    return message if is_taken and not is_disabled else None


def _time_left(job: Job) -> float:
    if job.message:
        return job.message.at + _MESSAGE_TTL - job.now
    # An alert that was only assumed to be posted has not been answered by anyone.
    stands = job.alert and (job.alert.outcome == "open" or job.alert.assumed)
    return job.alert.expires_at - job.now if job.alert and stands else 0.0


def _was_kept_back(delivery: Delivery, job: Job, last: Attempt) -> bool:
    """Whether the webhook's failures kept this from it, and not merely a quick answer."""
    return not job.alert or delivery.failures > 0 or last.retry_at > job.alert.fired_at


def _trouble(
    webhook: Webhook, attempt: Attempt, kind: Literal["failing", "refused", "gone"]
) -> WebhookTrouble:
    """More people see this than see the webhook, so it holds neither its path nor its answer."""
    cause = f"HTTP {attempt.status}" if attempt.status else attempt.error
    what = {
        "failing": f"kept failing ({cause}), and missed a message.",
        "refused": f"refused a message ({cause}). Check its address, or replace it.",
        "gone": f"says that it is gone ({cause}). It gets nothing until a test of it succeeds.",
    }[kind]
    return WebhookTrouble(kind, f"The webhook at {httpx.URL(webhook.url).host} {what}")
