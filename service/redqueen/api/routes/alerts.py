import asyncio
import contextlib
from typing import Annotated, Literal

from fastapi import APIRouter, Query, Request, WebSocket
from starlette.exceptions import HTTPException
from typing_extensions import TypedDict

from redqueen.api.parameters import (
    BROADCASTER,
    BroadcasterId,
    Cursor,
    Limit,
    OtherId,
    bad_cursor,
    service_of,
)
from redqueen.api.problems import accept, explain, refuse
from redqueen.api.sockets import run_until_one_ends, send_frame
from redqueen.live.cursors import AlertCursor
from redqueen.live.engine.alerts import skip
from redqueen.live.engine.broadcaster import Broadcaster
from redqueen.live.errors import NotFound, Refusal
from redqueen.live.views import AlertView, alert_view
from redqueen.store import alerts, records, tokens
from redqueen.store.connection import Unavailable

router = APIRouter(tags=["Alerts"], prefix=BROADCASTER + "/alerts")


class AlertPage(TypedDict):
    alerts: list[AlertView]
    next_cursor: str | None


@router.get("")
async def list_alerts(
    request: Request,
    id_: BroadcasterId,
    limit: Limit = 1_000,
    cursor: Cursor = None,
    after: Annotated[str | None, Query(description="An alert's id; the same as `cursor`")] = None,
    order: Literal["oldest", "newest"] = "oldest",
) -> AlertPage:
    """Alerts with their outcomes. A WebSocket at the same path pushes them as they fire."""
    broadcaster = await service_of(request).engine.read(id_)
    state, partition = broadcaster.state, broadcaster.transaction.partition
    first, last = alerts.oldest_kept(state), state.alerts
    if cursor := cursor or after:
        given = AlertCursor.parse(cursor)
        if given.epoch != state.epoch:
            raise bad_cursor()
        if order == "oldest":
            first = max(first, await given.last_shared(partition, id_, state) + 1)
        else:
            last = min(last, given.number - 1)
    numbers = range(first, last + 1)[:: 1 if order == "oldest" else -1]
    _, found = await alerts.read_alerts(partition, id_, numbers[:limit])
    return AlertPage(
        alerts=[alert_view(id_, state, alert) for alert in found],
        next_cursor=str(AlertCursor.of(state, found[-1]))
        if found and len(numbers) > limit
        else None,
    )


@router.post("/{alert}/skip")
async def skip_alert(request: Request, id_: BroadcasterId, alert: OtherId) -> AlertView:
    """Decline an open alert. Skipping it again does no harm."""
    given = AlertCursor.parse(alert)

    async def decline(broadcaster: Broadcaster) -> AlertView:
        state = broadcaster.state
        (stored,) = await broadcaster.transaction.read_fields("alerts", [given.number])
        if not stored or AlertCursor.of(state, found := records.decode_alert(stored)) != given:
            raise NotFound(f"alert: {id_!r} has no alert {alert!r}")
        return alert_view(id_, state, skip(broadcaster, found))

    return await service_of(request).engine.call(id_, decline)


@router.websocket("")
async def alert_socket(
    socket: WebSocket,
    id_: BroadcasterId,
    after: str | None = None,
    heartbeat: Annotated[float | None, Query(ge=1, le=300)] = None,
) -> None:
    service = service_of(socket)
    token = socket.state.owner_token

    async def check_token() -> None:
        if token and await tokens.owner(service.store, token) != id_:
            raise HTTPException(401, "Authorization: the token was revoked")

    async def push() -> None:
        for frame in opening:
            await send_frame(socket, frame)
        async for batch in frames:
            await check_token()
            for frame in batch:
                await send_frame(socket, frame)

    async def watch() -> None:
        while True:
            try:
                async with asyncio.timeout(heartbeat):
                    if (await socket.receive())["type"] == "websocket.disconnect":
                        return
            except TimeoutError:
                await send_frame(socket, {"type": "heartbeat"})

    async with contextlib.aclosing(service.subscriptions.frames(id_, after or None)) as frames:
        try:
            opening = await anext(frames)
            await check_token()  # it may have been revoked before the subscription began
        except (Refusal, Unavailable, HTTPException) as error:
            return await refuse(socket, *explain(error))
        await accept(socket)
        return await run_until_one_ends(socket, push(), watch())
