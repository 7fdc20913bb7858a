"""Turning values into paths and bodies, and answers into models. No I/O."""

import base64
import json
import uuid
from collections.abc import Iterable, Iterator, Mapping
from datetime import datetime
from typing import Any, TypeVar
from urllib.parse import quote

import msgspec

from ._errors import RedQueenError
from ._inputs import Event

T = TypeVar("T")

EVENTS_PER_REQUEST = 10_000
FOLLOWERS_PER_REQUEST = 1_000


def broadcaster_path(broadcaster: str, *rest: str) -> str:
    return "/v1/broadcasters/" + "/".join(map(_segment, (broadcaster, *rest)))


def source_path(broadcaster: str) -> str:
    return "/v1/sources/" + _segment(broadcaster)


def _segment(value: str) -> str:
    if value is None or value == "":
        raise ValueError("an id cannot be empty")
    # HTTP libraries and proxies resolve a bare "." or ".." as a step in the path.
    if value in (".", ".."):
        return value.replace(".", "%2E")
    try:
        return quote(str(value), safe="")
    except UnicodeEncodeError:
        raise ValueError(f"the id {value!a} is not valid Unicode text") from None


def new_id() -> str:
    """By its start, the service knows that this id cannot tell two reports of a post apart."""
    return f"auto-{uuid.uuid4().hex[:20]}"


def encode(value: object) -> bytes:
    # NaN goes out as it is, for the service to refuse by name: as null it would reset a setting.
    return json.dumps(value, separators=(",", ":"), default=_jsonable).encode()


def _jsonable(value: object) -> object:
    if isinstance(value, datetime):
        return timestamp(value)
    if isinstance(value, Mapping):
        return dict(value)
    if hasattr(value, "tolist"):  # numpy's numbers and arrays
        return value.tolist()
    if isinstance(value, Iterable) and not isinstance(value, bytes | bytearray):
        return list(value)
    raise TypeError(f"{type(value).__name__} cannot be sent as JSON")


def timestamp(moment: datetime) -> str:
    if moment.utcoffset() is None:
        raise ValueError(f"{moment} has no time zone: give it one, such as tzinfo=datetime.UTC")
    return moment.isoformat()


def with_ids(events: Event | Iterable[Event]) -> Iterator[object]:
    """The events, each with an id, so that sending one twice is harmless."""
    batch: Iterable[Any] = [events] if isinstance(events, Mapping) else events
    prefix = new_id()
    for index, event in enumerate(batch):
        yield {**event, "id": f"{prefix}-{index}"} if event.get("id") is None else event


def draft_body(fields: Mapping[str, Any]) -> dict[str, Any]:
    """A draft's fields, with the bytes of its images in base64."""
    body = dict(fields)
    if body.get("images"):
        body["images"] = [
            {**image, "data": base64.b64encode(image["data"]).decode()}
            if isinstance(image.get("data"), bytes | bytearray)
            else image
            for image in body["images"]
        ]
    return body


def given(**fields: object) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if value is not None}


def parse(body: bytes | str) -> dict[str, Any]:
    try:
        return msgspec.json.decode(body, type=dict[str, Any])
    except msgspec.DecodeError as error:
        raise _unexpected(error) from error


def convert(value: object, model: type[T]) -> T:
    try:
        return msgspec.convert(value, model)
    except msgspec.ValidationError as error:
        raise _unexpected(error) from error


def required(answer: dict[str, Any], key: str) -> Any:
    if key not in answer:
        raise _unexpected(f"it has no {key}")
    return answer[key]


def _unexpected(cause: object) -> RedQueenError:
    return RedQueenError(f"the answer is not that of a RedQueen service: {cause}")
