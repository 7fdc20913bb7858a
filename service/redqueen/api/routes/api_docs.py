"""Swagger UI at /docs. Its files are packaged, and every address is relative to the page.

So it needs no internet, and works under any sub-path that a proxy gives the service.
"""

from pathlib import Path

import fastapi_offline
from fastapi import APIRouter
from fastapi.openapi.docs import get_swagger_ui_html
from fastapi.responses import FileResponse, HTMLResponse

router = APIRouter(include_in_schema=False)

_FOLDER = Path(fastapi_offline.__file__).with_name("static")


@router.api_route("/docs", methods=["GET", "HEAD"])
async def api_docs() -> HTMLResponse:
    return get_swagger_ui_html(
        title="RedQueen API",
        openapi_url="openapi.json",
        swagger_js_url="static/swagger-ui-bundle.js",
        swagger_css_url="static/swagger-ui.css",
        swagger_favicon_url="static/icon.svg",
    )


@router.get("/static/swagger-ui-bundle.js")
async def swagger_script() -> FileResponse:
    return FileResponse(_FOLDER / "swagger-ui-bundle.js", media_type="text/javascript")


@router.get("/static/swagger-ui.css")
async def swagger_style() -> FileResponse:
    return FileResponse(_FOLDER / "swagger-ui.css", media_type="text/css")
