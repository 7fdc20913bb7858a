"""Brings a checkpoint up to the log's end. It writes nothing, and always gives the same result."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from redqueen.core.clocks import draws, weighed
from redqueen.live.engine import alerts, feed_watch
from redqueen.live.engine.broadcaster import LATE_POST_DRAWS, Broadcaster
from redqueen.live.engine.own_posts import Posts, take_posts
from redqueen.live.engine.ranks import add_ranks, clear_ranks
from redqueen.store import origins
from redqueen.store.alerts import save_alert
from redqueen.store.origins import UNKNOWN
from redqueen.store.records import Group
from redqueen.store.tables import INSIGNIFICANT, Rows
from redqueen.store.tail import Window
from redqueen.store.weights import ADDRESSED_POST, REPORTED_POST, Weights

_NO_POSTS = Posts(np.zeros(0, np.intp), np.zeros(0), 0)
_NOTABLE_STEP_BACK = 1.0  # seconds; a smaller step back needs no commit of its own


class _Sums(NamedTuple):
    """What each run of stories adds."""

    ranks: dict[int, Rows]  # by group
    gains: dict[str, Rows]  # by profile


async def read_log(broadcaster: Broadcaster, window: Window | None) -> None:
    if window:
        steps_back = (position - window.first for position in window.steps_back)
        for start, stop in itertools.pairwise([0, *steps_back, len(window.at)]):
            while start < stop:  # twice if the open alert expires in between
                _move_to(broadcaster, float(window.arrived[start]))
                alert, end = broadcaster.state.open_alert, stop
                if alert:
                    end = start + int(window.arrived[start:stop].searchsorted(alert.expires_at))
                is_whole = end - start == len(window.at)
                await _read(broadcaster, window if is_whole else window.part(start, end))
                broadcaster.state.as_of, start = float(window.arrived[end - 1]), end
    _move_to(broadcaster, broadcaster.now)


def _move_to(broadcaster: Broadcaster, now: float) -> None:
    if now < broadcaster.state.as_of:
        _turn_back(broadcaster, now)
    broadcaster.state.as_of = now
    alerts.expire(broadcaster, now)


def _turn_back(broadcaster: Broadcaster, now: float) -> None:
    """The store's clock was ahead. What happened at later times is taken to have happened now."""
    state = broadcaster.state
    broadcaster.was_turned_back |= state.as_of > now + _NOTABLE_STEP_BACK
    broadcaster.scheduler.turn_back(now)
    state.newest_story, state.posts_day = min(state.newest_story, now), min(state.posts_day, now)
    state.last_story_at = state.last_story_at and min(state.last_story_at, now)
    if state.feed:
        state.feed.heard_at = min(state.feed.heard_at, now)
    if (alert := state.last_alert) and (ahead := alert.fired_at - now) > 0:
        alert.due_at, alert.expires_at = alert.due_at - ahead, alert.expires_at - ahead
        alert.fired_at = now
        save_alert(broadcaster.transaction, alert)


async def _read(broadcaster: Broadcaster, window: Window) -> None:
    state, transaction, weights = (
        broadcaster.state,
        broadcaster.transaction,
        await broadcaster.weights(),
    )
    if window.number is not None and len(window.distinct) < len(window.at):
        slots = (await weights.reached(transaction, state, window.distinct)).take(window.number)
    else:
        slots = await weights.reached(transaction, state, window.origin)
    rows, post_rows = (slots >= 0).nonzero()[0], (slots < UNKNOWN).nonzero()[0]
    posts, post_before = _NO_POSTS, state.clock.last_post_at
    if len(post_rows):
        kinds = slots[post_rows]
        posts = take_posts(broadcaster, window, post_rows, kinds == REPORTED_POST)
        if (kinds == ADDRESSED_POST).any():
            own = origins.digest(origins.of_addressed_post(broadcaster.id))
            rows = rows[window.tag[rows] != own]
    elif not len(rows):
        return
    broadcaster.was_reached = True
    await _Stories(broadcaster, window, weights, rows, slots.take(rows), posts).count(post_before)


