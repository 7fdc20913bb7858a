"""One broadcaster's drafts inside one transaction: which of them goes out, and when."""

import math
import secrets
from typing import TYPE_CHECKING, Literal, NamedTuple

from redqueen.live.delivery.notices import change_view, clear_notice, raise_notice
from redqueen.store import alerts
from redqueen.store.draft_records import Draft, Errand, Hold, Offer, Publisher
from redqueen.store.drafts import DraftBook
from redqueen.store.notices import Change
from redqueen.store.records import Alert
from redqueen.store.webhooks import enqueue_message

if TYPE_CHECKING:
    from redqueen.live.engine.broadcaster import Broadcaster

LEASE = 4.0  # after which another worker takes over a try
# A program that is publishing an alert's draft gets this long to say so, before a deadline
# replaces the alert, and its report would be taken for the wrong draft.
TIME_TO_ANSWER = 3.0
_INSISTS_FOR = 600.0  # how long a post that was asked for during a hold goes on despite it


class Claim(NamedTuple):
    """The right to try a draft, for the worker that commits the transaction."""

    lease: str
    draft: Draft
    publisher: Publisher
    is_held: bool
    next_key: int | None  # of the draft that was queued behind it


def quoted(draft: Draft) -> str:
    words = " ".join(draft.text.split())
    return f'"{words[:40].rstrip()}..."' if len(words) > 40 else f'"{words or draft.id}"'


def _failure(draft: Draft) -> str:
    return f"The draft {quoted(draft)} was not published. {draft.detail}"


