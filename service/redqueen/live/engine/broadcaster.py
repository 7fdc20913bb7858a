"""One broadcaster inside one transaction: what events, edits and time do to it."""

import secrets
from collections.abc import Callable, Mapping
from functools import cached_property, lru_cache

import numpy as np

from redqueen.core.rules import Rules
from redqueen.core.scheduler import Clock, Scheduler
from redqueen.core.settings import Settings
from redqueen.core.zones import DAY, start_of_day
from redqueen.live.errors import Invalid, WrongState
from redqueen.store import alerts, broadcasters, webhooks
from redqueen.store.graph import GraphEdit, NewFollower
from redqueen.store.history import History
from redqueen.store.inbox import SECONDS_REMEMBERED, Post, Stories
from redqueen.store.records import Alert, Feed, Group, Outcome, State
from redqueen.store.stories import StoryBook
from redqueen.store.tables import INSIGNIFICANT, Rows
from redqueen.store.transaction import Transaction
from redqueen.store.weights import UNKNOWN, WeightCache, Weights

ALERT_SAMPLE = 100  # followers whose ranks give an alert its reason
_POST_IDS_KEPT = 32
_OUTAGE = 1.0  # an alert this many seconds late means that the service was away


def _parse_settings(stored: bytes) -> tuple[Settings, Rules]:
    settings = Settings.model_validate_json(stored)
    return settings, settings.rules()


# Many profiles take up to a megabyte once parsed, so few such settings are kept.
_small_settings, _large_settings = (lru_cache(kept)(_parse_settings) for kept in (512, 64))


def load_settings(stored: bytes) -> tuple[Settings, Rules]:
    return (_small_settings if len(stored) < 4000 else _large_settings)(stored)


def create(transaction: Transaction, settings: Settings) -> State:
    transaction.settings = settings.model_dump_json().encode()
    transaction.save_settings(transaction.settings)
    broadcasters.create(transaction)
    return State(secrets.token_hex(4), Clock(transaction.now, mass={}))


