"""The two files of a backtest: everyone's posts, and who follows whom."""

import logging
import os
import re
from collections.abc import Iterable, Mapping, Set
from dataclasses import dataclass, field
from pathlib import Path

from redqueen.backtest.errors import InputError, shown
from redqueen.backtest.feed import followers_of
from redqueen.backtest.files.columns import Column, MissingColumn, key, names, with_id_fields
from redqueen.backtest.files.formats import read_table
from redqueen.backtest.files.ids import as_handle, check_digits, near_misses, take_ids
from redqueen.backtest.files.own_posts import WHAT_IS_NEEDED
from redqueen.backtest.files.table import Cells, Table
from redqueen.backtest.files.times import DateOrder, TimeError, Zones, is_time, parse_times
from redqueen.backtest.files.zones import zone_in_name
from redqueen.backtest.posts import Posts
from redqueen.core.zones import check_zone

FilePath = str | os.PathLike[str]

_TIME = Column(
    names(
        "time createdat timestamp datetime postedat publishedat created at ts timeutc createdutc "
        "timestampms unixtime epoch timestamputc createdatutc datetimeutc timeus indexedat date "
        "createdtime createtime datecreated tweettime tweetcreatedat postdate publishdate published"
    ),
    recognises=is_time,
    flag="--time-column",
)
_DATE = Column(("date", "day"), required=False)
_ZONE = Column(
    names(
        "timezone tz tzname timezonename tzinfo tzid zoneid utcoffset gmtoffset tzoffset "
        "timezoneoffset zoneoffset timeoffset offsetutc zone offset"
    ),
    required=False,
)
_AUTHOR = Column(
    (
        *names("author authoridstr authorid authordid user useridstr userid userdid username"),
        *names("screenname handle account accountid did poster"),
        *with_id_fields("author", "user", "account", "actor"),
        *names("actor attributedto fromuserid fromuser authorname"),
    ),
    flag="--author-column",
)
_FOLLOWER = Column(
    names("follower followerid source src from user userid sourceid fromid")
    + with_id_fields("follower", "source"),
    flag="--follower-column",
)
_FOLLOWEE = Column(
    names("followee followeeid followed followedid follows following followingid target dst to")
    + names("targetid toid friend friendid")
    + with_id_fields("followee", "followed", "following", "target"),
    flag="--followee-column",
)
_FOLLOWEE_HANDLE = Column(("followeehandle",), required=False)
_HANDLES = ("handle", "username", "screenname", "acct")

_IF_OWN = f"If these are your own posts, they are not enough. {WHAT_IS_NEEDED}"

_CALENDAR_DATE = re.compile(r"\d{8}|.*\d\D+\d.*")
_TIME_OF_DAY = re.compile(r"\d\d?:.*|\d{1,6}(\.\d+)?")


@dataclass(frozen=True, eq=False)
class History:
    """Both files. `notes` say all that was assumed in reading them."""

    posts: Posts
    follows: dict[str, list[str]]
    notes: tuple[str, ...] = ()
    _ids_by_handle: Mapping[str, Set[str]] = field(default_factory=dict, repr=False)

    def followers(self, account: str) -> list[str]:
        """It is an error to have none."""
        return followers_of(self.posts, self.follows, account)

    def account(self, name: str) -> str:
        """The id that a handle stands for, or else the name as it is."""
        ids = sorted(self._ids_by_handle.get(as_handle(name), ()))
        if not ids or any(name in followees for followees in self.follows.values()):
            return name
        if len(ids) > 1:
            both = " and ".join(map(shown, ids[:2]))
            raise InputError(f"{both} both have the handle {shown(name)}; give the id")
        return ids[0]


def read_history(
    posts: FilePath,
    follows: FilePath,
    *,
    timezone: str | None = None,
    date_order: DateOrder | None = None,
    time_column: str | None = None,
    author_column: str | None = None,
    follower_column: str | None = None,
    followee_column: str | None = None,
) -> History:
    """Read both files, and check each against the other.

    Of several columns that could be the author, it takes the one whose ids are in the graph.
    """
    time, author = _TIME.choose(time_column), _AUTHOR.choose(author_column)
    table = _posts_table(Path(posts), time, author, timezone)
    edges, followers, followees = _read_edges(Path(follows), follower_column, followee_column)
    graph = {*followers, *followees}
    authors = take_ids(table, author, graph)
    posting = set(authors)
    check_digits(posting, graph, lambda id_: table.where(authors.index(id_)))
    check_digits(graph, posting, lambda id_: edges.where(_first_row(id_, followers, followees)))
    read = _as_posts(table, time, authors, timezone, date_order)
    notes = [*read.notes, *edges.notes, *near_misses(posting, graph)]
    handles = [(authors, cells) for name, cells in table.options(author) if _is_handle(name)]
    handles += [(followees, cells) for _, cells in edges.options(_FOLLOWEE_HANDLE)]
    return History(read, _as_follows(followers, followees), tuple(notes), _ids_by_handle(handles))


