from collections import Counter

from fastapi import APIRouter, Request
from fastapi.responses import PlainTextResponse
from starlette.exceptions import HTTPException
from typing_extensions import TypedDict

from redqueen.api.parameters import service_of
from redqueen.live import metrics
from redqueen.live.loops import all_of
from redqueen.store import notices
from redqueen.store.connection import Unavailable

router = APIRouter(tags=["Running"])


class Health(TypedDict):
    status: str


@router.head("/healthz", include_in_schema=False)
@router.get("/healthz")
async def alive() -> Health:
    """The process answers."""
    return Health(status="ok")


@router.head("/readyz", include_in_schema=False)
@router.get("/readyz")
async def ready(request: Request) -> Health:
    """Redis would take a write, and no timer is overdue."""
    if trouble := await service_of(request).trouble():
        raise HTTPException(503, trouble)
    return Health(status="ok")


@router.head("/metrics", include_in_schema=False)
@router.get("/metrics", response_class=PlainTextResponse)
async def prometheus_metrics(request: Request) -> PlainTextResponse:
    service, standing = service_of(request), Counter[str]()
    try:
        overdue_by = await service.overdue_by()
        for counts in await all_of(map(notices.count_standing, service.store.partitions)):
            standing.update(counts)
    except Unavailable:
        overdue_by = None
    return PlainTextResponse(
        metrics.exposition(overdue_by, standing), media_type="text/plain; version=0.0.4"
    )
