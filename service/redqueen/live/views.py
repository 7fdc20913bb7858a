"""States and alerts as users see them."""

import math
from typing import Literal

from typing_extensions import TypedDict

from redqueen.core.forecast import expected_post, overspending
from redqueen.core.scheduler import CENTURY
from redqueen.core.settings import Settings
from redqueen.core.times import format_time
from redqueen.core.zones import start_of_day
from redqueen.live.cursors import AlertCursor
from redqueen.live.delivery.notices import NoticeView, notice_views
from redqueen.live.engine.broadcaster import Broadcaster
from redqueen.store.draft_records import QueueState
from redqueen.store.records import Alert, Feed, Outcome, Replay, State

REASONS = {
    "scheduled": "The next alert is scheduled; new stories can bring it forward.",
    "paused": "Alerts are paused; ranks are still kept.",
    "alert_open": "An alert is open: report the post, skip the alert or let it expire.",
    "publishing": "A draft is being published, and alerts wait for it.",
    "feed_catching_up": "The feed is catching up, and alerts wait until it is live.",
    "feed_stale": "The feed is stale: its stream has gone quiet, and alerts wait until it is back.",
    "feed_silent": "Nothing is due, but no stories are arriving, so the ranks may be wrong.",
    "no_followers": "Nothing is due: there are no followers yet.",
    "on_top": "Nothing is due: you are on top everywhere.",
    "no_significance": "Nothing is due: the post has sunk only in feeds of no significance.",
    "distant": "Nothing is due: at this price and these limits no alert comes within a century.",
    "quiet_hours": "The next alert waits for the end of the quiet hours.",
    "min_gap": "The next alert waits for the minimum gap between posts to pass.",
    "max_per_day": "The next alert waits: the last 24 hours had as many alerts as you allow.",
    "resting": "The last alert went unanswered, so the next waits its turn in the budget.",
}
_AWAITS_STORIES = "Nothing is due yet: the next alert depends on the stories still to come."


class OfferView(TypedDict):
    id: str
    text: str


class AlertView(TypedDict):
    type: Literal["post_now"]
    id: str
    broadcaster: str
    due_at: str
    fired_at: str
    expires_at: str
    mean_rank: float
    out_of_top_10: float
    sampled: int | None
    reason: str
    outcome: Outcome
    answered_at: str | None
    draft: OfferView | None
    automatic: bool
    deadline: bool
    trouble: str | None


class ReplayView(TypedDict):
    recorded_at: str
    progress: float
    speed: float
    position: dict[str, float]
    posts: dict[str, int]


class FeedView(TypedDict):
    source: str
    status: Literal["live", "catching_up", "stale"]
    heard_at: str
    replay: ReplayView | None


class ForecastView(TypedDict):
    at: str
    earliest: str
    latest: str


class QueueView(TypedDict):
    queued: int
    publishing: int
    failed: int
    publisher: str | None
    revision: int


class StateView(TypedDict):
    id: str
    settings: Settings
    followers: int
    mean_rank: float
    intensity: float
    next_post_at: str | None
    expected_post: ForecastView | None
    last_post_at: str | None
    open_alert: AlertView | None
    status: str
    reason: str
    overspent: bool
    q: float | None
    posts_today: int
    last_story_at: str | None
    feed: FeedView | None
    drafts: QueueView
    notices: list[NoticeView]
    as_of: str


def alert_view(broadcaster: str, state: State, alert: Alert) -> AlertView:
    sample = f" (from a sample of {alert.sampled} followers)" if alert.sampled else ""
    return AlertView(
        type="post_now",
        id=str(AlertCursor.of(state, alert)),
        broadcaster=broadcaster,
        due_at=format_time(alert.due_at),
        fired_at=format_time(alert.fired_at),
        expires_at=format_time(alert.expires_at),
        mean_rank=alert.mean_rank,
        out_of_top_10=alert.out_of_top_10,
        sampled=alert.sampled,
        reason=(
            f"Your last post has sunk {alert.mean_rank:,.1f} places on average, and is out of "
            f"the top 10 in {alert.out_of_top_10:.0%} of feeds{sample}."
        ),
        outcome=alert.outcome,
        answered_at=_time(alert.answered_at),
        draft=OfferView(id=alert.draft.id, text=alert.draft.text) if alert.draft else None,
        automatic=alert.automatic,
        deadline=alert.deadline,
        trouble=_publishing_trouble(state, alert),
    )


