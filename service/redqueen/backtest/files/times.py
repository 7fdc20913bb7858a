"""A column of times as people write them, turned into Unix seconds."""

import re
from collections.abc import Sequence
from datetime import date, datetime, timedelta, timezone, tzinfo
from typing import Literal, NamedTuple
from zoneinfo import ZoneInfo

from redqueen.backtest.errors import shown
from redqueen.backtest.files.zones import zone_of_cell

DateOrder = Literal["dmy", "mdy"]

_LATEST = 7_258_118_400  # the year 2200
_SPREADSHEET_DAYS = (36_526, 55_153)  # the years 2000 to 2050, as a spreadsheet counts them
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d{1,3})?", re.ASCII | re.IGNORECASE)
_GROUPED = re.compile(r"\d{1,3}([,. '])\d{3}(\1\d{3}){2,}([.,]\d+)?", re.ASCII)
_COMPACT = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(\d{4}|\d{6})?", re.ASCII)
_CLOCK = re.compile(
    r"(?P<hour>\d{1,2}):(?P<minute>\d\d)(:(?P<second>\d\d)([.,](?P<fraction>\d+))?)?"
    r" ?((?P<half>[ap])\.?m\b\.?)?"
    r" ?(?P<utc>z|utc|gmt)?"
    r" ?((?P<sign>[-+])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?( \(.*\))?"
)
# Python reads 04.02 as a fraction of a second past four, and 04-02 as four at an offset.
_MISREAD_CLOCK = re.compile(r".{8,10}[T ]\d\d(-|(:?\d\d)?[.,])")
_FILLER = re.compile(r"\b(mon|tue|wed|thu|fri|sat|sun)[a-z]*\b|\bat\b|(?<=\d)(st|nd|rd|th|t)\b")


class TimeError(Exception):
    def __init__(self, row: int, text: str, cause: str) -> None:
        super().__init__(f"{shown(text)} {cause}")
        self.row = row


class Zones(NamedTuple):
    """A column that gives each row's zone."""

    name: str
    cells: Sequence[str]


def is_time(text: str) -> bool:
    """Whether this is surely a time, or a time of day. A short number could be anything."""
    if _CLOCK.fullmatch(text.lower()):
        return True
    try:
        _parse(text, eight_digit_dates=False)
    except ValueError:
        return False
    return len(text) >= 8


def parse_times(
    texts: Sequence[str],
    zone: str | None,
    date_order: DateOrder | None,
    notes: list[str],
    zones: Zones | None = None,
) -> list[float]:
    """Read a whole column, since one row can settle how the others are meant.

    A time is in the zone that it states, or else in its row's, or else in `zone` or UTC.
    """
    times = [0.0] * len(texts)
    numbers: list[int] = []
    local: dict[int, datetime] = {}
    unordered: dict[int, tuple[datetime | None, datetime | None]] = {}
    eight_digit_dates = all(len(text) == 8 and _COMPACT.fullmatch(text) for text in texts)
    for row, text in enumerate(texts):
        try:
            value = _parse(text, eight_digit_dates)
        except ValueError as error:
            raise TimeError(row, text, str(error)) from error
        if isinstance(value, float):
            times[row] = value
            numbers.append(row)
        elif isinstance(value, tuple):
            unordered[row] = value
        elif value.tzinfo:
            times[row] = value.timestamp()
        else:
            local[row] = value
    for row, moment in _settle_order(unordered, texts, date_order).items():
        if moment.tzinfo:
            times[row] = moment.timestamp()
        else:
            local[row] = moment
    if local:
        if len(local) == len(texts) and all(at.time() == at.min.time() for at in local.values()):
            notes.append("Every post is read as made at midnight: is the time of day missing?")
        by_zone = _by_zone(local, zones, zone, notes)
        # The order of the rows is judged below, for which each needs a time.
        for each, moments in by_zone.items() if len(by_zone) > 1 else ():
            for row, moment in moments.items():
                times[row] = moment.replace(tzinfo=each).timestamp()
        for each, moments in by_zone.items():
            _localise(moments, times, texts, each, notes)
    _check_range(times, numbers, texts)
    return times


