"""Wall-clock arithmetic in IANA time zones."""

from datetime import datetime
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

HOUR = 3600
DAY = 24 * HOUR
WEEK = 7 * DAY
WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
FIRST_MONDAY = 4 * DAY  # the Unix epoch is a Thursday


@cache
def _zone_names() -> frozenset[str]:
    return frozenset(available_timezones() - {"localtime"})


def check_zone(name: str) -> str:
    """Return `name`, or raise ValueError if it is no IANA time zone."""
    if name not in _zone_names():
        raise ValueError(f"unknown time zone {name!r}; use an IANA name such as Europe/Berlin")
    return name


def utc_offset(zone: str, at: float) -> int:
    offset = datetime.fromtimestamp(at // 1, ZoneInfo(zone)).utcoffset()
    return int(offset.total_seconds()) if offset else 0


def next_shift(zone: str, start: float, end: float) -> int | None:
    """When the zone's clocks change in (start, end], a span of at most about a week."""
    before = utc_offset(zone, start)
    if utc_offset(zone, end) == before:
        return None
    low, high = int(start // 1), int(end // 1)
    while high - low > 1:
        middle = (low + high) // 2
        if utc_offset(zone, middle) == before:
            low = middle
        else:
            high = middle
    return high


def start_of_day(zone: str, at: float) -> float:
    local = datetime.fromtimestamp(at, ZoneInfo(zone))
    return local.replace(hour=0, minute=0, second=0, microsecond=0, fold=0).timestamp()
