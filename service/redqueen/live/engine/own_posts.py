"""Own posts in the log: which are new, which answer an alert, and which the budget pays for."""

from typing import NamedTuple

import numpy as np

from redqueen.core.zones import DAY
from redqueen.live.engine import alerts
from redqueen.live.engine.broadcaster import Broadcaster
from redqueen.live.engine.ranks import note_posts
from redqueen.store.alerts import save_alert
from redqueen.store.log import SECONDS_REMEMBERED
from redqueen.store.records import RecentPost
from redqueen.store.tables import Rows
from redqueen.store.tail import Window

TWIN_SECONDS = 300.0
_RECENT_POSTS = 32


class Posts(NamedTuple):
    """The posts that were each the newest when they arrived."""

    rows: Rows  # of the window
    dates: Rows
    charges: int  # how many of all the window's posts the budget pays for


def take_posts(broadcaster: Broadcaster, window: Window, rows: Rows, is_reported: Rows) -> Posts:
    """Do all that these posts ask for, except to the ranks and the clock."""
    state, arrived, sent = broadcaster.state, window.arrived[rows], window.at[rows]
    dates = np.minimum(sent, arrived)
    is_repeat, is_twin = _match_routes(broadcaster, is_reported, dates, window.tag[rows], arrived)
    earlier = np.append(state.clock.last_post_at, np.where(is_repeat, -np.inf, dates)[:-1])
    newest_before = np.maximum.accumulate(earlier)
    is_newest = (sent > newest_before) & ~is_repeat
    # Posts may share a time, as a thread's do. Only an "I posted" with no id is then a retry.
    is_retry = (sent == newest_before) & is_reported & (window.tag[rows] == 0)
    is_another = ~is_retry & ~is_repeat & ~is_twin

    if (alert := state.last_alert) and alert.assumed:
        confirms = is_another & (alert.fired_at <= dates) & (dates <= alert.expires_at)
        if confirms.any():
            is_another[confirms.argmax()] = alert.assumed = False
            save_alert(broadcaster.transaction, alert)
    note_posts(broadcaster, dates[is_another])
    # An alert has paid for its post already, and old history is no part of the budget.
    is_charged = is_another & (dates > arrived - DAY)
    if (alert := state.open_alert) and is_newest.any():
        is_charged[answer := is_newest.argmax()] = False
        alerts.close(broadcaster, alert, "posted", float(arrived[answer]))
        broadcaster.queue.note_answer(alert, float(dates[answer]))
    return Posts(rows[is_newest], dates[is_newest], int(np.count_nonzero(is_charged)))


def _match_routes(
    broadcaster: Broadcaster, is_reported: Rows, dates: Rows, ids: Rows, arrived: Rows
) -> tuple[Rows, Rows]:
    """One post may come both as a feed event and as "I posted".

    Returns which posts repeat an earlier one's id, and which are twins: close in
    time to one from the other route, and not to be told from it by id.
    """
    state = broadcaster.state
    recent = [post for post in state.recent_posts if post.arrived > arrived[0] - SECONDS_REMEMBERED]
    is_repeat, is_twin = np.zeros((2, len(dates)), bool)
    has_reports = is_reported.any() or any(post.is_reported for post in recent)
    first = 0 if has_reports else max(len(dates) - _RECENT_POSTS, 0)
    columns = (column[first:].tolist() for column in (is_reported, dates, ids, arrived))
    for index, post in enumerate(map(RecentPost, *columns), first):
        others = (
            [each for each in recent if each.is_reported != post.is_reported] if has_reports else []
        )
        # The store forgets ids sooner when it is busy, so a report's own route is searched too.
        searched = recent if post.is_reported else others
        if other := next((each for each in searched if each.id and each.id == post.id), None):
            is_repeat[index] = post.is_matched = True
            other.is_matched |= other.is_reported != post.is_reported
        elif other := _twin(post, others):
            is_twin[index] = other.is_matched = post.is_matched = True
            if post.at > other.at:
                broadcaster.history.move_post(other.at, post.at)
        recent.append(post)
        del recent[:-_RECENT_POSTS]
    state.recent_posts = recent
    return is_repeat, is_twin


def _twin(post: RecentPost, others: list[RecentPost]) -> RecentPost | None:
    unmatched = (each for each in others if not each.is_matched)
    alike = [each for each in unmatched if not (each.id and post.id) or each.at == post.at]
    nearest = min(alike, key=lambda each: abs(each.at - post.at), default=None)
    return nearest if nearest and abs(nearest.at - post.at) <= TWIN_SECONDS else None