def _parse(
    text: str, eight_digit_dates: bool
) -> float | datetime | tuple[datetime | None, datetime | None]:
    """Unix seconds, a moment, or a moment read day first and month first."""
    may_be_iso = not _MISREAD_CLOCK.match(text)
    if may_be_iso and text[4:5] == "-" and text[10:11] in "T ":
        try:
            return datetime.fromisoformat(text)
        except ValueError:
            pass
    if _COMPACT.fullmatch(text) and (len(text) > 8 or eight_digit_dates):
        text = f"{text[:8]}T{text[8:] or '00'}"
    elif (number := _number(text)) is not None:
        return number
    try:
        if may_be_iso and "T" in text[8:11]:
            return datetime.fromisoformat(text)
    except ValueError:
        pass
    return _written(" ".join(text.lower().replace("\u2212", "-").split()))


def _number(text: str) -> float | None:
    if not _NUMBER.fullmatch(text):
        text = " ".join(text.split())
        if grouped := _GROUPED.fullmatch(text):
            text = text.replace(grouped[1], "")
        elif re.fullmatch(r"[1-9]\d{0,2},\d{3}", text):
            raise ValueError("could hold a decimal comma or a thousands separator")
        if not _NUMBER.fullmatch(text := text.replace(",", ".")):
            return None
    value = float(text)
    digits, exponent, _ = text.lower().partition("e")
    if exponent and value >= 1e9 and sum(map(str.isdigit, digits)) < 8:
        raise ValueError("was rounded by a spreadsheet; format the column as a whole number")
    for per_second in (1, 1e3, 1e6):
        if value < 1e11 * per_second:
            return value / per_second
    return value / 1e9


def _written(text: str) -> datetime | tuple[datetime | None, datetime | None]:
    clock = _CLOCK.search(text)
    rest = text if clock is None else f"{text[: clock.start()]} {text[clock.end() :]}"
    parts = re.findall(r"\d+|[^\W\d_]+|[^\s,./-]", _FILLER.sub(" ", rest))
    words = [part for part in parts if not (part.isascii() and part.isdigit())]
    fields = [part for part in parts if part not in words]
    months = [_MONTHS.index(word[:3]) + 1 for word in words if word[:3] in _MONTHS]
    if len(fields) + len(months) != 3 or len(months) > 1 or max(map(len, fields)) > 4:
        raise ValueError("is not a time; write it as 2020-10-01T04:02:16Z or in Unix seconds")
    if len(words) > len(months):
        raise ValueError("has a zone or a word that is not known; give an offset such as -05:00")
    year = fields.pop(0 if len(fields[0]) == 4 else -1)
    if len(year) not in (2, 4):
        raise ValueError("has no year")
    first, second = [*months, *map(int, fields)]
    month_first = _moment(year, first, second, clock)
    ordered = months or (parts[0] == year and len(year) == 4)
    day_first = month_first if ordered else _moment(year, second, first, clock)
    if day_first != month_first:
        return day_first, month_first
    if month_first is None:
        raise ValueError("is not a date and time that exists")
    return month_first


def _moment(year: str, month: int, day: int, clock: re.Match[str] | None) -> datetime | None:
    full_year = int(year) if len(year) == 4 else 1970 + (int(year) - 70) % 100
    try:
        if clock is None:
            return datetime(full_year, month, day)
        hour, minute, second = (int(clock[part] or 0) for part in ("hour", "minute", "second"))
        second -= second == 60  # a leap second, as the service reads it
        if clock["half"]:
            if hour > 12:
                return None
            hour = hour % 12 + 12 * (clock["half"] == "p")
        micro = int((clock["fraction"] or "").ljust(6, "0")[:6])
        if (hour, minute, second, micro) == (24, 0, 0, 0):
            return datetime(full_year, month, day, tzinfo=_offset(clock)) + timedelta(days=1)
        return datetime(full_year, month, day, hour, minute, second, micro, _offset(clock))
    except (ValueError, OverflowError):
        return None


def _offset(clock: re.Match[str]) -> tzinfo | None:
    if not clock["sign"] and not clock["utc"]:
        return None
    offset = timedelta(hours=int(clock["hours"] or 0), minutes=int(clock["minutes"] or 0))
    return timezone(-offset if clock["sign"] == "-" else offset)


def _settle_order(
    readings: dict[int, tuple[datetime | None, datetime | None]],
    texts: Sequence[str],
    order: DateOrder | None,
) -> dict[int, datetime]:
    if not readings:
        return {}
    if order is None:
        telling = next((pair for pair in readings.values() if None in pair), None)
        if telling is None:
            row = next(iter(readings))
            cause = "could be day first or month first; give --date-order dmy or mdy"
            raise TimeError(row, texts[row], cause)
        day_first = telling[0] is not None
    else:
        day_first = order == "dmy"
    settled = {}
    for row, pair in readings.items():
        if (moment := pair[0 if day_first else 1]) is None:
            reason = "as --date-order says" if order else "as other rows do"
            cause = f"does not put the {'day' if day_first else 'month'} first, {reason}"
            raise TimeError(row, texts[row], cause)
        settled[row] = moment
    if order is None:
        _refuse_year_first(settled, texts)
    return settled


