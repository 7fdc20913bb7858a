"""Every error as an RFC 9457 problem document, or as a WebSocket's close code."""

import logging
from collections.abc import Mapping
from http import HTTPStatus

from fastapi import FastAPI
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, HTTPConnection
from starlette.responses import JSONResponse, Response
from starlette.websockets import WebSocket
from typing_extensions import TypedDict

from redqueen.core.settings import describe_faults
from redqueen.live.errors import Refusal
from redqueen.live.loops import log_seldom
from redqueen.store.connection import Unavailable

log = logging.getLogger(__name__)

MEDIA_TYPE = "application/problem+json"
SUBPROTOCOL = "redqueen"
TRY_AGAIN_LATER = 1013


class Problem(TypedDict):
    type: str
    title: str
    status: int
    detail: str


def problem(status: int, detail: str, headers: Mapping[str, str] | None = None) -> Response:
    sent = dict(headers or {})
    if status in (429, 503):
        sent["Retry-After"] = "1"
    if status == 401:
        sent["WWW-Authenticate"] = "Bearer"
    title = HTTPStatus(status).phrase
    document = Problem(type="about:blank", title=title, status=status, detail=detail)
    return JSONResponse(document, status, sent, MEDIA_TYPE)


def explain(error: Exception) -> tuple[int, str]:
    if isinstance(error, Refusal):
        return error.status, str(error)
    if isinstance(error, Unavailable):
        log_seldom("A request", error)
        return 503, f"Redis is unavailable, so try again ({error})"
    if isinstance(error, HTTPException):
        return error.status_code, error.detail
    if isinstance(error, RequestValidationError):
        return 422, describe_faults([f | {"loc": f["loc"][1:]} for f in error.errors()])
    if isinstance(error, ClientDisconnect):
        return 400, "body: the connection closed before its end"
    log.error("A request failed", exc_info=error)
    return 500, "an error in the service, which has been logged"


async def accept(socket: WebSocket) -> None:
    await socket.accept(SUBPROTOCOL if SUBPROTOCOL in socket.scope["subprotocols"] else None)


async def close(socket: WebSocket, status: int, detail: str) -> None:
    code = TRY_AGAIN_LATER if status == 429 or status >= 500 else 4000 + status
    await socket.close(code, detail.encode()[:120].decode(errors="ignore"))


async def refuse(socket: WebSocket, status: int, detail: str) -> None:
    """Refuse a handshake. A browser cannot see its status, so it is given a close code."""
    if SUBPROTOCOL in socket.scope["subprotocols"]:
        await accept(socket)
        await close(socket, status, detail)
    else:
        await socket.send_denial_response(problem(status, detail))


async def _answer(connection: HTTPConnection, error: Exception) -> Response:
    headers = error.headers if isinstance(error, HTTPException) else None
    return problem(*explain(error), headers)


def answer_errors_as_problems(app: FastAPI) -> None:
    kinds = (Refusal, Unavailable, HTTPException, RequestValidationError, ClientDisconnect)
    for kind in (*kinds, Exception):
        app.add_exception_handler(kind, _answer)
