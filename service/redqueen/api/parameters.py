"""What many routes take: the service, ids from the path, and paging."""

import base64
from typing import Annotated, Any
from urllib.parse import unquote

from fastapi import Path, Query
from pydantic import AfterValidator
from starlette.requests import HTTPConnection

from redqueen.live.errors import Invalid
from redqueen.live.service import Service

BROADCASTER = "/v1/broadcasters/{id}"


def service_of(connection: HTTPConnection) -> Service:
    service: Service = connection.scope["state"]["service"]
    return service


def _decoded(encoded: str) -> str:
    text = unquote(encoded)
    if len(text) > 256:
        raise ValueError("an id is text of 1 to 256 characters")
    return text


def _path(example: str, **details: Any) -> Any:
    return Path(openapi_examples={example: {"value": example}}, **details)


BroadcasterId = Annotated[str, _path("me", alias="id"), AfterValidator(_decoded)]
FollowerId = Annotated[str, _path("ann"), AfterValidator(_decoded)]
OtherId = Annotated[str, AfterValidator(_decoded)]
Limit = Annotated[int, Query(ge=1, le=10_000)]
Cursor = Annotated[str | None, Query(max_length=2000, description="A page's `next_cursor`")]


def cursor_after(last_id: str | None) -> str | None:
    if last_id is None:
        return None
    return base64.urlsafe_b64encode(b">" + last_id.encode()).decode().rstrip("=")


def id_before(cursor: str | None) -> str:
    if not cursor:
        return ""
    try:
        last_id = base64.urlsafe_b64decode(cursor + "==").decode()[1:]
        if cursor_after(last_id) == cursor:
            return last_id
    except ValueError:
        pass
    raise bad_cursor()


def bad_cursor() -> Invalid:
    return Invalid("cursor: not a next_cursor that this route gave out")