class _Stories:
    """A window's stories that reach one broadcaster, summed by runs that no own post divides."""

    def __init__(
        self,
        broadcaster: Broadcaster,
        window: Window,
        weights: Weights,
        rows: Rows,
        slots: Rows,
        posts: Posts,
    ) -> None:
        self._broadcaster, self._state = broadcaster, broadcaster.state
        self._window, self._weights = window, weights
        self._rows, self._slots, self._posts = rows, slots, posts
        self._dates = window.at.take(rows) if window.has_dates else None
        self._before_post = rows.searchsorted(posts.rows)  # how many stories precede each
        runs, begins = window.run.take(rows), np.ones(len(rows) + 1, bool)
        np.not_equal(runs[1:], runs[:-1], out=begins[1:-1])
        begins[self._before_post] = True
        self._starts = begins[:-1].nonzero()[0]
        self._first_rows = rows[self._starts]
        self._times = window.arrived[self._first_rows]

    async def count(self, post_before: float) -> None:
        broadcaster, state, posts = self._broadcaster, self._state, self._posts
        newest_before, ranks_before = state.newest_story, state.mean_rank
        sums = self._sums(None)
        self._note_traffic(sums)
        if (counted := self._counted(post_before)) is not None:
            sums = self._sums(counted)
        story = run = 0  # the first after the last post
        ranks_left = 0.0
        if len(posts.rows):
            story = int(self._before_post[-1])
            run = int(self._starts.searchsorted(story))
            await self._after_post(story, run, sums, newest_before)
            ranks_left = state.mean_rank
        broadcaster.scheduler.spend(posts.charges)

        if run < len(self._starts):
            slots = self._slots[story:]
            broadcaster.counts.add(slots if counted is None else slots[counted[story:]])
            for index, ranks in sums.ranks.items():
                state.groups.setdefault(index, Group("")).ranks += int(ranks[run:].sum())
            self._start_clocks(run, sums.gains)
        self._note_history(sums, ranks_before, ranks_left)

    def _counted(self, post_before: float) -> Rows | None:
        """Which stories are dated after the newest post before them; None if all are."""
        if self._dates is None:
            return None
        lengths = np.diff(self._before_post, prepend=0, append=len(self._rows))
        counted: Rows = self._dates > np.append(post_before, self._posts.dates).repeat(lengths)
        return None if counted.all() else counted

    def _sums(self, counted: Rows | None) -> _Sums:
        def by_run(column: Rows, kind: type) -> Rows:
            values = column[self._slots]
            values = values if counted is None else values * counted
            return np.add.reduceat(values, self._starts, dtype=kind)

        sums, weights = _Sums({}, {}), self._weights
        for index in (
            weights.groups & {INSIGNIFICANT, *self._state.groups} if len(self._rows) else ()
        ):
            sums.ranks[index] = by_run(weights.followers[:, index], np.int64)
            if index != INSIGNIFICANT:
                profile = self._state.groups[index].profile
                sums.gains[profile] = by_run(weights.weight[:, index], np.float64)
        return sums

    async def _after_post(self, story: int, run: int, sums: _Sums, newest_before: float) -> None:
        """The last post clears the ranks, but for the stories dated after it."""
        broadcaster, window, weights = self._broadcaster, self._window, self._weights
        row, at = int(self._posts.rows[-1]), float(self._posts.dates[-1])
        now = float(window.arrived[row])
        if run and sums.gains:
            gains = {profile: gain[:run] for profile, gain in sums.gains.items()}
            broadcaster.scheduler.overtaken(self._times[:run], gains)
        left, first = [np.zeros(0, np.intp)], window.first + row
        if at < now and self._dates is not None:
            later = (self._dates[:story] > at).nonzero()[0]
            if len(later := later[window.arrived[self._rows[later]] > at]):
                left.append(self._slots[later])
                first = window.first + int(self._rows[later[0]])
        if at < min(now, newest_before):
            counted_from = self._state.counted_from
            recorded = await broadcaster.recorded(counted_from)
            async for stories in recorded.dated_after(at, counted_from, window.first):
                left.append(stories.slots)
                first = min(first, stories.first)
        clear_ranks(broadcaster, first)
        pressure = {}
        if len(slots := np.concatenate(left)):
            broadcaster.counts.add(slots)
            slots, counts = np.unique(slots, return_counts=True)
            by_group = (counts @ table[slots] for table in (weights.followers, weights.weight))
            pressure = add_ranks(self._state, *(each.tolist() for each in by_group))
        (draw,) = draws(self._state.seed, LATE_POST_DRAWS + int(window.arrival[row])).tolist()
        broadcaster.scheduler.posted(now, at, pressure, charge=False, draw=draw)

    def _start_clocks(self, run: int, gains: dict[str, Rows]) -> None:
        """One for each arrival, whatever runs it has."""
        if not gains:
            return
        arrivals = self._window.arrival[self._first_rows[run:]]
        starts = np.append(True, arrivals[1:] != arrivals[:-1]).nonzero()[0]
        gains = {profile: np.add.reduceat(gain[run:], starts) for profile, gain in gains.items()}
        samples = draws(self._state.seed, arrivals[starts])
        self._broadcaster.scheduler.arrivals(self._times[run:][starts], gains, samples)

    def _note_traffic(self, sums: _Sums) -> None:
        if not len(times := self._times):
            return
        state, significance = self._state, self._broadcaster.scheduler.rules.significance
        feed_watch.note_stories(state, times)
        newest = math.inf if self._dates is None else float(self._dates.max())
        state.newest_story = max(state.newest_story, min(newest, float(times[-1])))
        if sums.gains and (mass := significance.mean(state.clock.mass)) > 0:
            dates = np.minimum(self._window.at[self._first_rows], times)
            state.traffic.observe(dates, weighed(significance, sums.gains) / mass)

    def _note_history(self, sums: _Sums, ranks_before: float, ranks_left: float) -> None:
        times = self._times
        gains = sum(sums.ranks.values(), np.zeros(len(times))) / (self._state.followers or 1)
        totals = ranks_before + gains.cumsum()
        if len(self._posts.rows):  # each adds a point, at which the total so far is taken off
            runs = self._starts.searchsorted(self._before_post)
            is_post = np.zeros(len(times) + len(runs), bool)
            is_post[places := runs + np.arange(len(runs))] = True
            totals = np.append(ranks_before, totals)[(~is_post).cumsum()]
            totals -= np.maximum.accumulate(totals * is_post)
            totals[places[-1] :] += ranks_left
            times = np.empty(len(is_post))
            times[places], times[~is_post] = self._window.arrived[self._posts.rows], self._times
        self._broadcaster.history.note_ranks(times, totals)
