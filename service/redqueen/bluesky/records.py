"""What happens on the network, in the same terms whether the stream or the API reported it.

Times are microseconds since the epoch. Records are written by anybody, so only the fields that
matter are read, and one that is malformed fails alone.
"""

import re
import time
from typing import Any, TypeAlias, TypeVar

import msgspec
from msgspec import Struct, field

from redqueen.bluesky.identifiers import author_of
from redqueen.core.times import parse_micros

POST = "app.bsky.feed.post"
REPOST = "app.bsky.feed.repost"
FOLLOW = "app.bsky.graph.follow"

SECOND = 1_000_000
DAY = 86_400 * SECOND

_SURROGATE = re.compile(rb"\\u[dD][89a-fA-F]")

T = TypeVar("T")


class Story(Struct, frozen=True):
    """A post, a reply or a repost, placed in feeds at `at`."""

    uri: str
    author: str
    at: int
    arrived: int
    top_level: bool = False
    answers: frozenset[str] = frozenset()
    """The other people in a reply's thread: it shows only to them and to their followers."""
    ahead: int = 0
    """How far its own date lies after `at`."""


class Follow(Struct, frozen=True):
    did: str
    key: str
    subject: str
    revision: str = ""


class Unfollow(Struct, frozen=True):
    """It names the follow that was deleted, not the account."""

    did: str
    key: str
    revision: str = ""


class Activity(Struct, frozen=True):
    """An account was deactivated, suspended or deleted, or came back."""

    did: str
    active: bool
    arrived: int


class Rename(Struct, frozen=True):
    """An account's identity changed. The handle, if there is one, is only what it claims."""

    did: str
    handle: str | None
    arrived: int


GraphChange: TypeAlias = Follow | Unfollow | Activity
Record: TypeAlias = Story | GraphChange | Rename


class _Link(Struct):
    uri: str


class _Thread(Struct):
    root: _Link
    parent: _Link


class StoryFields(Struct):
    created_at: Any = field(name="createdAt", default=None)
    reply: _Thread | None = None


class FollowFields(Struct):
    subject: str


def now() -> int:
    return time.time_ns() // 1000


def decode(data: bytes | msgspec.Raw, shape: type[T]) -> T | None:
    """Read JSON of the given shape; None if it is anything else."""
    try:
        return msgspec.json.decode(data, type=shape)
    except (msgspec.ValidationError, RecursionError):
        return None
    except ValueError:
        # Text cut in the middle of an emoji is no reason to lose what stands around it.
        mended, count = _SURROGATE.subn(rb"\\u00", data)
        return decode(mended, shape) if count else None


def read_time(value: object) -> int | None:
    try:
        return parse_micros(value) if isinstance(value, str) else None
    except ValueError:
        return None


def story_from(
    uri: str, author: str, fields: StoryFields, arrived: int, *, repost: bool = False
) -> Story | None:
    """The story that a record makes; None for a reply whose thread is unknown, as feeds hide it."""
    created = read_time(fields.created_at)
    at = arrived if created is None else min(created, arrived)
    ahead = 0 if created is None else created - at
    if repost or fields.reply is None:
        return Story(uri, author, at, arrived, top_level=not repost, ahead=ahead)
    root, parent = author_of(fields.reply.root.uri), author_of(fields.reply.parent.uri)
    if root is None or parent is None:
        return None
    return Story(
        uri, author, at, arrived, answers=frozenset({root, parent} - {author}), ahead=ahead
    )