class Queue:
    def __init__(self, broadcaster: "Broadcaster") -> None:
        self.broadcaster = broadcaster
        self.state = broadcaster.state.drafts
        self.claim: Claim | None = None
        self._book: DraftBook | None = None

    async def book(self) -> DraftBook:
        self._book = self._book or await DraftBook.open(self.broadcaster.transaction)
        return self._book

    def wake_at(self) -> float:
        if not self.state.publisher:
            return self._deadline_at()
        return min(self.state.try_at, self._deadline_at(), self._resume_at(), self._serve_at())

    def hold(self) -> Hold | None:
        now = self.broadcaster.now
        if self.broadcaster.settings.paused:
            return "paused"
        return "quiet_hours" if self._outside_holds(now) > now else None

    def hold_on(self, errand: Errand) -> Hold | None:
        insists = self.broadcaster.now < errand.since + _INSISTS_FOR
        return None if insists and self.hold() == errand.despite else self.hold()

    def note_answer(self, alert: Alert, at: float) -> None:
        """A post answered the alert. This step cannot read, so `before_alert` does the rest."""
        if alert.draft and not alert.automatic:
            self.state.posted_by_hand = alert.draft.id, at

    async def before_alert(self) -> Draft | None:
        """Catch up with time. Returns the draft whose deadline calls for an alert now, if any."""
        now = self.broadcaster.now
        await self.mark_posted_by_hand()
        if self.broadcaster.was_turned_back:
            self._turn_back()
        if self._resume_at() <= now:
            book = await self.book()
            for draft in await book.at([p for p in book.places("queued") if p.errand_since]):
                await self._send(draft)
        self._hold_alerts()
        if self._deadline_at() > now:
            return None
        book = await self.book()
        (draft,) = await book.at([min(book.places("queued"), key=lambda place: place.deadline)])
        draft.deadline_alerted = True
        book.move(draft, 0)
        await self.save(draft)
        alert = self.broadcaster.state.open_alert
        if not (alert and alert.draft and alert.draft.id == draft.id):
            return draft
        if self._can_publish():  # a second alert for it would make a webhook post it twice
            await self.start(draft, "deadline")
        return None

    async def fill(self, alert: Alert, overdue: Draft | None) -> None:
        """Give a new alert its draft, and have the publisher take that in the same step."""
        draft = overdue or await self._first_ready()
        alert.draft = Offer(draft.id, draft.text) if draft else None
        alert.automatic, alert.deadline = self.state.publisher is not None, overdue is not None
        if draft and self._can_publish():
            await self.start(draft, "deadline" if overdue else "alert")
        elif not draft and alert.automatic:
            self.say_empty()

    async def finish(self) -> None:
        """Serve an alert that still lacks its post, claim a try if one is due, and write."""
        now = self.broadcaster.now
        await self.mark_posted_by_hand()
        if self._serve_at() <= now:
            await self._serve()
        if not self.state.publishing:
            self.state.try_at, self.state.lease = math.inf, ""
            await self._forget_lateness()
        elif self.state.try_at <= now:
            self.claim = await self._claim()
        self._hold_alerts()
        if self._book:
            self._book.flush(self.state)

    async def start(self, draft: Draft, cause: Literal["alert", "deadline", "person"]) -> None:
        draft.errand = Errand(cause, self.broadcaster.now, self.hold())
        await self._send(draft)

    async def save(self, draft: Draft) -> None:
        book = await self.book()
        book.save(draft)
        book.summarize(self.state)

    async def put_back(self, draft: Draft) -> None:
        """It waits for an alert again."""
        draft.status, draft.errand, draft.detail = "queued", None, None
        await self.save(draft)

    async def fail(self, draft: Draft, reason: str) -> None:
        draft.status, draft.errand, draft.detail = "failed", None, reason
        await self.save(draft)
        self.report(_failure(draft))

    async def mark_published(self, draft: Draft, at: float, url: str | None) -> None:
        draft.status, draft.published_at, draft.url = "published", at, url
        draft.errand = draft.detail = draft.head = None
        draft.images, draft.doubts = [], {}
        (await self.book()).forget_oldest_published(but=draft.id)
        await self.save(draft)

    async def mark_posted_by_hand(self) -> None:
        if posted := self.state.posted_by_hand:
            self.state.posted_by_hand = None
            if (draft := await (await self.book()).find(posted[0])) and draft.status == "queued":
                await self.mark_published(draft, posted[1], None)

    def offer(self, alert: Alert, draft: Draft | None) -> None:
        alert.draft = Offer(draft.id, draft.text) if draft else None
        alerts.save_alert(self.broadcaster.transaction, alert)

    def report(self, detail: str) -> None:
        """Something new went wrong. An old failure must not keep that from the phone."""
        broadcaster = self.broadcaster
        if "publish_failed" in broadcaster.state.notices:
            change = Change(0, broadcaster.now, "publish_failed", "raised", detail)
            message = change_view(broadcaster.id, change)
            enqueue_message(broadcaster.transaction, broadcaster.state, "notice", message)
        raise_notice(broadcaster, "publish_failed", detail)

    async def review_notice(self) -> None:
        """`publish_failed` stands for as long as a draft or the login needs a person."""
        if (publisher := self.state.publisher) and publisher.trouble:
            raise_notice(self.broadcaster, "publish_failed", publisher.trouble)
        elif self.state.failed:
            book = await self.book()
            (draft,) = await book.at(book.places("failed")[-1:])
            more = f" In all, {self.state.failed} have failed." if self.state.failed > 1 else ""
            raise_notice(self.broadcaster, "publish_failed", _failure(draft) + more)
        else:
            clear_notice(self.broadcaster, "publish_failed")

    def say_empty(self) -> None:
        what = "no draft may go yet" if self.state.queued else "the queue of drafts is empty"
        detail = f"It is time to post, but {what}. Add a draft."
        raise_notice(self.broadcaster, "queue_empty", detail)

    def unserved_alert(self) -> Alert | None:
        """An alert that the publisher still owes a post."""
        alert = self.broadcaster.state.last_alert
        if not alert or alert.fired_at <= self.state.last_published_at:
            return None
        if alert.outcome == "open":  # a draft that was offered to a person may be out already
            return alert if alert.automatic or not alert.draft else None
        is_owed = alert.assumed and alert.automatic and alert.draft
        return alert if is_owed and self.broadcaster.now < alert.expires_at else None

    def _hold_alerts(self) -> None:
        """The clock's alerts wait for the publisher's gap, and for a post that is on its way.

        The second hold is renewed at each try, which comes before its end.
        """
        state, scheduler, now = self.state, self.broadcaster.scheduler, self.broadcaster.now
        until = max(state.try_at, now) + LEASE if state.publishing else state.gap_ends
        if max(until, scheduler.clock.not_before) > now:
            scheduler.hold(max(until, now))

    def _turn_back(self) -> None:
        """The store's clock was ahead, so what was to happen by that clock happens now."""
        state, now = self.state, self.broadcaster.now
        state.last_published_at = min(state.last_published_at, now)
        state.last_automatic_at = min(state.last_automatic_at, now)
        state.try_at = min(state.try_at, now)
        if state.publisher and not state.publisher.needs_login:
            state.publisher.blocked_until = min(state.publisher.blocked_until, now)

    async def _send(self, draft: Draft) -> None:
        if not self.state.publishing:
            self.state.try_at = self.broadcaster.now
        draft.status, draft.detail = "publishing", None
        await self.save(draft)
        clear_notice(self.broadcaster, "queue_empty")

    async def _serve(self) -> None:
        if (alert := self.unserved_alert()) and (draft := await self._first_ready()):
            alert.automatic = self.broadcaster.transaction.only_without_new_posts = True
            self.offer(alert, draft)
            await self.start(draft, "alert")

    async def _forget_lateness(self) -> None:
        publisher = self.state.publisher
        if publisher and publisher.trouble and publisher.blocked_until == -math.inf:
            publisher.trouble = None
            await self.review_notice()

    async def _claim(self) -> Claim:
        book = await self.book()
        sending = book.places("publishing")
        (draft,) = await book.at([min(sending, key=lambda place: place.errand_since or 0.0)])
        behind = await book.at(book.places("queued")[:1])
        assert self.state.publisher
        assert draft.errand
        follows = behind and behind[0].key > draft.key and not behind[0].doubts
        next_key = behind[0].key if follows and draft.errand.cause == "alert" else None
        self.state.lease, self.state.try_at = secrets.token_hex(8), self.broadcaster.now + LEASE
        is_held = self.hold_on(draft.errand) is not None
        return Claim(self.state.lease, draft, self.state.publisher, is_held, next_key)

    async def _first_ready(self) -> Draft | None:
        if self.state.ready_at > (now := self.broadcaster.now):
            return None
        book = await self.book()
        return await book.find(next(p.id for p in book.places("queued") if p.not_before <= now))

    def _can_publish(self) -> bool:
        return self._unblocked_at() <= self.broadcaster.now

    def _unblocked_at(self) -> float:
        return self.state.publisher.blocked_until if self.state.publisher else math.inf

    def _outside_holds(self, at: float) -> float:
        if at == math.inf or self.broadcaster.settings.paused:
            return math.inf
        return self.broadcaster.scheduler.rules.quiet.next_open(max(at, self.broadcaster.now))

    def _deadline_at(self) -> float:
        if self.broadcaster.settings.paused:
            return math.inf
        alert = self.broadcaster.state.open_alert
        is_being_answered = alert and alert.draft and not alert.automatic
        answered_by = alert.fired_at + TIME_TO_ANSWER if alert and is_being_answered else 0.0
        return max(self.state.deadline, answered_by)

    def _resume_at(self) -> float:
        return self._outside_holds(self._unblocked_at()) if self.state.has_postponed else math.inf

    def _serve_at(self) -> float:
        alert = self.unserved_alert()
        if not alert or self.state.publishing or self.broadcaster.feed_is_behind:
            return math.inf
        at = max(self.state.ready_at, self._unblocked_at(), self.state.gap_ends)
        return self._outside_holds(at) if at < alert.expires_at else math.inf
