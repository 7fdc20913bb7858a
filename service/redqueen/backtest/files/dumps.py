"""How pandas and the APIs of X, Mastodon and Bluesky lay their rows out in JSON."""

from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from typing import Any

from redqueen.backtest.files.columns import PAGE_FIELDS

Record = dict[str, Any]

_STORIES = ("app.bsky.feed.post", "app.bsky.feed.repost")
# What X sends between tweets, and all that a page with no results holds.
_NOTICES = {"delete", "limit", "status_withheld", "scrub_geo", "meta", "errors", "__twarc"}


def is_outbox(record: Record) -> bool:
    return isinstance(record.get("orderedItems"), list)


def is_notice(record: Record) -> bool:
    return bool(record) and record.keys() <= _NOTICES


def is_no_story(record: Record) -> bool:
    """Jetstream also tells of likes and deletions, and a Bluesky feed repeats its pinned post."""
    if "kind" in record and "did" in record:
        commit = record.get("commit")
        if isinstance(commit, dict):
            return commit.get("operation") != "create" or commit.get("collection") not in _STORIES
        return record["kind"] in ("identity", "account")
    return _reason(record).get("$type") == "app.bsky.feed.defs#reasonPin"


def as_story(record: Record) -> Record:
    """With its own time and author, where Bluesky's fields would suggest others or none."""
    if "by" in (reason := _reason(record)):  # a repost is a story by whoever reposted, then
        at = reason.get("indexedAt")
        return {"post": {"author": reason["by"], "indexedAt": at, "record": {"createdAt": at}}}
    if "value" in record and str(record.get("uri")).startswith("at://"):
        return {"did": record["uri"].split("/")[2], **record}
    return record


def rows_inside(record: Record, is_row: Callable[[Any], bool]) -> Iterable[Record] | None:
    """The rows of a record that is itself none: a page, a list of follows, or a whole table."""
    for reading in _readings(record):
        rows = iter(reading)
        if is_row(first := next(rows, None)):
            return map(_as_record, chain([first], rows))
    for field in PAGE_FIELDS:  # even with no row first, as a later one or an error may follow
        if isinstance(page := record.get(field), list):
            return map(_as_record, page)
        if isinstance(page, dict):
            return [page]
    if [] in (record.get("follows"), record.get("following"), record.get("followers")):
        return []
    if record and all(isinstance(column, dict) and "0" in column for column in record.values()):
        return _by_column(record)  # so that the error names its columns
    return None


def _readings(record: Record) -> Iterator[Iterable[Any]]:
    values = list(record.values())
    owner = next((record[f] for f in ("subject", "follower", "user", "id") if f in record), None)
    for field in ("follows", "following", "followee"):
        if isinstance(record.get(field), list):
            yield ({"follower": owner, "followee": other} for other in record[field])
    if isinstance(record.get("followers"), list):
        yield ({"follower": other, "followee": owner} for other in record["followers"])
    if isinstance(record.get("columns"), list) and isinstance(record.get("data"), list):
        names = list(map(str, record["columns"]))  # pandas' "split"
        yield (
            isinstance(row, list) and dict(zip(names, row, strict=False)) for row in record["data"]
        )
    if all(isinstance(value, dict) for value in values):
        yield _by_column(record)  # pandas' default
        yield values  # its "index"
    is_even = all(isinstance(value, list) and len(value) == len(values[0]) for value in values)
    if is_even and record.keys().isdisjoint(PAGE_FIELDS):
        yield (dict(zip(record, row, strict=True)) for row in zip(*values, strict=True))
    yield from (value for value in values if isinstance(value, list))


def _by_column(record: Record) -> Iterator[Record]:
    labels = dict.fromkeys(label for column in record.values() for label in column)
    return ({name: column.get(label) for name, column in record.items()} for label in labels)


def _as_record(row: Any) -> Record:
    return row if isinstance(row, dict) else {}


def _reason(record: Record) -> Record:
    reason = record.get("reason") if "post" in record else None
    return reason if isinstance(reason, dict) else {}