def _refuse_year_first(settled: dict[int, datetime], texts: Sequence[str]) -> None:
    """20/10/13 and 20/10/14 are likelier a day apart than a year."""
    days = []
    for row in settled:
        match = re.match(r"(\d\d)\D(\d\d)\D(\d\d)\b", texts[row])
        try:
            days.append(date(2000 + int(match[1]), int(match[2]), int(match[3])) if match else None)
        except ValueError:
            return
    known = [day for day in days if day]
    as_read = [moment.date() for moment in settled.values()]
    if len(known) == len(days) and max(known) - min(known) < max(as_read) - min(as_read):
        row = next(iter(settled))
        raise TimeError(row, texts[row], "could begin with the year; write it with four digits")


def _by_zone(
    local: dict[int, datetime], zones: Zones | None, default: str | None, notes: list[str]
) -> dict[tzinfo, dict[int, datetime]]:
    rows_of: dict[str, dict[int, datetime]] = {} if zones else {"": local}
    if zones:
        for row, moment in local.items():
            rows_of.setdefault(zones.cells[row], {})[row] = moment
    by_zone: dict[tzinfo, dict[int, datetime]] = {}
    said: dict[str, str] = {}  # one note of each kind
    for cell, moments in rows_of.items():
        row, moment = next(iter(moments.items()))
        fallback = ZoneInfo(default or "UTC")
        zone = zone_of_cell(cell, zones.name, moment.year) if zones and cell else None
        if not zones or not cell:
            said["none"] = f"Times without a zone are read as {fallback}; --timezone sets another."
        elif zone:
            said["read"] = (
                f"Zones come from the column {shown(zones.name)}: {shown(cell)} is {zone}."
            )
        elif default:
            said["unclear"] = f"The zone {shown(cell)} is not clear, and is read as {default}."
        else:
            cause = "is no zone, or could be several; give --timezone, such as America/Chicago"
            raise TimeError(row, cell, f"in the column {shown(zones.name)} {cause}")
        by_zone.setdefault(zone or fallback, {}).update(moments)
    notes += said.values()
    return by_zone


def _localise(
    local: dict[int, datetime],
    times: list[float],
    texts: Sequence[str],
    zone: tzinfo,
    notes: list[str],
) -> None:
    doubled: dict[int, float] = {}  # the later reading, in the hour when clocks go back
    for row, moment in local.items():
        times[row] = moment.replace(tzinfo=zone).timestamp()
        later = moment.replace(tzinfo=zone, fold=1).timestamp()
        if later < times[row]:
            cause = f"does not exist in {zone}, whose clocks skip it; check --timezone"
            raise TimeError(row, texts[row], cause)
        if later > times[row]:
            doubled[row] = later
    if not doubled:
        return
    # In a sorted file, the step back shows where the second pass through that hour begins.
    steady = [time for row, time in enumerate(times) if row not in doubled]
    rows = sorted(doubled, reverse=steady != sorted(steady))
    if sorted(steady) in (steady, steady[::-1]):
        latest = -float("inf")
        for row in rows:
            if times[row] < latest:
                times[row] = doubled[row]
            latest = times[row]
    notes.append(
        f"{len(doubled)} of the times, such as {shown(texts[rows[0]])}, fall in an hour that "
        f"{zone} has twice. They are read as the first, unless the rows' order shows otherwise."
    )


def _check_range(times: list[float], numbers: list[int], texts: Sequence[str]) -> None:
    if not times:
        return
    first, last = min(times), max(times)
    if first < 0 or last >= _LATEST:
        row = times.index(first if first < 0 else last)
        raise TimeError(row, texts[row], "is not between the years 1970 and 2200")
    if not numbers:
        return
    row = min(numbers, key=times.__getitem__)
    if len(numbers) == len(times) and _SPREADSHEET_DAYS[0] <= first <= last <= _SPREADSHEET_DAYS[1]:
        cause = "looks like a spreadsheet's count of days; format the column as a date and time"
        raise TimeError(row, texts[row], cause)
    if times[row] < 1e8 and last > 1e9:
        raise TimeError(row, texts[row], "is too small for a Unix time among the other rows")
