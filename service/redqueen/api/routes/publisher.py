from typing import Literal

from fastapi import APIRouter, Request
from pydantic import Field
from typing_extensions import TypedDict

from redqueen.api import openapi
from redqueen.api.bodies import read_model
from redqueen.api.parameters import BROADCASTER, BroadcasterId
from redqueen.api.routes.drafts import desk_of
from redqueen.core.settings import Strict
from redqueen.core.times import format_time
from redqueen.core.zones import DAY
from redqueen.live.delivery.drafts import edits
from redqueen.live.delivery.drafts.desk import LockedOut

router = APIRouter(tags=["Drafts"], prefix=BROADCASTER + "/publisher")


class NewPublisher(Strict):
    network: Literal["bluesky"]
    identifier: str = Field(min_length=1, max_length=320, description="A handle, DID or email")
    app_password: str = Field(min_length=1, max_length=256)
    service: str | None = Field(
        None, max_length=2000, description="The account's server (PDS); looked up by default"
    )
    min_gap: float = Field(
        600.0, ge=0, le=3650 * DAY, description="The least seconds between automatic posts"
    )


class PublisherView(TypedDict):
    network: str
    identifier: str
    account: str
    handle: str
    service: str
    min_gap: float
    status: Literal["ready", "needs_login", "failing"]
    detail: str | None
    connected_at: str


class ConnectedPublisher(PublisherView):
    unfit: list[str]


@router.put("", openapi_extra=openapi.body(NewPublisher, {}))
async def connect_publisher(request: Request, id_: BroadcasterId) -> ConnectedPublisher:
    """Have the service publish the drafts. The login is tried first, and never shown again."""
    new = await read_model(request, NewPublisher)
    unfit = await desk_of(request).connect(
        id_,
        network=new.network,
        identifier=new.identifier,
        password=new.app_password.strip() or new.app_password,
        service=new.service,
        min_gap=new.min_gap,
    )
    return {**await get_publisher(request, id_), "unfit": unfit}


@router.get("")
async def get_publisher(request: Request, id_: BroadcasterId) -> PublisherView:
    desk = desk_of(request)
    if not (publisher := (await desk.service.engine.read(id_)).state.drafts.publisher):
        raise edits.no_publisher()
    needs_login, trouble = publisher.needs_login, publisher.trouble
    try:
        await desk.login(id_)
    except LockedOut as error:
        needs_login, trouble = True, str(error)
    return PublisherView(
        network=publisher.network,
        identifier=publisher.identifier,
        account=publisher.account,
        handle=publisher.handle,
        service=publisher.service,
        min_gap=publisher.min_gap,
        status="needs_login" if needs_login else "failing" if trouble else "ready",
        detail=trouble,
        connected_at=format_time(publisher.connected_at),
    )


@router.delete("", status_code=204)
async def disconnect_publisher(request: Request, id_: BroadcasterId) -> None:
    """Forget the login. The drafts stay."""
    await desk_of(request).change(id_, edits.disconnect)