def read_posts(
    path: FilePath,
    *,
    timezone: str | None = None,
    date_order: DateOrder | None = None,
    time_column: str | None = None,
    author_column: str | None = None,
) -> Posts:
    """Read a table with `time` and `author` columns.

    `timezone` (UTC by default) is for times without one. `date_order` settles dates such as
    01/02/2020. A column's name may be that of a nested field, such as `user.id`.
    """
    time, author = _TIME.choose(time_column), _AUTHOR.choose(author_column)
    table = _posts_table(Path(path), time, author, timezone)
    return _as_posts(table, time, take_ids(table, author), timezone, date_order)


def read_follows(
    path: FilePath, *, follower_column: str | None = None, followee_column: str | None = None
) -> dict[str, list[str]]:
    """Read a table with `follower` and `followee` columns: whom each follower follows."""
    table, followers, followees = _read_edges(Path(path), follower_column, followee_column)
    log_notes(table.notes)
    return _as_follows(followers, followees)


def log_notes(notes: Iterable[str]) -> None:
    """For the readers whose plain results have no room for notes."""
    for note in notes:
        logging.getLogger("redqueen.backtest").warning("Note: %s", note)


def _posts_table(path: Path, time: Column, author: Column, timezone: str | None) -> Table:
    try:
        check_zone(timezone or "UTC")
    except ValueError as error:
        raise InputError(str(error)) from error
    try:
        table = read_table(path, (time, author, _DATE, _ZONE))
    except MissingColumn as error:
        if error.columns != [_AUTHOR]:
            raise
        raise InputError(f"{error}.\n{_IF_OWN}") from error
    if not table.lines:
        raise InputError(f"{path}: there are no posts under the header")
    return table


def _as_posts(
    table: Table, time: Column, authors: list[str], zone: str | None, order: DateOrder | None
) -> Posts:
    name, texts = table.take(time)
    if table.options(_DATE):
        days = table.take(_DATE).cells
        texts = [f"{d} {t}" if _is_split(d, t) else t for d, t in zip(days, texts, strict=True)]
    try:
        times = parse_times(texts, zone, order, table.notes, _zones(table, name))
    except TimeError as error:
        raise InputError(f"{table.where(error.row)}: {error}") from error
    if len(authors) > 1 and len(set(authors)) == 1:
        only = f"Every post in {shown(table.path.name)} is by {shown(authors[0])}."
        table.notes.append(f"{only} {_IF_OWN}")
    return Posts.from_rows(zip(times, authors, strict=True), table.notes)


def _zones(table: Table, time_name: str) -> Zones | None:
    if stated := zone_in_name(time_name):
        return Zones(time_name, [stated] * len(table.lines))
    for name, cells in table.options(_ZONE):
        # Columns with these names are as often about something else.
        is_vague = key(name) in ("zone", "offset")
        if any(cells) and not (is_vague and not all(map(_is_surely_a_zone, set(cells)))):
            return Zones(name, [cell or "" for cell in cells])
    return None


def _is_surely_a_zone(cell: str | None) -> bool:
    return not cell or bool(re.fullmatch(r"[-+].+|\w+/[\w/-]+|Z|(UTC|GMT).*|[A-Z]{2,3}[TK]", cell))


def _is_split(day: str, time: str) -> bool:
    """Beside a date, 0402 is a time of day and not a Unix time."""
    return bool(day != time and _CALENDAR_DATE.fullmatch(day) and _TIME_OF_DAY.fullmatch(time))


def _read_edges(
    path: Path, follower_column: str | None, followee_column: str | None
) -> tuple[Table, list[str], list[str]]:
    follower, followee = _FOLLOWER.choose(follower_column), _FOLLOWEE.choose(followee_column)
    if follower.chosen and follower.chosen == followee.chosen:
        raise InputError(f"{follower.flag} and {followee.flag} name the same column")
    table = read_table(path, (follower, followee, _FOLLOWEE_HANDLE), is_graph=True)
    if not table.lines:
        raise InputError(f"{path}: there are no follows under the header")
    if table.options(follower)[0] is table.options(followee)[0]:
        cause = f"one column would be both ends; give {follower.flag} and {followee.flag}"
        raise InputError(f"{path}: {cause}")
    return table, take_ids(table, follower), take_ids(table, followee)


def _as_follows(followers: list[str], followees: list[str]) -> dict[str, list[str]]:
    follows: dict[str, set[str]] = {follower: set() for follower in sorted(set(followers))}
    for follower, followee in zip(followers, followees, strict=True):
        follows[follower].add(followee)
    return {follower: sorted(others) for follower, others in follows.items()}


def _first_row(id_: str, *columns: list[str]) -> int:
    return min(ids.index(id_) for ids in columns if id_ in ids)


def _is_handle(name: str) -> bool:
    return key(name).endswith(_HANDLES)


def _ids_by_handle(columns: Iterable[tuple[list[str], Cells]]) -> dict[str, set[str]]:
    found: dict[str, set[str]] = {}
    for ids, handles in columns:
        for id_, handle in set(zip(ids, handles, strict=True)):
            if handle and handle != id_:
                found.setdefault(as_handle(handle), set()).add(id_)
    return found
