"""An alert's life: it fires, and is then answered, skipped or left to expire."""

import numpy as np

from redqueen.live.engine.broadcaster import Broadcaster
from redqueen.live.engine.ranks import clear_ranks, note_posts
from redqueen.live.errors import WrongState
from redqueen.store import webhooks
from redqueen.store.alerts import add_alert, save_alert
from redqueen.store.draft_records import Draft
from redqueen.store.records import Alert, Outcome

ALERT_SAMPLE = 100  # followers whose ranks give an alert its reason
_OUTAGE = 1.0  # an alert this many seconds late means that the service was away


async def fire_if_due(broadcaster: Broadcaster) -> None:
    if overdue := await broadcaster.queue.before_alert():
        if alert := broadcaster.state.open_alert:
            close(broadcaster, alert, "expired", None)
        await fire(broadcaster, max(overdue.publish_by or 0.0, overdue.created_at), overdue)
    elif _may_fire(broadcaster):
        await fire(broadcaster, broadcaster.scheduler.due().at)
    await broadcaster.queue.finish()


async def fire(broadcaster: Broadcaster, due_at: float, overdue: Draft | None = None) -> Alert:
    """`overdue` is the draft whose publish_by fires it."""
    state, now, scheduler = broadcaster.state, broadcaster.now, broadcaster.scheduler
    ranks = await broadcaster.counts.sample_ranks(ALERT_SAMPLE)
    alert = Alert(
        number=state.alerts + 1,
        stamp=max(round(now * 1e6), state.last_alert.stamp + 1 if state.last_alert else 0),
        due_at=due_at,
        fired_at=now,
        expires_at=now + broadcaster.settings.alert_ttl,
        mean_rank=state.mean_rank,
        out_of_top_10=float(np.count_nonzero(ranks >= 10) / (len(ranks) or 1)),
        sampled=len(ranks) if len(ranks) < state.followers else None,
    )
    scheduler.alerted(now)
    await broadcaster.queue.fill(alert, overdue)
    if broadcaster.settings.on_alert == "assume_posted":
        alert.outcome, alert.answered_at, alert.assumed = "posted", now, True
        broadcaster.queue.note_answer(alert, now)
        note_posts(broadcaster, np.array([now]))
        broadcaster.history.note_rank(now)
        clear_ranks(broadcaster, broadcaster.transaction.mark.end)
        scheduler.posted(now, now, charge=False)
        broadcaster.history.note_rank(now)
    state.last_alert = broadcaster.fired = alert
    add_alert(broadcaster.transaction, alert)
    webhooks.enqueue(broadcaster.transaction, state, alert)
    # A post that arrived since the snapshot would make this alert a call for a double post.
    broadcaster.transaction.only_without_new_posts = True
    return alert


def skip(broadcaster: Broadcaster, alert: Alert) -> Alert:
    if (last := broadcaster.state.last_alert) and last.number == alert.number:
        alert = last  # which this transaction may have answered or expired
    if alert.outcome == "open":
        close(broadcaster, alert, "skipped", broadcaster.now)
        broadcaster.scheduler.unanswered(broadcaster.now)
    elif alert.outcome != "skipped":
        raise WrongState(f"alert: it is already {alert.outcome}, so it cannot be skipped")
    return alert


def expire(broadcaster: Broadcaster, now: float) -> None:
    if (alert := broadcaster.state.open_alert) and alert.expires_at <= now:
        close(broadcaster, alert, "expired", None)
        broadcaster.scheduler.unanswered(alert.expires_at)


def close(broadcaster: Broadcaster, alert: Alert, outcome: Outcome, at: float | None) -> None:
    alert.outcome, alert.answered_at = outcome, at
    save_alert(broadcaster.transaction, alert)


def _may_fire(broadcaster: Broadcaster) -> bool:
    scheduler, now, feed = broadcaster.scheduler, broadcaster.now, broadcaster.state.feed
    if broadcaster.feed_is_behind or (due_at := scheduler.due().at) > now:
        return False
    if scheduler.due(now).at > now:  # an outage ran into quiet hours
        scheduler.hold(now)
        return False
    if feed and feed.heard_at < due_at < now - _OUTAGE:
        feed.status = "catching_up"  # its sender may hold a post that we could not take
        return False
    return True
