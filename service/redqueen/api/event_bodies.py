"""Feed events in a body or a frame: one object, an array, or JSON Lines."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field, TypeAdapter, ValidationError
from typing_extensions import TypedDict

from redqueen.api.bodies import Id, Time
from redqueen.core.settings import describe_error
from redqueen.live.errors import Invalid
from redqueen.live.routing import Events
from redqueen.store.inbox import UNDATED

MOST_EVENTS = 10_000
MOST_ADDRESSED = 500_000  # follower ids in all of a request's events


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


def parse_events(body: bytes) -> Events:
    events: list[Any] = _validate(body)
    authors = [event.get("author") for event in events]
    times = np.array([event.get("at") for event in events], np.float64)
    times[np.isnan(times)] = UNDATED
    addressed = {
        position: event["followers"]
        for position, event in enumerate(events)
        if "followers" in event and event["followers"] is not None
    }
    if None in authors:
        for position, author in enumerate(authors):
            if author is None and position not in addressed:
                raise Invalid(f"events[{position}]: an event needs an author or followers")
    if sum(map(len, addressed.values())) > MOST_ADDRESSED:
        raise Invalid(f"followers: a request's events may name at most {MOST_ADDRESSED:,} in all")
    return Events([event.get("id") for event in events], authors, times, addressed)


def _validate(body: bytes) -> list[Event]:
    if not body:
        raise Invalid('body: empty; send an event such as {"author": "a"}')
    is_array = body.startswith(b"[")
    try:
        return _MANY.validate_json(body) if is_array else [_ONE.validate_json(body)]
    except ValidationError as error:
        fault = error.errors(include_input=False)[0]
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
