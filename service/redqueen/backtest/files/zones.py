"""A time zone as a cell or a column's name gives it."""

import re
from datetime import datetime, timedelta, timezone, tzinfo
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

_OFFSET = re.compile(
    r"\(?(utc|gmt)? ?(?P<sign>[-+]) ?(?P<hours>\d\d?)(:(?P<minutes>\d\d)(:00)?)?(\).*)?"
    r"|(utc|gmt) ?(?P<sign2>[-+])(?P<hours2>\d\d)(?P<minutes2>\d\d)"
)
_NUMBER = re.compile(r"[-+]?\d{1,5}([.,]\d{1,2})?", re.ASCII)
_IN_NAME = re.compile(r"(?:\b|_|(?<=[a-z]))((?:utc|gmt)(?: ?[-+][\d:]+)?)\)?$|\((\w+/[\w/-]+)\)$")
_AMERICAN_CITIES = {
    "eastern": "New_York",
    "central": "Chicago",
    "mountain": "Denver",
    "pacific": "Los_Angeles",
}
_AMERICAN = re.compile(r"(eastern|central|mountain|pacific) (standard |daylight )?time( \(us.*)?")
_UTC = ("z", "utc", "gmt", "coordinated universal time")
_WIDEST = 14 * 60


def zone_of_cell(text: str, column: str, year: int) -> tzinfo | None:
    """None if the text is no zone, or could be several."""
    text = " ".join(text.lower().replace("\u2212", "-").split())
    if text in _UTC:
        return timezone(timedelta(0))
    if found := _OFFSET.fullmatch(text):
        sign, hours, minutes = (found[n] or found[n + "2"] for n in ("sign", "hours", "minutes"))
        return _only({int(sign + "1") * (60 * int(hours) + int(minutes or 0))})
    if _NUMBER.fullmatch(text):
        return _only(_minutes(text, "offset" in column.lower()))
    if text.isalpha() and (offsets := _abbreviations(year).get(text)):
        return _only(offsets)
    if found := _AMERICAN.fullmatch(text):
        return ZoneInfo(f"America/{_AMERICAN_CITIES[found[1]]}")
    name = text.replace(" ", "_")
    if name in _zone_names():
        return ZoneInfo(_zone_names()[name])
    cities = [whole for lower, whole in _zone_names().items() if lower.endswith("/" + name)]
    return ZoneInfo(cities[0]) if len(cities) == 1 else None


def zone_in_name(column: str) -> str:
    """The zone that a name such as `created_utc` or `Time (UTC+2)` states, or ""."""
    found = _IN_NAME.search(column.strip().lower())
    return (found[1] or found[2]) if found else ""


def _minutes(text: str, is_offset_column: bool) -> set[float]:
    """A bare number may be hours, hhmm as a spreadsheet leaves +0300, minutes or seconds."""
    value = float(text.replace(",", "."))
    size, sign = abs(value), -1 if value < 0 else 1
    if size <= 14:
        return {60 * value}
    clock = sign * (size // 100 * 60 + size % 100)
    is_clock = size % 100 in (0, 30, 45) and abs(clock) <= _WIDEST
    if is_clock and (not is_offset_column or re.fullmatch(r"[-+]0\d{3}|\+\d{4}", text)):
        return {clock}
    readings = {value, *([value / 60] if size >= 3600 else []), *([clock] if is_clock else [])}
    return {each for each in readings if abs(each) <= _WIDEST and each % 15 == 0}


def _only(minutes: set[float]) -> tzinfo | None:
    if len(minutes) != 1 or abs(offset := min(minutes)) > _WIDEST:
        return None
    return timezone(timedelta(minutes=offset))


@cache
def _zone_names() -> dict[str, str]:
    return {name.lower(): name for name in available_timezones() - {"localtime"}}


@cache
def _abbreviations(year: int) -> dict[str, set[float]]:
    """The offsets, in minutes, that each abbreviation stood for somewhere in that year."""
    found: dict[str, set[float]] = {}
    for zone in map(ZoneInfo, _zone_names().values()):
        for month in (1, 7):
            moment = datetime(min(max(year, 1970), 2200), month, 15, tzinfo=zone)
            offset = moment.utcoffset() or timedelta(0)
            found.setdefault(str(moment.tzname()).lower(), set()).add(offset.total_seconds() / 60)
    return found
