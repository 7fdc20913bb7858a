from pathlib import Path

from fastapi import APIRouter
from fastapi.responses import FileResponse
from starlette.exceptions import HTTPException

router = APIRouter(include_in_schema=False)

_FOLDER = Path(__file__).parents[2] / "dashboard"
# The wheel carries the JavaScript client in the folder above; a checkout has it in its own.
_CLIENT_IN_CHECKOUT = Path(__file__).parents[3].parent / "clients" / "js" / "redqueen.js"
_TYPES = {
    ".html": "text/html",
    ".js": "text/javascript",
    ".css": "text/css",
    ".svg": "image/svg+xml",
}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-cache",
}


@router.api_route("/", methods=["GET", "HEAD"])
async def index() -> FileResponse:
    return await static_file("index.html")


@router.api_route("/static/{name}", methods=["GET", "HEAD"])
async def static_file(name: str) -> FileResponse:
    for file in (*_FOLDER.iterdir(), _CLIENT_IN_CHECKOUT):
        if file.name == name and file.is_file():
            return FileResponse(file, headers=_HEADERS, media_type=_TYPES.get(file.suffix))
    raise HTTPException(404, "path: no such file")
