"""The files that a backtest reads: posts, follows, and followers' significance."""

import json
import logging
import math
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from redqueen.backtest.arrays import Floats, Ints
from redqueen.backtest.errors import InputError, shown
from redqueen.backtest.files.tables import Column, Row, read_rows
from redqueen.backtest.files.text import read_text
from redqueen.backtest.files.times import DateOrder, TimeError, is_time, parse_times
from redqueen.core.settings import MOST_SIGNIFICANCE
from redqueen.core.zones import check_zone

FilePath = str | os.PathLike[str]


def _names(text: str) -> tuple[str, ...]:
    return tuple(text.split())


_TIME = Column(
    _names(
        "time createdat timestamp datetime postedat publishedat created at ts timeutc "
        "createdutc timestampms unixtime epoch date"
    ),
    recognises=is_time,
)
_DATE = Column(("date", "day"), required=False)
_AUTHOR = Column(
    _names("author authorid user userid username screenname handle account accountid did poster")
)
_FOLLOWER = Column(_names("follower followerid source src from user userid"))
_FOLLOWEE = Column(
    _names("followee followeeid followed followedid follows following followingid target dst to")
)
_LISTED_FOLLOWER = Column(_names("follower followerid id user userid"))
_SIGNIFICANCE = Column(("significance", "weight"), required=False)
_PROFILE = Column(("profile",), required=False)

_CALENDAR_DATE = re.compile(r"\d{8}|.*\d\D+\d.*")
_TIME_OF_DAY = re.compile(r"\d\d?:.*|\d{1,6}(\.\d+)?")


@dataclass(frozen=True, eq=False)
class Posts:
    """Everyone's posts in time order. Iterating gives (Unix seconds, author) pairs.

    `authors` holds indexes into `names`. `notes` say what the reader had to assume.
    """

    times: Floats
    authors: Ints
    names: tuple[str, ...]
    notes: tuple[str, ...] = ()

    @classmethod
    def from_rows(cls, rows: Iterable[tuple[float, str]], notes: Sequence[str] = ()) -> Self:
        """Build from (Unix seconds, author) pairs in any order."""
        pairs = list(rows)
        times = np.array([time for time, _ in pairs], dtype=np.float64)
        if not np.isfinite(times).all():
            raise InputError("the time of every post must be a finite number")
        # Names and ties are sorted, so that the order of the rows cannot change a result.
        names = tuple(sorted({author for _, author in pairs}))
        codes = {name: code for code, name in enumerate(names)}
        authors = np.array([codes[author] for _, author in pairs], dtype=np.int64)
        order = np.lexsort((authors, times))
        return cls(times[order], authors[order], names, tuple(notes))

    def __len__(self) -> int:
        return len(self.times)

    def __iter__(self) -> Iterator[tuple[float, str]]:
        names = map(self.names.__getitem__, self.authors.tolist())
        return zip(self.times.tolist(), names, strict=True)


def read_posts(
    path: FilePath, *, timezone: str = "UTC", date_order: DateOrder | None = None
) -> Posts:
    """Read a table with `time` and `author` columns.

    `timezone` is for times without one. `date_order` settles dates such as 01/02/2020.
    """
    path = Path(path)
    try:
        zone = check_zone(timezone)
    except ValueError as error:
        raise InputError(str(error)) from error
    notes: list[str] = []
    lines, texts, authors = [], [], []
    for line, (time, author, day) in read_rows(path, (_TIME, _AUTHOR, _DATE), notes):
        lines.append(line)
        texts.append(f"{day} {time}" if _is_split(day, time) else time)
        authors.append(_checked_id(path, line, author))
    if not lines:
        raise InputError(f"{path}: there are no posts under the header")
    try:
        times = parse_times(texts, zone, date_order, notes)
    except TimeError as error:
        raise InputError(f"{path}, line {lines[error.row]}: {error}") from error
    return Posts.from_rows(zip(times, authors, strict=True), notes)


def read_follows(path: FilePath) -> dict[str, list[str]]:
    """Read a table with `follower` and `followee` columns: whom each follower follows."""
    path = Path(path)
    follows: dict[str, set[str]] = {}
    for line, (follower, followee) in _rows_with_warnings(path, (_FOLLOWER, _FOLLOWEE)):
        followees = follows.setdefault(_checked_id(path, line, follower), set())
        followees.add(_checked_id(path, line, followee))
    if not follows:
        raise InputError(f"{path}: there are no follows under the header")
    return {follower: sorted(follows[follower]) for follower in sorted(follows)}


def read_significance(path: FilePath) -> tuple[dict[str, float], dict[str, str]]:
    """Read a table of `follower` with `significance`, `profile` or both, into two mappings."""
    path = Path(path)
    given: dict[str, tuple[float, str]] = {}
    rows = list(_rows_with_warnings(path, (_LISTED_FOLLOWER, _SIGNIFICANCE, _PROFILE)))
    has_commas = any("," in text for _, (_, text, _) in rows)
    for line, (follower, text, profile) in rows:
        if not text and not profile:
            continue
        try:
            value = float(text.replace(",", ".") or 1)
        except ValueError:
            value = math.nan
        may_be_thousands = has_commas and re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", text)
        if not 0 <= value <= MOST_SIGNIFICANCE or may_be_thousands:
            cause = f"the significance {shown(text)} is not a plain number from 0 to 1e12"
            raise InputError(f"{path}, line {line}: {cause}")
        values = (value, profile)
        if given.setdefault(_checked_id(path, line, follower), values) != values:
            raise InputError(f"{path}, line {line}: {shown(follower)} has other values above")
    if not given:
        raise InputError(f"{path}: no row has a significance or a profile column")
    return (
        {follower: value for follower, (value, _) in given.items()},
        {follower: profile for follower, (_, profile) in given.items() if profile},
    )


def read_profiles(path: FilePath, timezone: str = "UTC") -> dict[str, Any]:
    """Read the `profiles` setting from JSON, bare or inside a broadcaster's settings or state.

    A profile without a time zone is in that of the settings around it, or else in `timezone`.
    """
    path = Path(path)
    try:
        found = json.loads(read_text(path, []))
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not valid JSON ({error.msg})") from error
    except RecursionError as error:
        raise InputError(f"{path}: not valid JSON (nested too deeply)") from error
    for wrapper in ("settings", "profiles"):
        inner = found.get(wrapper) if isinstance(found, dict) else None
        if isinstance(inner, dict) and not isinstance(inner.get("values"), list):
            found, timezone = inner, found.get("timezone") or timezone
    if not isinstance(found, dict) or not found:
        raise InputError(f'{path}: expected {{"name": {{"timezone": "UTC", "values": [...]}}}}')
    for profile in found.values():
        if isinstance(profile, dict) and profile.get("timezone") is None:
            profile["timezone"] = timezone
    return found


def _is_split(day: str, time: str) -> bool:
    """Beside a date, 0402 is a time of day and not a Unix time."""
    return bool(day != time and _CALENDAR_DATE.fullmatch(day) and _TIME_OF_DAY.fullmatch(time))


def _rows_with_warnings(path: Path, columns: Sequence[Column]) -> Iterator[Row]:
    """For the readers whose plain results have no room for notes."""
    notes: list[str] = []
    yield from read_rows(path, columns, notes)
    for note in notes:
        logging.getLogger("redqueen.backtest").warning("Note: %s", note)


def _checked_id(path: Path, line: int, text: str) -> str:
    if "\n" in text:
        raise InputError(f"{path}, line {line}: the id {shown(text)} spans lines; check its quotes")
    return text
