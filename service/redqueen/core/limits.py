"""Hard limits on alerts: quiet hours, the least gap, and the most in 24 hours."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from redqueen.core.zones import DAY, FIRST_MONDAY, WEEK, WEEKDAYS, next_shift, utc_offset

_DAY_MINUTES = DAY // 60
_WEEK_MINUTES = WEEK // 60
_MOST_TALLIES = 128

# [time, alerts] for the last 24 hours, oldest first.
Tallies = list[tuple[float, int]]


def minute_of_day(text: str) -> int:
    match = re.fullmatch(r"([0-9]{1,2}):([0-5][0-9])", text)
    if not match or (minute := int(match[1]) * 60 + int(match[2])) > _DAY_MINUTES:
        raise ValueError(f"{text!r} is not a time of day such as 07:00 or 22:30")
    return minute


@dataclass(frozen=True)
class QuietWindow:
    """From `start` until the wall clock next shows `end`, beginning on each of `days`."""

    start: str
    end: str
    days: Sequence[str] = WEEKDAYS


class QuietHours:
    def __init__(self, windows: Sequence[QuietWindow] = (), timezone: str = "UTC") -> None:
        self._timezone = timezone
        quiet = bytearray(_WEEK_MINUTES)
        for window in windows:
            start = minute_of_day(window.start)
            length = (minute_of_day(window.end) - start) % _DAY_MINUTES or _DAY_MINUTES
            for day in window.days:
                first = (WEEKDAYS.index(day) * _DAY_MINUTES + start) % _WEEK_MINUTES
                before_monday = min(length, _WEEK_MINUTES - first)
                quiet[first : first + before_monday] = b"\1" * before_monday
                quiet[: length - before_monday] = b"\1" * (length - before_monday)
        self.open_share = quiet.count(0) / _WEEK_MINUTES
        if not self.open_share:
            raise ValueError("the quiet hours cover the whole week, which leaves no time to post")
        # Two weeks, so that a search for the next open minute never wraps.
        self.quiet_minutes = bytes(quiet) * 2 if windows else b""

    def next_open(self, at: float) -> float:
        """The first moment from `at` on when the wall clock is outside every window."""
        while self.quiet_minutes:
            into = (int(at // 1) + utc_offset(self._timezone, at) - FIRST_MONDAY) % WEEK
            if not self.quiet_minutes[into // 60]:
                break
            opens = at // 1 + self.quiet_minutes.index(0, into // 60) * 60 - into
            shift = next_shift(self._timezone, at, opens)
            at = opens if shift is None else float(shift)
        return at


def tally_alert(tallies: Tallies, at: float) -> None:
    """Note an alert. A long list is merged toward later times, which errs on the quiet side."""
    tallies[:] = [tally for tally in tallies if tally[0] > at - DAY]
    tallies.append((at, 1))
    if len(tallies) > _MOST_TALLIES:
        # Merge where the fewest alert-seconds move, so that no tally is pushed along for ever.
        index = min(
            range(len(tallies) - 1),
            key=lambda i: (tallies[i + 1][0] - tallies[i][0]) * tallies[i][1],
        )
        (_, earlier), (time, later) = tallies[index : index + 2]
        tallies[index : index + 2] = [(time, earlier + later)]


def daily_cap_ends(tallies: Tallies, max_per_day: int) -> float | None:
    """When one more alert first fits into 24 hours; None if it fits at any time."""
    for time, alerts in reversed(tallies):
        max_per_day -= alerts
        if max_per_day <= 0:
            return time + DAY + 1e-3  # strictly outside the window, whatever the rounding
    return None
