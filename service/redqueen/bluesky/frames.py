"""Jetstream's two wire formats. `parse_frame` takes any bytes and never raises."""

from typing import Annotated

from msgspec import Meta, Raw, Struct, field

from redqueen.bluesky.identifiers import LONGEST_DID, is_did
from redqueen.bluesky.records import (
    FOLLOW,
    POST,
    REPOST,
    Activity,
    Follow,
    FollowFields,
    Record,
    Rename,
    StoryFields,
    Unfollow,
    decode,
    read_time,
    story_from,
)

LARGEST_FRAME = 8 * 2**20
# A cursor below this is a sequence number; from here up it is a time.
FIRST_TIME_CURSOR = 10**15

_Did = Annotated[str, Meta(max_length=LONGEST_DID)]
_Key = Annotated[str, Meta(max_length=512)]


class Frame(Struct, frozen=True):
    """A place in the stream, and what happened there, if it is of a kind that matters."""

    time: int
    sequence: int | None
    record: Record | None


class Notice(Struct, frozen=True):
    """A word from a v2 server, such as OutdatedCursor. A `final` one ends the connection."""

    name: str
    final: bool


class _Commit(Struct):
    operation: str = ""
    collection: str = ""
    rkey: _Key = ""
    rev: _Key = ""
    record: Raw = Raw(b"null")


class _Account(Struct):
    active: bool


class _Identity(Struct):
    handle: _Key | None = None


class _Payload(_Commit):
    """A v2 event, which has the fields of a commit at its top."""

    kind: str = field(name="$type", default="")
    did: _Did = ""
    seq: int | None = None
    time: str = ""
    account: _Account | None = None
    identity: _Identity | None = None
    name: _Key = ""


class _Envelope(Struct):
    """A v1 event, or the wrapping of a v2 one."""

    did: _Did = ""
    time_us: int | None = None
    cursor: int | None = None
    commit: _Commit | None = None
    account: _Account | None = None
    identity: _Identity | None = None
    payload: _Payload | None = None
    error: _Key | None = None


def parse_frame(data: bytes, now: int) -> Frame | Notice | None:
    """Read a frame of either version that was received at `now`; None if it cannot be read."""
    outer = decode(data, _Envelope) if len(data) <= LARGEST_FRAME else None
    if outer is None:
        return None
    if outer.error is not None:
        return Notice(outer.error, final=True)
    event: _Envelope | _Payload
    if (inner := outer.payload) is None:
        event, commit, time, sequence = outer, outer.commit, outer.time_us, outer.cursor
    elif inner.kind.endswith("#info"):
        return Notice(inner.name, final=False)
    else:
        event, commit, time, sequence = inner, inner, read_time(inner.time), inner.seq
    if time is None or time < FIRST_TIME_CURSOR:
        return None
    if sequence is not None and not 0 <= sequence < FIRST_TIME_CURSOR:
        sequence = None
    arrived = min(time, now)
    if not is_did(event.did):
        return Frame(arrived, sequence, None)
    if event.account is not None:
        return Frame(arrived, sequence, Activity(event.did, event.account.active, arrived))
    if event.identity is not None:
        return Frame(arrived, sequence, Rename(event.did, event.identity.handle, arrived))
    return Frame(arrived, sequence, _record(event.did, commit, arrived) if commit else None)


def _record(did: str, commit: _Commit, arrived: int) -> Record | None:
    if not commit.rkey:
        return None
    if commit.collection == FOLLOW:
        if commit.operation == "delete":
            return Unfollow(did, commit.rkey, commit.rev)
        follow = decode(commit.record, FollowFields)
        if follow and is_did(follow.subject):
            return Follow(did, commit.rkey, follow.subject, commit.rev)
    elif commit.operation == "create" and commit.collection in (POST, REPOST):
        fields = decode(commit.record, StoryFields)
        if fields:
            uri = f"at://{did}/{commit.collection}/{commit.rkey}"
            return story_from(uri, did, fields, arrived, repost=commit.collection == REPOST)
    return None
