"""Feed events in a body or a frame: one object, an array, or JSON Lines."""

from typing import Annotated

import msgspec
import numpy as np
from pydantic import Field, TypeAdapter, ValidationError
from typing_extensions import TypedDict

from redqueen.api.bodies import Id, Time, seconds
from redqueen.api.counting import (
    ABSENT,
    Shell,
    TooMany,
    decode_shells,
    fields_with_long_strings,
    holds_more_than,
    refuse_long_strings,
    unreadable,
)
from redqueen.core.settings import describe_error
from redqueen.live.errors import Invalid
from redqueen.live.ingest.events import Events
from redqueen.store.log import UNDATED

MOST_EVENTS = 10_000
MOST_ADDRESSED = 500_000  # follower ids in all of a request's events
_MOST_VALUES = MOST_ADDRESSED + 10 * MOST_EVENTS  # that are parsed
_LONGEST_ID = 4000  # bytes of JSON, with every character escaped


class Event(TypedDict, total=False):
    """A story: by `author`, or in the feeds of `followers`. Other fields are ignored."""

    id: Id | None
    author: Id | None
    followers: Annotated[list[Id], Field(fail_fast=True)] | None
    at: Time | None


EventList = Annotated[list[Event], Field(max_length=MOST_EVENTS, fail_fast=True)]
_ONE = TypeAdapter(Event)
_MANY = TypeAdapter[list[Event]](EventList)
_TOO_MANY = f"events: at most {MOST_EVENTS:,} in one request"
_TOO_MANY_ADDRESSED = f"followers: a request's events may name at most {MOST_ADDRESSED:,} in all"


_Text = Annotated[str, msgspec.Meta(min_length=1, max_length=256)]


class _Usual(msgspec.Struct, gc=False):
    """An event whose ids are text. These decode several times faster than pydantic validates."""

    id: _Text | None = None
    author: _Text = ""
    followers: list[_Text] | None = None
    at: int | float | str | None = None


class _EventShell(Shell):
    id: msgspec.Raw = ABSENT
    author: msgspec.Raw = ABSENT
    followers: msgspec.Raw = ABSENT
    at: msgspec.Raw = ABSENT


_SHELL_ARRAY = msgspec.json.Decoder(list[_EventShell])
_SHELL = msgspec.json.Decoder(_EventShell)
_USUAL_ARRAY = msgspec.json.Decoder(list[_Usual])
_USUAL = msgspec.json.Decoder(_Usual)


def parse_events(body: bytes) -> Events:
    if not body:
        raise Invalid('body: empty; send an event such as {"author": "a"}')
    if holds_more_than(_MOST_VALUES, body) or any(fields_with_long_strings(body)):
        body = _known_fields(body)
    try:
        return _decode_usual(body)
    except (ValueError, RecursionError, msgspec.MsgspecError):
        return _validate_any(body)  # which takes the unusual, and words the errors


def _known_fields(body: bytes) -> bytes:
    """The events without what is ignored, if that leaves few enough values to parse."""
    try:
        if body.startswith(b"["):
            (shells,) = decode_shells(_SHELL_ARRAY, body, MOST_EVENTS, lines=False)
        else:
            shells = decode_shells(_SHELL, body, MOST_EVENTS, lines=True)
    except TooMany:
        raise Invalid(_TOO_MANY) from None
    except (msgspec.MsgspecError, RecursionError, UnicodeError) as error:
        raise unreadable(error, "events") from None
    for position, shell in enumerate(shells):
        for field in ("id", "author", "at"):
            if len(getattr(shell, field)) > _LONGEST_ID:
                raise Invalid(f"events[{position}].{field}: too long")
    if holds_more_than(_MOST_VALUES, known := msgspec.json.encode(shells)):
        raise Invalid(_TOO_MANY_ADDRESSED)
    refuse_long_strings(known)
    return known


def _decode_usual(body: bytes) -> Events:
    events = _USUAL_ARRAY.decode(body) if body.startswith(b"[") else _USUAL.decode_lines(body)
    if len(events) > MOST_EVENTS:
        raise Invalid(_TOO_MANY)
    times = [UNDATED if event.at is None else seconds(event.at) for event in events]
    return _columns(events, times)


def _validate_any(body: bytes) -> Events:
    found = _validate(body)
    events = [_Usual(e.get("id"), e.get("author") or "", e.get("followers")) for e in found]
    return _columns(events, [UNDATED if (at := e.get("at")) is None else at for e in found])


def _columns(events: list[_Usual], times: list[float]) -> Events:
    authors = [event.author for event in events]
    addressed = {}
    if (followers := [event.followers for event in events]).count(None) < len(events):
        addressed = {n: named for n, named in enumerate(followers) if named is not None}
    if not all(authors):
        for position, author in enumerate(authors):
            if not author and position not in addressed:
                raise Invalid(f"events[{position}]: an event needs an author or followers")
    if sum(map(len, addressed.values())) > MOST_ADDRESSED:
        raise Invalid(_TOO_MANY_ADDRESSED)
    ids = [event.id for event in events]
    return Events(ids, authors, np.fromiter(times, np.float64, len(times)), addressed)


def _validate(body: bytes) -> list[Event]:
    is_array = body.startswith(b"[")
    try:
        return _MANY.validate_json(body) if is_array else [_ONE.validate_json(body)]
    except ValidationError as error:
        # Its context would hold this frame, and so the body, until the next full collection.
        fault = error.errors(include_input=False, include_context=False)[0]
        if fault["type"] == "too_long":
            raise Invalid(_TOO_MANY) from None
        if fault["type"] != "json_invalid":
            raise Invalid(describe_error(error, "events" if is_array else "events[0]")) from None
        if is_array or "trailing characters" not in fault["msg"]:
            raise Invalid(describe_error(error, "body")) from None
    return _validate_lines(body)


def _validate_lines(body: bytes) -> list[Event]:
    lines = body.split(b"\n", 3 * MOST_EVENTS)
    events: list[Event] = []
    for line in filter(bytes.strip, lines):
        if len(events) == MOST_EVENTS:
            raise Invalid(_TOO_MANY)
        try:
            events.append(_ONE.validate_json(line))
        except ValidationError as error:
            raise Invalid(describe_error(error, f"events[{len(events)}]")) from None
    return events