class Broadcaster:
    def __init__(
        self, transaction: Transaction, state: State, draw: Callable[[], float], cache: WeightCache
    ) -> None:
        self.id = transaction.id
        self.now = transaction.now
        self.transaction = transaction
        self.state = state
        self.settings, rules = load_settings(transaction.settings)
        self.scheduler = Scheduler(rules, state.clock, draw)
        self.fired: Alert | None = None
        self.deleted = False
        self._cache = cache
        self._needs_recount = False
        self._stories = StoryBook(transaction, state)
        self._history = History(transaction, state)

    @cached_property
    def _weights(self) -> Weights:
        return self._cache.of(self.id, self.state)

    @property
    def feed_is_behind(self) -> bool:
        """The broadcaster may have posted without our knowing, so no alert may go out."""
        return self.state.feed is not None and self.state.feed.status_at(self.now) != "live"

    def wake_at(self) -> float:
        if alert := self.state.open_alert:
            return alert.expires_at
        review_at = self.scheduler.review_at()
        return review_at if self.feed_is_behind else min(review_at, self.scheduler.due().at)

    async def read_inbox(self) -> None:
        for entry in self.transaction.inbox:
            self._expire(entry.recorded_at)
            if isinstance(entry, Post):
                self._take_post(entry)
            else:
                await self._take_stories(entry)
        if self._needs_recount:  # once, however many late posts there were
            await self._recount()
        self._expire(self.now)

    async def finish(self) -> None:
        """Fire the alert if it is due, and queue every write."""
        if self.deleted:
            return
        if self.scheduler.review_at() <= self.now:
            self.scheduler.review(self.now)
        if self._may_alert():
            await self._alert()
        await self._stories.flush()
        await self._history.flush()
        self.transaction.save(self.state)
        self.transaction.wake_at = self.wake_at()

    def configure(self, settings: Settings) -> None:
        in_use = {group.profile for group in self.state.groups.values() if group.profile}
        if missing := sorted(in_use - settings.profiles.keys()):
            raise Invalid(f"profiles: followers still have the profile {missing[0]!r}")
        stored = settings.model_dump_json().encode()
        if stored != self.transaction.settings:
            self.transaction.save_settings(stored)
            self.settings, rules = load_settings(stored)
            self.scheduler.rules_changed(self.now, rules)

    async def edit_followers(self, changes: Mapping[str, NewFollower | None]) -> None:
        for name, new in changes.items():
            if new and new.profile and new.profile not in self.settings.profiles:
                raise Invalid(f"profile: follower {name!r} has the unknown profile {new.profile!r}")
        state = self.state
        edges = await GraphEdit(self.transaction, state, self._weights).apply(changes)
        if not len(edges):
            return
        stories = await self._stories.counts_at(edges["slot"])
        ranks, pressure_gain, mass_gain = (
            np.bincount(edges["group"], values, max(state.groups) + 1).tolist()
            for values in (stories * edges["followers"], stories * edges["weight"], edges["weight"])
        )
        gain = self._add_ranks(ranks, pressure_gain)
        pressure, mass = {}, {}
        for index, group in list(state.groups.items()):
            if index == INSIGNIFICANT:
                continue
            if not group.followers:
                del state.groups[index]
                continue
            name = group.profile
            mass[name] = max(state.clock.mass.get(name, 0) + mass_gain[index], 0.0)
            if group.ranks:  # the exact count decides, so rounding leaves no pressure behind
                pressure[name] = max(state.clock.pressure.get(name, 0) + gain.get(name, 0), 0.0)
        self.scheduler.audience_changed(self.now, pressure, mass)
        self._history.note_rank(self.now)

    def skip(self, alert: Alert) -> Alert:
        if (last := self.state.last_alert) and last.number == alert.number:
            alert = last  # which this transaction may have answered or expired
        if alert.outcome == "open":
            self._close_alert(alert, "skipped", self.now)
            self.scheduler.unanswered(self.now)
        elif alert.outcome != "skipped":
            raise WrongState(f"alert: it is already {alert.outcome}, so it cannot be skipped")
        return alert

    def set_feed(self, feed: Feed | None) -> None:
        if self.feed_is_behind:
            self.scheduler.hold(self.now)
        self.state.feed = feed

    async def delete(self) -> None:
        await broadcasters.delete(self.transaction, self.state)
        self.deleted = True

    async def _take_stories(self, entry: Stories) -> None:
        weights, positions = self._weights, entry.positions
        slots = await weights.find(self.transaction, entry.sources)
        followed = slots != UNKNOWN
        await weights.load(self.transaction, self.state, slots[followed])
        followed[followed] = weights.is_followed(slots[followed])
        recorded = followed[positions]  # unless unfollowed since the story was routed
        if not recorded.any():
            return
        self.state.last_story_at = entry.recorded_at
        self._stories.log(entry.happened[recorded], slots[positions[recorded]])
        counted = positions[recorded & (entry.times > self.state.clock.last_post_at)]
        if len(counted):
            stories = np.bincount(counted)
            some = stories.nonzero()
            self.scheduler.stories(entry.recorded_at, self._count(slots[some], stories[some]))
            self._history.note_rank(entry.recorded_at)

    def _count(self, slots: Rows, stories: Rows) -> dict[str, float]:
        """Count so many stories by each slot. Returns the pressure that they add."""
        self._stories.count(slots, stories)
        ranks = stories @ self._weights.followers.take(slots, axis=0)
        pressure = stories @ self._weights.weight.take(slots, axis=0)
        return self._add_ranks(ranks.tolist(), pressure.tolist())

    def _add_ranks(self, ranks: list[float], pressure: list[float]) -> dict[str, float]:
        """Both are by group. Returns the pressure by profile."""
        gain = {}
        for index, (more_ranks, more_pressure) in enumerate(zip(ranks, pressure, strict=True)):
            if more_ranks or more_pressure:
                group = self.state.groups.setdefault(index, Group(""))
                group.ranks += int(more_ranks)
                if index != INSIGNIFICANT:
                    gain[group.profile] = more_pressure
        return gain

    def _take_post(self, post: Post) -> None:
        state, now = self.state, post.recorded_at
        state.posts_read += 1
        at = min(post.at, now)
        if self._seen_by_another_route(post) or post.at == state.clock.last_post_at:
            return
        alert = state.last_alert
        is_news = post.at > state.clock.last_post_at
        answers = state.open_alert if is_news else None
        confirms = bool(alert and alert.assumed and alert.fired_at <= at <= alert.expires_at)
        if alert and confirms:
            alert.assumed = False
            alerts.save_alert(self.transaction, alert)
        else:
            self._note_post(at)
        # An alert has paid for its post already, and old history is no part of the budget.
        charge = not answers and not confirms and at > now - DAY
        if not is_news:
            if charge:
                self.scheduler.spend()
            return
        if answers:
            self._close_alert(answers, "posted", now)
        self._needs_recount = at < now and self._stories.has_any_after(at)
        self._clear_ranks(now)
        self.scheduler.posted(now, at, charge=charge)
        if not self._needs_recount:
            self._history.note_rank(now, always=True)

    async def _recount(self) -> None:
        """Count the stories dated after a post that was reported late."""
        clock = self.state.clock
        logged = await self._stories.slots_after(clock.last_post_at)
        slots, stories = np.unique(logged, return_counts=True)
        await self._weights.load(self.transaction, self.state, slots)
        self._zero_ranks()
        self.scheduler.posted(
            clock.at, clock.last_post_at, self._count(slots, stories), charge=False
        )
        self._history.note_rank(clock.at, always=True)

    def _seen_by_another_route(self, post: Post) -> bool:
        """The same post may come as a feed event and as "I posted", with one id."""
        if not post.id_digest:
            return False
        recent = list(self.state.post_ids.items())[-_POST_IDS_KEPT:]
        known = {id_: at for id_, at in recent if at > post.recorded_at - SECONDS_REMEMBERED}
        self.state.post_ids = known | {post.id_digest: post.recorded_at}
        return post.id_digest in known

    def _note_post(self, at: float) -> None:
        state, today = self.state, start_of_day(self.settings.timezone, self.now)
        self._history.note_post(at)
        if at >= today:
            state.posts_that_day = 1 + (state.posts_that_day if state.posts_day >= today else 0)
            state.posts_day = today

    def _clear_ranks(self, now: float) -> None:
        self._history.note_rank(now, always=True)
        self._zero_ranks()

    def _zero_ranks(self) -> None:
        self._stories.clear_counts()
        for group in self.state.groups.values():
            group.ranks = 0

    def _expire(self, now: float) -> None:
        if (alert := self.state.open_alert) and alert.expires_at <= now:
            self._close_alert(alert, "expired", None)
            self.scheduler.unanswered(alert.expires_at)

    def _close_alert(self, alert: Alert, outcome: Outcome, at: float | None) -> None:
        alert.outcome, alert.answered_at = outcome, at
        alerts.save_alert(self.transaction, alert)

    def _may_alert(self) -> bool:
        transaction = self.transaction
        post_unread = transaction.inbox_left and transaction.posts_recorded > self.state.posts_read
        if self.feed_is_behind or post_unread or self.scheduler.due().at > self.now:
            return False
        if self.scheduler.due(self.now).at > self.now:  # an outage ran into quiet hours
            self.scheduler.hold(self.now)
            return False
        feed = self.state.feed
        if feed and feed.heard_at < self.scheduler.due().at < self.now - _OUTAGE:
            feed.status = "catching_up"  # its sender may hold a post that we could not take
            return False
        return True

    async def _alert(self) -> None:
        state, now = self.state, self.now
        ranks = await self._stories.sample_ranks(ALERT_SAMPLE)
        alert = Alert(
            number=state.alerts + 1,
            due_at=self.scheduler.due().at,
            fired_at=now,
            expires_at=now + self.settings.alert_ttl,
            mean_rank=state.mean_rank,
            out_of_top_10=float(np.count_nonzero(ranks >= 10) / (len(ranks) or 1)),
            sampled=len(ranks) if len(ranks) < state.followers else None,
        )
        self.scheduler.alerted(now)
        if self.settings.on_alert == "assume_posted":
            alert.outcome, alert.answered_at, alert.assumed = "posted", now, True
            self._note_post(now)
            self._clear_ranks(now)
            self.scheduler.posted(now, now, charge=False)
            self._history.note_rank(now, always=True)
        state.last_alert = self.fired = alert
        alerts.add_alert(self.transaction, alert)
        webhooks.enqueue(self.transaction, state, alert)
        # A post recorded since the snapshot would make this alert a call for a double post.
        self.transaction.only_without_new_posts = True
