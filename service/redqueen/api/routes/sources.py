from collections.abc import Mapping
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query, Request, Response
from pydantic import Field, ValidationError
from starlette.exceptions import HTTPException
from typing_extensions import TypedDict

from redqueen.api import openapi
from redqueen.api.bodies import read_model
from redqueen.api.parameters import (
    BROADCASTER,
    BroadcasterId,
    Cursor,
    Limit,
    cursor_after,
    id_before,
    service_of,
)
from redqueen.core.settings import Settings, Strict, describe_error
from redqueen.core.sources import MOST_FOLLOWS, SAMPLE_SIZE, USUAL_FOLLOWS, Found, SourceError
from redqueen.live.errors import Invalid
from redqueen.live.ingest.sources import Sources, SourceView, set_handle

router = APIRouter(tags=["Sources"])

_EXAMPLE = {"network": "bluesky", "account": "@alice.example", "settings": {"posts_per_day": 4}}
_LONGEST_ACCOUNT = 2_000


class NewSource(Strict):
    network: Literal["bluesky"]
    account: str = Field(
        max_length=_LONGEST_ACCOUNT, description="A handle, a DID, or a link to the profile"
    )
    settings: dict[str, Any] | None = Field(None, description="Those not given stay as they are")
    max_followers: int | None = Field(
        None, ge=1, le=2**31, description=f"The size of the sample; {SAMPLE_SIZE} at first"
    )
    max_follows: int | None = Field(
        None,
        ge=1,
        le=MOST_FOLLOWS,
        description=f"Followers who follow more accounts are left out; {USUAL_FOLLOWS:,} at first",
    )


class NewHandle(Strict):
    handle: str = Field(max_length=256, pattern=r"^[a-z0-9._:%-]+$")


class SourcePage(TypedDict):
    sources: list[SourceView]
    next_cursor: str | None


class AccountView(TypedDict):
    id: str
    handle: str
    followers: int | None


def _sources(request: Request) -> Sources:
    found: Sources = request.state.sources
    return found


async def _find(request: Request, account: str) -> Found:
    try:
        return await _sources(request).find(account)
    except SourceError as error:
        if error.problem == "unreachable":
            raise HTTPException(502, f"network: Bluesky cannot be reached. {error}") from None
        raise Invalid(f"account: {error}") from None


@router.post(
    "/v1/sources", status_code=201, openapi_extra=openapi.body(NewSource, {"Bluesky": _EXAMPLE})
)
async def add_source(request: Request, response: Response) -> SourceView:
    """Watch an account from now on. Repeating this changes only what is given, and answers 200."""
    new = await read_model(request, NewSource)

    def changed(settings: Settings) -> Settings:
        try:
            return settings.changed(new.settings or {})
        except ValidationError as error:
            raise Invalid(describe_error(error, "settings")) from None

    changed(Settings.model_validate({}))  # before the network is asked
    limits = new.model_dump(include={"max_followers", "max_follows"}, exclude_none=True)
    source, is_new = await _sources(request).add(await _find(request, new.account), changed, limits)
    response.status_code = 201 if is_new else 200
    return source


@router.get("/v1/sources")
async def list_sources(request: Request, limit: Limit = 100, cursor: Cursor = None) -> SourcePage:
    """The watched accounts, in the order of their ids."""
    page, last = await _sources(request).page(id_before(cursor), limit)
    return SourcePage(sources=page, next_cursor=cursor_after(last))


@router.get("/v1/sources/lookup")
async def look_up_account(
    request: Request,
    network: Literal["bluesky"],
    account: Annotated[str, Query(max_length=_LONGEST_ACCOUNT)],
) -> AccountView:
    """Check that an account can be watched, and change nothing."""
    found = await _find(request, account)
    return AccountView(id=found.id, handle=found.handle, followers=found.followers)


@router.get("/v1/sources/networks")
async def list_networks(request: Request) -> dict[str, Mapping[str, Any]]:
    """The addresses at which the service reaches each network."""
    connector = _sources(request).connector
    return {connector.network: connector.options}


@router.get("/v1/sources/{id}")
async def get_source(request: Request, id_: BroadcasterId) -> SourceView:
    return await _sources(request).one(id_)


@router.delete("/v1/sources/{id}", status_code=204)
async def remove_source(request: Request, id_: BroadcasterId) -> None:
    """Stop watching. The broadcaster stays, and its alerts no longer wait for a feed."""
    await _sources(request).remove(id_)


@router.put(
    BROADCASTER + "/handle",
    status_code=204,
    openapi_extra=openapi.body(NewHandle, {"A handle": {"handle": "alice.example"}}),
)
async def put_handle(request: Request, id_: BroadcasterId) -> None:
    """For a connector outside the service: let a handle stand for this id in paths."""
    handle = (await read_model(request, NewHandle)).handle
    await service_of(request).engine.change(id_, lambda each: set_handle(each, handle), grows=True)
