"""Drafts as users see them, with roughly when each will go."""

import math
from collections.abc import Sequence

from typing_extensions import TypedDict

from redqueen.core.forecast import expected_post
from redqueen.core.scheduler import CENTURY
from redqueen.core.times import format_time
from redqueen.core.zones import DAY
from redqueen.live.delivery.drafts.queue import Queue
from redqueen.store.draft_records import Draft, Place, Status

_MOST_FORESEEN = 100
_STEPS = 8  # in which a gap is walked through the quiet hours


class ImageView(TypedDict):
    alt: str
    width: int
    height: int
    bytes: int


class DraftView(TypedDict):
    id: str
    text: str
    status: Status
    url: str | None
    published_at: str | None
    detail: str | None
    position: int | None
    expected_at: str | None
    not_before: str | None
    publish_by: str | None
    created_at: str
    images: list[ImageView]


async def draft_views(queue: Queue, drafts: Sequence[Draft]) -> list[DraftView]:
    queued = (await queue.book()).places("queued")
    positions = {place.id: position for position, place in enumerate(queued)}
    expected = _expected_times(queue, queued) if any(d.id in positions for d in drafts) else {}
    return [
        DraftView(
            id=draft.id,
            text=draft.text,
            status=draft.status,
            url=draft.url,
            published_at=_time(draft.published_at),
            detail=draft.detail,
            position=positions.get(draft.id),
            expected_at=_time(expected.get(draft.id)),
            not_before=_time(draft.not_before),
            publish_by=_time(draft.publish_by),
            created_at=format_time(draft.created_at),
            images=[
                ImageView(alt=image.alt, width=image.width, height=image.height, bytes=image.size)
                for image in draft.images
            ],
        )
        for draft in drafts
    ]


def _expected_times(queue: Queue, queued: Sequence[Place]) -> dict[str, float]:
    """The next alert takes the first draft, and others follow at the usual gap."""
    broadcaster = queue.broadcaster
    if broadcaster.settings.paused:
        return {}
    now, quiet = broadcaster.now, broadcaster.scheduler.rules.quiet
    alert_at, gap = _pace(queue)
    expected = {p.id: max(p.deadline, now) for p in queued if p.deadline < math.inf}
    waiting = list(queued)
    for _ in range(min(len(waiting), _MOST_FORESEEN)):
        alert_at = max(alert_at, min(place.not_before for place in waiting))
        if alert_at > now + CENTURY:
            break
        alert_at = quiet.next_open(alert_at)
        place = next(p for p in waiting if p.not_before <= alert_at)
        waiting.remove(place)
        if place.deadline > alert_at:
            expected[place.id] = alert_at
            for _ in range(_STEPS):
                alert_at += gap * quiet.open_share / _STEPS
                alert_at = quiet.next_open(alert_at) if alert_at < now + CENTURY else math.inf
    return expected


def _pace(queue: Queue) -> tuple[float, float]:
    """When the next alert is expected, and the usual gap after one. Infinity where unknown."""
    broadcaster = queue.broadcaster
    rules, state, now = broadcaster.scheduler.rules, broadcaster.state, broadcaster.now
    forecast = expected_post(broadcaster.scheduler, state.traffic, now)
    next_at = forecast.at if forecast else broadcaster.scheduler.due().at
    gap = rules.budget.gap if rules.budget else next_at - state.clock.last_post_at
    least = queue.state.publisher.min_gap if queue.state.publisher else 0.0
    gap = max(gap, least, rules.min_gap, DAY / rules.max_per_day if rules.max_per_day else 0.0)
    if queue.state.publishing:
        return now + gap, gap
    if state.open_alert:
        return now if state.open_alert.draft else now + gap, gap
    return next_at, gap


def _time(at: float | None) -> str | None:
    return None if at is None else format_time(at)
