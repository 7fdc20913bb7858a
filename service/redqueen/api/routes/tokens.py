from typing import Literal

from fastapi import APIRouter, Request
from pydantic import Field
from typing_extensions import TypedDict

from redqueen.api import openapi
from redqueen.api.bodies import read_model
from redqueen.api.parameters import BROADCASTER, BroadcasterId, OtherId, service_of
from redqueen.core.settings import Name, Strict
from redqueen.core.times import format_time
from redqueen.live.engine.broadcaster import Broadcaster
from redqueen.live.errors import Invalid, NotFound
from redqueen.store import tokens
from redqueen.store.records import Token

router = APIRouter(tags=["Tokens"])

MOST_TOKENS = 100


class Session(TypedDict):
    auth: Literal["none", "main", "broadcaster"]
    broadcaster: str | None
    public_url: str | None
    drafts: bool


class NewToken(Strict):
    name: Name | None = None
    drafts: bool = Field(False, description="Whether it may read, write and publish drafts")


class TokenView(TypedDict):
    id: str
    name: str | None
    created_at: str
    drafts: bool


class IssuedToken(TokenView):
    token: str


class TokenList(TypedDict):
    tokens: list[TokenView]


def _view(token: Token) -> TokenView:
    created_at = format_time(token.created_at)
    return TokenView(id=token.id, name=token.name, created_at=created_at, drafts=token.drafts)


@router.get("/v1/session")
async def get_session(request: Request) -> Session:
    """What this request's token gives access to."""
    state, store = request.state, service_of(request).store
    return Session(
        auth="broadcaster" if state.owner else "main" if state.has_token else "none",
        broadcaster=state.owner,
        public_url=state.public_url,
        drafts=not state.owner
        or await tokens.reaches_drafts(store, state.owner, state.owner_token),
    )


@router.post(
    BROADCASTER + "/tokens",
    status_code=201,
    openapi_extra=openapi.body(NewToken, {"Named": {"name": "phone"}}, required=False),
)
async def create_token(request: Request, id_: BroadcasterId) -> IssuedToken:
    """Make a token that reaches only this broadcaster. It is shown once."""
    new = await read_model(request, NewToken)

    async def issue(broadcaster: Broadcaster) -> IssuedToken:
        if len(await tokens.issued(broadcaster.transaction.partition, id_)) >= MOST_TOKENS:
            raise Invalid(f"tokens: at most {MOST_TOKENS} for a broadcaster; revoke one first")
        token, secret = tokens.issue(broadcaster.transaction, new.name, new.drafts)
        return {**_view(token), "token": secret}

    return await service_of(request).engine.call(id_, issue)


@router.get(BROADCASTER + "/tokens")
async def list_tokens(request: Request, id_: BroadcasterId) -> TokenList:
    service = service_of(request)
    await service.engine.read(id_)
    issued = await tokens.issued(service.store.partition(id_), id_)
    return TokenList(tokens=list(map(_view, issued)))


@router.delete(BROADCASTER + "/tokens/{token_id}", status_code=204)
async def revoke_token(request: Request, id_: BroadcasterId, token_id: OtherId) -> None:
    """Revoke a token, and close its sockets."""

    async def revoke(broadcaster: Broadcaster) -> None:
        transaction = broadcaster.transaction
        for token in await tokens.issued(transaction.partition, id_):
            if token.id == token_id:
                return tokens.revoke(transaction, token)
        raise NotFound(f"token_id: {id_!r} has no such token")

    await service_of(request).engine.change(id_, revoke)
