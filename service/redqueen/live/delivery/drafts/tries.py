"""The stored steps of one try to publish a draft. Each is a transaction's action."""

import math
import random

from redqueen.core.publishing import Post, TryLater
from redqueen.core.times import format_time
from redqueen.live.delivery.drafts.queue import LEASE, Claim, Queue, quoted
from redqueen.store import drafts
from redqueen.store.draft_records import Draft, Errand, Publisher
from redqueen.store.webhooks import enqueue_message

_UNDER_WAY_FOR = 120.0  # a write that has not shown after this long is taken as lost
_LOOK_FOR = 20.0  # how long a failure waits for a write that nothing stops from landing
_LOOK_AGAIN = 2.0
_MOST_DOUBTS = 16
_FIRST_PAUSE, _LONGEST_PAUSE = 0.25, 60.0
_TELL_AFTER = 60.0
_BLOCKED_FOR = 300.0
_WAITS = {
    "paused": "It waits for the end of the pause.",
    "quiet_hours": "It waits for the end of the quiet hours.",
}
_UNSENT_OR_DELETED = (
    "It is not on the network, and RedQueen cannot tell whether it never arrived or was published "
    "and then deleted. If you want it out, publish it again."
)


class Superseded(Exception):
    """The lease has passed to another try."""


class Try:
    """All steps but `published` count only while the claim's lease stands."""

    def __init__(self, queue: Queue, claim: Claim) -> None:
        self._queue = queue
        self._claim = claim
        self._now = queue.broadcaster.now

    async def renew_lease(self) -> None:
        self._publisher()
        self._queue.state.try_at = self._now + LEASE

    async def keep_login(self, sealed: bytes, handle: str) -> None:
        self._publisher().handle = handle
        drafts.save_login(self._queue.broadcaster.transaction, sealed)

    async def begin_write(self, write: str, head: str | None, *, overtaken: bool) -> float | None:
        """The post was missing after `head` was read. Returns its date if it may be written.

        `overtaken`: the draft behind it is out, so the store has forgotten that this one went.
        """
        queue, (draft, errand) = self._queue, await self._draft()
        earlier = {id_: at for id_, at in draft.doubts.items() if id_ != write}
        age = self._age_of(earlier)
        if earlier and head is None and age < _LOOK_FOR:
            self._again_in(_LOOK_AGAIN)
            return None
        # While the head stands, nothing was posted or deleted. Once it has moved, no earlier
        # write can land any more.
        if overtaken or (earlier and (head is None or head != draft.head)):
            await self._fail(_UNSENT_OR_DELETED)
            return None
        if age > _UNDER_WAY_FOR:
            draft.doubts = earlier = {}
        if not earlier and self._is_needless(errand):
            await queue.put_back(draft)
            self._again_in(0)
            return None
        if (hold := queue.hold_on(errand)) or self._claim.is_held:
            draft.status = "publishing" if earlier else "queued"
            draft.detail = _WAITS[hold] if hold else None
            await queue.save(draft)
            self._again_in(_LOOK_AGAIN if earlier and hold else 0)
            return None
        draft.head = head
        draft.doubts = dict(list(earlier.items())[-_MOST_DOUBTS:]) | {write: self._now}
        await queue.save(draft)
        await self.renew_lease()
        return self._now

    async def not_written(self, write: str) -> None:
        draft, _ = await self._draft()
        draft.doubts.pop(write, None)
        await self._queue.save(draft)

    async def published(self, post: Post) -> None:
        queue, state, broadcaster = self._queue, self._queue.state, self._queue.broadcaster
        draft = await (await queue.book()).find(self._claim.draft.id)
        if not draft or draft.key != self._claim.draft.key or draft.status == "published":
            return
        at = min(post.at, self._now)
        state.last_published_at = max(state.last_published_at, at)
        if not draft.errand or draft.errand.cause != "person":
            state.last_automatic_at = max(state.last_automatic_at, at)
        if draft.status == "publishing":
            self._again_in(0)
        draft.text = post.text  # it may have been edited since
        await queue.mark_published(draft, at, post.url)
        if publisher := state.publisher:
            publisher.trouble, publisher.needs_login = None, False
            publisher.blocked_until = -math.inf
        await queue.review_notice()
        message = {
            "draft": {"id": draft.id, "text": draft.text},
            "url": post.url,
            "published_at": format_time(at),
        }
        enqueue_message(broadcaster.transaction, broadcaster.state, "published", message)

    async def refused(self, reason: str) -> None:
        draft, _ = await self._draft()
        if self._age_of(draft.doubts) < _LOOK_FOR:
            return self._again_in(_LOOK_AGAIN)  # an earlier write may yet go through
        return await self._fail(reason)

    async def blocked(self, reason: str, *, needs_login: bool = False) -> None:
        """No draft is at fault, so all of them stay in the queue."""
        queue, publisher = self._queue, self._publisher()
        trouble = f"Nothing can be published for {publisher.handle}. {reason}"
        if trouble != publisher.trouble:
            queue.report(trouble)
        publisher.trouble = trouble
        publisher.needs_login = needs_login
        publisher.blocked_until = math.inf if needs_login else self._now + _BLOCKED_FOR
        book = await queue.book()
        for draft in await book.at(book.places("publishing")):
            await queue.put_back(draft)

    async def later(self, error: TryLater) -> None:
        queue, (draft, errand) = self._queue, await self._draft()
        pause = min(_FIRST_PAUSE * 2 ** min(errand.failures, 16), _LONGEST_PAUSE)
        pause = max(pause * random.uniform(0.8, 1.2), error.wait)
        errand.failures += 1
        draft.detail = f"{error} It will be tried again."
        if (hold := queue.hold_on(errand)) and not draft.doubts:
            draft.status, draft.detail = "queued", _WAITS[hold]
        elif self._now + error.wait > errand.since + _TELL_AFTER:
            publisher, trouble = (
                self._publisher(),
                f"The draft {quoted(draft)} is late. {draft.detail}",
            )
            if not publisher.trouble:
                queue.report(trouble)
            publisher.trouble = trouble
            await queue.review_notice()
        await queue.save(draft)
        self._again_in(pause)

    async def _fail(self, reason: str) -> None:
        queue, (draft, _) = self._queue, await self._draft()
        await queue.fail(draft, reason)
        self._again_in(0)
        if (alert := queue.unserved_alert()) and queue.state.ready_at > self._now:
            queue.offer(alert, None)
            queue.say_empty()

    def _is_needless(self, errand: Errand) -> bool:
        """The alert that sent the draft was skipped, or has had another post."""
        state = self._queue.broadcaster.state
        skipped = state.last_alert is not None and state.last_alert.outcome == "skipped"
        return errand.cause == "alert" and (skipped or state.clock.last_post_at > errand.since)

    def _age_of(self, doubts: dict[str, float]) -> float:
        """That of the newest. One from the future is from a clock that has been corrected."""
        return min((abs(self._now - at) for at in doubts.values()), default=math.inf)

    def _again_in(self, seconds: float) -> None:
        self._queue.state.lease, self._queue.state.try_at = "", self._now + seconds

    def _publisher(self) -> Publisher:
        state = self._queue.state
        if state.lease != self._claim.lease or not state.publisher:
            raise Superseded
        return state.publisher

    async def _draft(self) -> tuple[Draft, Errand]:
        self._publisher()
        draft = await (await self._queue.book()).find(self._claim.draft.id)
        if not draft or not draft.errand or draft.status != "publishing":
            raise Superseded
        return draft, draft.errand
