import asyncio
from typing import Any

import msgspec
from fastapi import APIRouter, Request, Response, WebSocket
from starlette.exceptions import HTTPException

from redqueen.api import openapi
from redqueen.api.bodies import LARGE_BODY, as_utf8, read_body, too_large
from redqueen.api.event_bodies import Event, EventList, parse_events
from redqueen.api.parameters import service_of
from redqueen.api.problems import accept, explain
from redqueen.api.sockets import run_until_one_ends, send_frame
from redqueen.live.errors import Refusal
from redqueen.live.ingest.events import Events
from redqueen.live.ingest.queue import Ack

router = APIRouter(tags=["Events"])

_ErrorFrame = dict[str, Any]

# How far a sender may run ahead of its answers before its socket is no longer read.
_FRAMES_AHEAD = 500
_EVENTS_AHEAD = 10_000
_EXAMPLES = {
    "By an author": {"author": "news"},
    "A batch with ids, safe to retry": [
        {"id": "e1", "author": "news", "at": "2026-01-01T12:00:00Z"},
        {"id": "e2", "followers": ["ann", "bob"]},
    ],
}


@router.post(
    "/v1/events", response_model=Ack, openapi_extra=openapi.body(Event | EventList, _EXAMPLES)
)
async def send_events(request: Request) -> Response:
    """Record one event, an array of up to 10,000, or JSON Lines.

    A WebSocket at the same path takes such a body in each frame, and answers them in order.
    """
    events = parse_events(await read_body(request, LARGE_BODY))
    ack = await service_of(request).ingest.submit(events)
    return Response(msgspec.json.encode(ack), media_type="application/json")


@router.websocket("/v1/events")
async def event_socket(socket: WebSocket) -> None:
    ingest = service_of(socket).ingest
    answers: asyncio.Queue[asyncio.Future[Ack] | _ErrorFrame] = asyncio.Queue(_FRAMES_AHEAD)

    async def receive() -> None:
        ahead = 0
        while (message := await socket.receive())["type"] == "websocket.receive":
            try:
                events = _parse_frame(message.pop("bytes"))  # popped, so as not to outlive this
                answer = ingest.submit(events)
            except (Refusal, HTTPException) as error:
                # Not the error itself, whose traceback holds every copy of the frame.
                await answers.put(_error_frame(error))
                continue
            ahead += events.size
            answer.add_done_callback(_mark_as_seen)
            await answers.put(answer)
            if ahead >= _EVENTS_AHEAD:
                await asyncio.wait([answer])
                ahead = 0

    async def reply() -> None:
        while True:
            answer = await answers.get()
            try:
                frame = answer if isinstance(answer, dict) else {"type": "ack", **await answer}
            except Exception as error:
                frame = _error_frame(error)
            await send_frame(socket, frame)

    await accept(socket)
    await run_until_one_ends(socket, receive(), reply())


def _parse_frame(frame: bytes) -> Events:
    if len(frame) > LARGE_BODY:
        raise too_large(LARGE_BODY)
    return parse_events(as_utf8(frame))


def _error_frame(error: Exception) -> _ErrorFrame:
    status, detail = explain(error)
    return {"type": "error", "status": status, "detail": detail}


def _mark_as_seen(answer: asyncio.Future[Ack]) -> None:
    """Keeps asyncio from logging the refusals that a sender left without reading."""
    if not answer.cancelled():
        answer.exception()
