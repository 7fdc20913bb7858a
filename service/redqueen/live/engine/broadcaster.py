"""One broadcaster at one moment: its checkpoint, brought up to the log's end."""

import secrets
from functools import lru_cache

from redqueen.core.clocks import draws
from redqueen.core.rules import Rules
from redqueen.core.scheduler import Clock, Scheduler
from redqueen.core.settings import Settings
from redqueen.live.delivery.drafts.queue import Queue
from redqueen.live.engine import feed_watch
from redqueen.live.errors import Invalid
from redqueen.store import broadcasters
from redqueen.store.counts import Counts
from redqueen.store.history import History
from redqueen.store.recorded import Recorded, own_segment_kind
from redqueen.store.records import Alert, Feed, State
from redqueen.store.transaction import Transaction
from redqueen.store.weights import WeightCache, Weights

# A story's draw is counted by its position in the log. These keep other draws apart from those.
LATE_POST_DRAWS, _OTHER_DRAWS = 1 << 62, 1 << 63


def _parse_settings(stored: bytes) -> tuple[Settings, Rules]:
    settings = Settings.model_validate_json(stored)
    return settings, settings.rules()


# Many profiles take up to a megabyte once parsed, so few such settings are kept.
_small_settings, _large_settings = (lru_cache(kept)(_parse_settings) for kept in (512, 64))


def load_settings(stored: bytes) -> tuple[Settings, Rules]:
    return (_small_settings if len(stored) < 4000 else _large_settings)(stored)


def create(transaction: Transaction, settings: Settings, seed: int) -> State:
    transaction.settings = settings.model_dump_json().encode()
    transaction.save_settings(transaction.settings)
    transaction.unread_from = end = transaction.mark.end
    broadcasters.create(transaction)
    clock = Clock(transaction.now, mass={})
    return State(secrets.token_hex(4), clock, seed=seed, first_position=end, counted_from=end)


class Broadcaster:
    def __init__(self, transaction: Transaction, state: State, cache: WeightCache) -> None:
        self.id = transaction.id
        self.now = transaction.now
        self.transaction = transaction
        self.state = state
        self.settings, rules = load_settings(transaction.settings)
        self.scheduler = Scheduler(rules, state.clock, lambda: _next_draw(state))
        self.counts = Counts(transaction, state)
        self.history = History(transaction, state)
        self.queue = Queue(self)
        self.fired: Alert | None = None
        self.deleted = False
        self.was_reached = False  # by a row of the log since its checkpoint
        self.was_turned_back = False  # since the store's clock had been ahead
        self._cache = cache
        self._weights: Weights | None = None

    async def weights(self) -> Weights:
        self._weights = self._weights or await self._cache.of(self.transaction, self.state)
        return self._weights

    async def recorded(self, first: int = 0) -> Recorded:
        return await Recorded.load(self.transaction, self.state, await self.weights(), first)

    @property
    def feed_is_behind(self) -> bool:
        """The broadcaster may have posted without our knowing, so no alert may go out."""
        return self.state.feed is not None and self.state.feed.status_at(self.now) != "live"

    def wake_at(self) -> float:
        """When it needs a transaction if nothing more arrives."""
        return min(self._next_alert_change(), self.queue.wake_at(), feed_watch.wake_at(self))

    def _next_alert_change(self) -> float:
        if alert := self.state.open_alert:
            return alert.expires_at
        review_at = self.scheduler.review_at()
        return review_at if self.feed_is_behind else min(review_at, self.scheduler.due().at)

    @property
    def wakes_on_story(self) -> bool:
        """Whether its next story needs a transaction at once, whatever that does to its clock."""
        return "feed_silent" in self.state.notices

    @property
    def wakes_on_post(self) -> bool:
        """An own post may answer or confirm an alert, or end the rest after an unanswered one."""
        alert = self.state.last_alert
        awaits_post = alert and (alert.outcome == "open" or alert.assumed)
        is_resting = self.state.clock.rest_until > self.now
        return is_resting or bool(alert and awaits_post and self.now <= alert.expires_at)

    @property
    def needs_commit(self) -> bool:
        """Something has happened that others must learn of, so a mere read will not do."""
        return (
            self.transaction.has_writes
            or self.was_turned_back
            or (self.was_reached and self.wakes_on_story)
            or self.wake_at() <= self.now
        )

    def configure(self, settings: Settings, least_gap: float | None = None) -> None:
        """`least_gap` is the operator's, between alerts. None leaves it as it is."""
        in_use = {group.profile for group in self.state.groups.values() if group.profile}
        if missing := sorted(in_use - settings.profiles.keys()):
            raise Invalid(f"profiles: followers still have the profile {missing[0]!r}")
        if least_gap is not None:
            self.state.clock.least_gap = least_gap
        stored = settings.model_dump_json().encode()
        if stored != self.transaction.settings:
            self.transaction.save_settings(stored)
            self.settings, rules = load_settings(stored)
            self.scheduler.rules_changed(self.now, rules)

    def set_feed(self, feed: Feed | None) -> None:
        if self.feed_is_behind:
            self.scheduler.hold(self.now)
        self.state.feed = feed

    async def delete(self) -> None:
        await broadcasters.delete(self.transaction, self.state)
        self.deleted = True

    def review_price(self) -> None:
        scheduler = self.scheduler
        if min(scheduler.review_at(), scheduler.price_expires_at()) <= self.now:
            scheduler.review(self.now)
        else:  # a new budget's first prices are far too low, and would wake it for nothing
            scheduler.take_higher_price(self.now, factor=2)

    async def save(self) -> None:
        """Queue the writes that make this moment its checkpoint."""
        state, transaction = self.state, self.transaction
        await self.counts.flush()
        await self.history.flush()
        while state.own_log and transaction.mark.start:  # the stories that followed it are gone
            transaction.write("UNLINK", transaction.key(own_segment_kind(state.own_log.pop())))
        transaction.save(state)
        transaction.wake_at = self.wake_at()


def _next_draw(state: State) -> float:
    state.draws += 1
    return float(draws(state.seed, _OTHER_DRAWS + state.draws)[0])
