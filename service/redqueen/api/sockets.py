"""What both WebSockets share: two halves that end together, and a bound on every send."""

import asyncio
import contextlib
import logging
from collections.abc import Coroutine, Mapping
from typing import Any

import msgspec
from starlette.websockets import WebSocket, WebSocketDisconnect
from uvicorn.protocols.websockets.websockets_sansio_impl import WebSocketsSansIOProtocol
from websockets.frames import Frame

from redqueen.api.problems import close, explain
from redqueen.live.errors import Overloaded

log = logging.getLogger(__name__)

SEND_SECONDS = 10.0


class BytesOnly(WebSocketsSansIOProtocol):
    """Hands on text frames undecoded. One emoji would make a whole frame four times its size."""

    def handle_text(self, event: Frame) -> None:
        self.handle_bytes(event)


async def send_frame(socket: WebSocket, frame: Mapping[str, Any]) -> None:
    text = msgspec.json.encode(frame, enc_hook=lambda model: model.model_dump()).decode()
    try:
        async with asyncio.timeout(SEND_SECONDS):
            await socket.send_text(text)
    except TimeoutError:
        log.warning("Dropped a WebSocket that was read too slowly")
        raise Overloaded("you are reading too slowly; reconnect and resume") from None
    except RuntimeError:  # the server has closed it: a failed ping, or a shutdown
        raise WebSocketDisconnect from None


async def run_until_one_ends(socket: WebSocket, *halves: Coroutine[Any, Any, None]) -> None:
    tasks = [asyncio.create_task(half) for half in halves]
    try:
        await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for task in tasks:
            task.cancel()
        results = await asyncio.gather(*tasks, return_exceptions=True)
    for error in results:
        if isinstance(error, Exception) and not isinstance(error, WebSocketDisconnect):
            # A stalled reader gets the close frame only if it starts reading again soon.
            with contextlib.suppress(TimeoutError, RuntimeError, WebSocketDisconnect):
                async with asyncio.timeout(SEND_SECONDS):
                    await close(socket, *explain(error))
            return
