from pathlib import Path

from fastapi import APIRouter
from fastapi.responses import FileResponse, HTMLResponse
from starlette.exceptions import HTTPException

router = APIRouter(include_in_schema=False)

_FOLDER = Path(__file__).parents[2] / "dashboard"
# The wheel carries the JavaScript client in the folder above; a checkout has it in its own.
_CLIENT_IN_CHECKOUT = Path(__file__).parents[3].parent / "clients" / "js" / "redqueen.js"
_TYPES = {".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
_FILES = {"redqueen.js": _CLIENT_IN_CHECKOUT} | {
    file.relative_to(_FOLDER).as_posix(): file
    for file in _FOLDER.rglob("*")
    if file.suffix in _TYPES
}
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; img-src 'self' data: blob:; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-cache",
}


@router.api_route("/", methods=["GET", "HEAD"])
def index() -> HTMLResponse:
    """The page, with the markup that each folder keeps beside its scripts."""
    templates = "".join(file.read_text("utf-8") for file in _FOLDER.glob("*/templates.html"))
    page = (_FOLDER / "index.html").read_text("utf-8").replace("<!-- templates -->", templates)
    return HTMLResponse(page, headers=_HEADERS)


@router.api_route("/static/{name:path}", methods=["GET", "HEAD"])
async def static_file(name: str) -> FileResponse:
    if not (file := _FILES.get(name)):
        raise HTTPException(404, "path: no such file")
    return FileResponse(file, headers=_HEADERS, media_type=_TYPES[file.suffix])
