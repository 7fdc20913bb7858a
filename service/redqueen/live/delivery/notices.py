"""Notices say that something needs a person.

They change only inside a broadcaster's transaction, so each is raised once and cleared once,
whatever the number of workers and restarts.
"""

import logging
from collections.abc import Collection
from functools import partial
from typing import TYPE_CHECKING, Literal

from typing_extensions import TypedDict

from redqueen.core.times import format_time
from redqueen.store import notices, webhooks
from redqueen.store.notices import Change
from redqueen.store.records import Notice, NoticeCode, State, WebhookTrouble

if TYPE_CHECKING:
    from redqueen.live.engine.broadcaster import Broadcaster

log = logging.getLogger(__name__)

_CLEARED: dict[NoticeCode, str] = {
    "feed_stale": "Alerts are no longer waiting for the feed.",
    "feed_silent": "The feed no longer counts as silent.",
    "webhook_failing": "No webhook is failing any more.",
    "publish_failed": "Nothing is wrong with publishing any more.",
    "queue_empty": "No alert is waiting for a draft any more.",
}
_WEBHOOKS_NAMED = 3


class NoticeView(TypedDict):
    code: NoticeCode
    since: str
    detail: str


def notice_views(state: State) -> list[NoticeView]:
    return [
        NoticeView(code=code, since=format_time(notice.since), detail=notice.detail)
        for code, notice in state.notices.items()
    ]


def change_view(broadcaster: str, change: Change) -> dict[str, str]:
    return {
        "type": "notice",
        "broadcaster": broadcaster,
        "at": format_time(change.at),
        "code": change.code,
        "state": change.state,
        "detail": change.detail,
    }


def raise_notice(
    broadcaster: "Broadcaster", code: NoticeCode, detail: str, *, not_to: Collection[str] = ()
) -> None:
    """If it stands already, only its detail changes. `not_to` are webhooks that are not told."""
    if standing := broadcaster.state.notices.get(code):
        standing.detail = detail
    else:
        broadcaster.state.notices[code] = Notice(broadcaster.now, detail)
        _announce(broadcaster, code, "raised", detail, not_to)


def clear_notice(
    broadcaster: "Broadcaster", code: NoticeCode, *, not_to: Collection[str] = ()
) -> None:
    if broadcaster.state.notices.pop(code, None):
        _announce(broadcaster, code, "cleared", _CLEARED[code], not_to)


def set_webhook_trouble(
    broadcaster: "Broadcaster", webhook: str, trouble: WebhookTrouble | None
) -> None:
    """One notice stands for all the webhooks that are in trouble."""
    troubles = broadcaster.state.webhook_trouble
    before = troubles.pop(webhook, None)
    if trouble and webhook in broadcaster.state.webhooks:
        troubles[webhook] = before if before and before.kind == "gone" else trouble
        if not before and len(troubles) > 1:  # the notice stands, so nothing else would tell
            line = ("Another webhook of %r is failing: %r", broadcaster.id, trouble.detail)
            broadcaster.transaction.after_commit.append(partial(log.warning, *line))
    # A receiver that refuses us is not sent word of that: each refusal counts against the sender.
    latest = trouble or before
    not_to = [webhook] if latest and latest.kind != "failing" else []
    if not troubles:
        return clear_notice(broadcaster, "webhook_failing", not_to=not_to)
    details = [each.detail for each in troubles.values()][:_WEBHOOKS_NAMED]
    if more := len(troubles) - len(details):
        details.append(f"And {more} more.")
    return raise_notice(broadcaster, "webhook_failing", " ".join(details), not_to=not_to)


def _announce(
    broadcaster: "Broadcaster",
    code: NoticeCode,
    becomes: Literal["raised", "cleared"],
    detail: str,
    not_to: Collection[str],
) -> None:
    transaction, state = broadcaster.transaction, broadcaster.state
    state.notice_changes += 1
    change = Change(state.notice_changes, broadcaster.now, code, becomes, detail)
    notices.add_change(transaction, change)
    fields = change_view(broadcaster.id, change)
    webhooks.enqueue_message(transaction, state, "notice", fields, not_to=not_to)
    say = log.warning if becomes == "raised" else log.info
    line = ("Notice %s %s for %r: %r", code, becomes, broadcaster.id, detail)
    transaction.after_commit.append(partial(say, *line))