def _publishing_trouble(state: State, alert: Alert) -> str | None:
    """Why the service cannot publish now for an alert that it is to answer."""
    publisher, is_waiting = state.drafts.publisher, alert.automatic and alert.outcome == "open"
    is_blocked = is_waiting and publisher and publisher.blocked_until > alert.fired_at
    return publisher.trouble if publisher and is_blocked else None


def state_view(broadcaster: Broadcaster) -> StateView:
    state, scheduler, now = broadcaster.state, broadcaster.scheduler, broadcaster.now
    settings, due = broadcaster.settings, scheduler.due()
    is_held = broadcaster.feed_is_behind or state.drafts.publishing
    is_due = due.at < now + CENTURY and not is_held
    if due.at == state.drafts.gap_ends:
        due = due._replace(delayed_by="min_gap")
    status = (due.delayed_by or "scheduled") if is_due else _why_nothing_is_due(broadcaster)
    effective = {
        "name": settings.name or broadcaster.id,
        "max_per_day": scheduler.rules.max_per_day,
    }
    overspent, forecast = overspending(scheduler), _forecast_view(broadcaster)
    today = start_of_day(settings.timezone, now)
    return StateView(
        id=broadcaster.id,
        settings=settings.model_copy(update=effective),
        followers=state.followers,
        mean_rank=state.mean_rank,
        intensity=scheduler.intensity(now),
        next_post_at=format_time(due.at) if is_due else None,
        expected_post=forecast,
        last_post_at=_time(state.clock.last_post_at),
        open_alert=alert_view(broadcaster.id, state, state.open_alert)
        if state.open_alert
        else None,
        status=status,
        reason=_reason(status, overspent, forecast),
        overspent=bool(overspent),
        q=settings.q or state.clock.root_price**2 or None,
        posts_today=state.posts_that_day if state.posts_day >= today else 0,
        last_story_at=_time(state.last_story_at),
        feed=_feed_view(state.feed, now) if state.feed else None,
        drafts=_queue_view(state.drafts),
        notices=notice_views(state),
        as_of=format_time(now),
    )


def _forecast_view(broadcaster: Broadcaster) -> ForecastView | None:
    state, now = broadcaster.state, broadcaster.now
    is_held = broadcaster.feed_is_behind or state.drafts.publishing
    if is_held or state.open_alert or broadcaster.settings.paused:
        return None
    forecast = expected_post(broadcaster.scheduler, state.traffic, now) or (math.inf,) * 3
    # A draft's publish_by fires an alert whatever the rule says.
    times = [min(time, max(state.drafts.deadline, now)) for time in forecast]
    if math.inf in times:
        return None
    at, earliest, latest = map(format_time, times)
    return ForecastView(at=at, earliest=earliest, latest=latest)


def _reason(status: str, overspent: str | None, forecast: ForecastView | None) -> str:
    if overspent:
        return overspent if status in ("scheduled", "distant") else f"{REASONS[status]} {overspent}"
    return _AWAITS_STORIES if status == "distant" and forecast else REASONS[status]


def _queue_view(queue: QueueState) -> QueueView:
    return QueueView(
        queued=queue.queued,
        publishing=queue.publishing,
        failed=queue.failed,
        publisher=queue.publisher.handle if queue.publisher else None,
        revision=queue.revision,
    )


def _feed_view(feed: Feed, now: float) -> FeedView:
    return FeedView(
        source=feed.source,
        status=feed.status_at(now),
        heard_at=format_time(feed.heard_at),
        replay=_replay_view(feed.replay) if feed.replay else None,
    )


def _replay_view(replay: Replay) -> ReplayView:
    at = format_time(replay.recorded_at)
    return ReplayView(
        recorded_at=at,
        progress=replay.progress,
        speed=replay.speed,
        position=replay.position,
        posts=replay.posts,
    )


def _why_nothing_is_due(broadcaster: Broadcaster) -> str:
    state = broadcaster.state
    if broadcaster.settings.paused:
        return "paused"
    if state.drafts.publishing:
        return "publishing"
    if state.open_alert:
        return "alert_open"
    if state.feed and broadcaster.feed_is_behind:
        return f"feed_{state.feed.status_at(broadcaster.now)}"
    if not state.followers:
        return "no_followers"
    if not state.mean_rank:
        return "feed_silent" if "feed_silent" in state.notices else "on_top"
    if broadcaster.scheduler.rules.significance.mean(state.clock.pressure) <= 0:
        return "no_significance"
    return "distant"


def _time(at: float | None) -> str | None:
    return format_time(at) if at is not None and math.isfinite(at) else None
