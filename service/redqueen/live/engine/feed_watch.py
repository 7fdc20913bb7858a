"""The notices that a feed has stopped: its lease has lapsed, or its stories have ceased."""

import math
from typing import TYPE_CHECKING

from redqueen.core.zones import DAY, HOUR, WEEK
from redqueen.live.delivery.notices import clear_notice, raise_notice
from redqueen.store.records import State
from redqueen.store.tables import Rows

if TYPE_CHECKING:
    from redqueen.live.engine.broadcaster import Broadcaster

_LEAST_TIMEOUT = 3 * HOUR
_SILENCES = 3  # so many times the longest recent silence is well beyond the usual
_LONGEST_LAPSE = 60.0


def review(broadcaster: "Broadcaster") -> None:
    """Raise and clear them. Part of every transaction."""
    state, now = broadcaster.state, broadcaster.now
    state.followed_since = min(state.followed_since or now, now) if state.followers else None

    if state.feed and _stale_at(broadcaster) <= now:
        lapse = "The feed has stopped reporting, and alerts wait until it is back."
        raise_notice(broadcaster, "feed_stale", f"{lapse} Check its source, {state.feed.source}.")
    elif not state.feed or state.feed.status_at(now) != "stale":
        clear_notice(broadcaster, "feed_stale")

    silent, is_silent = state.notices.get("feed_silent"), _silent_at(broadcaster) <= now
    if silent and (not is_silent or _silent_since(state) > silent.since):
        clear_notice(broadcaster, "feed_silent")
    if is_silent and "feed_silent" not in state.notices:
        length = _in_words(_timeout(broadcaster))
        detail = f"No story has come for over {length}. Check whatever sends the feed's events."
        raise_notice(broadcaster, "feed_silent", detail)


def wake_at(broadcaster: "Broadcaster") -> float:
    """When `review` will have something to do, if nothing more arrives."""
    state = broadcaster.state
    if state.followers and state.followed_since is None:  # stored before there were notices
        return broadcaster.now
    return min(
        math.inf if "feed_stale" in state.notices else _stale_at(broadcaster),
        math.inf if "feed_silent" in state.notices else _silent_at(broadcaster),
    )


def note_stories(state: State, times: Rows) -> None:
    """Keep the longest recent silence, which fades over a week, from the times of arrival."""
    before = times[0] if state.last_story_at is None else state.last_story_at
    faded = state.longest_silence * math.exp(min(before - times[-1], 0) / WEEK)
    silence = max(times[0] - before, (times[1:] - times[:-1]).max(initial=0))
    # Counted in full, one long outage would hide the next for weeks.
    state.longest_silence = float(max(faded, min(silence, usual_timeout(state))))
    state.last_story_at = float(times[-1])


def usual_timeout(state: State) -> float:
    """The default `feed_timeout`. Until a feed has been seen for a day, its night is unknown."""
    first_story_at = state.traffic.first if state.traffic.first < math.inf else 0.0
    seen_for = _silent_since(state) - max(state.followed_since or 0.0, first_story_at)
    return max(_LEAST_TIMEOUT if seen_for >= DAY else DAY, _SILENCES * state.longest_silence)


def _timeout(broadcaster: "Broadcaster") -> float:
    return broadcaster.settings.feed_timeout or usual_timeout(broadcaster.state)


def _stale_at(broadcaster: "Broadcaster") -> float:
    if not (feed := broadcaster.state.feed):
        return math.inf
    return feed.heard_at + feed.ttl + min(_timeout(broadcaster), _LONGEST_LAPSE)


def _silent_at(broadcaster: "Broadcaster") -> float:
    if broadcaster.state.followed_since is None:
        return math.inf
    return _silent_since(broadcaster.state) + _timeout(broadcaster)


def _silent_since(state: State) -> float:
    return max(state.last_story_at or 0.0, state.followed_since or 0.0)


def _in_words(seconds: float) -> str:
    for unit, length in (("days", DAY), ("hours", HOUR), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds // length:,.0f} {unit}"
    return "1 second" if seconds == 1 else f"{seconds:.3g} seconds"
