import asyncio
import base64
import binascii
from typing import Annotated, Any, Literal, Self, TypeVar

from fastapi import APIRouter, Path, Query, Request, Response
from pydantic import Field, PlainValidator, WithJsonSchema, model_validator
from starlette.requests import HTTPConnection
from typing_extensions import TypedDict

from redqueen.api import openapi
from redqueen.api.bodies import LARGE_BODY, SMALL_BODY, Id, Time, parse_model, read_body, read_model
from redqueen.api.parameters import (
    BROADCASTER,
    BroadcasterId,
    Cursor,
    Limit,
    OtherId,
    bad_cursor,
    cursor_after,
    id_before,
)
from redqueen.core.publishing import Card
from redqueen.core.settings import Strict
from redqueen.live.delivery.drafts import edits
from redqueen.live.delivery.drafts.desk import Desk, NewImage
from redqueen.live.delivery.drafts.queue import Queue
from redqueen.live.delivery.drafts.views import DraftView, draft_views
from redqueen.store.draft_records import Place, Status

router = APIRouter(tags=["Drafts"], prefix=BROADCASTER)

MOST_IMAGES = 4
_DRAFT = "/drafts/{draft}"
_EXAMPLES = {"Text": {"text": "The count is in. #election"}}


def desk_of(connection: HTTPConnection) -> Desk:
    desk: Desk = connection.scope["state"]["desk"]
    return desk


def _decode(data: object) -> bytes:
    """Base64 as programs write it: in lines, URL-safe, unpadded, or as a data: address."""
    if not isinstance(data, str):
        raise ValueError("an image is sent as base64 text")
    text = data.partition(",")[2] if data.startswith("data:") else data
    try:
        plain = text.encode("ascii").translate(bytes.maketrans(b"-_", b"+/"), b" \t\r\n=")
        return binascii.a2b_base64(plain + b"=" * (-len(plain) % 4), strict_mode=True)
    except ValueError:
        raise ValueError("not base64") from None


Text = Annotated[str, Field(max_length=10_000)]
Alt = Annotated[str, Field(max_length=2000)]
File = Annotated[
    bytes,
    PlainValidator(_decode),
    WithJsonSchema({"type": "string", "description": "A JPEG, PNG, WebP, GIF or AVIF in base64"}),
]


class Attachment(Strict):
    data: File
    alt: Alt | None = None


class AttachmentChange(Strict):
    data: File | None = None
    keep: int | None = Field(None, ge=0, description="The number of an image that the draft has")
    alt: Alt | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.data is None) == (self.keep is None):
            raise ValueError("give either data or keep")
        return self


class NewDraft(Strict):
    id: Id | None = Field(None, description="A repeated one makes no second draft")
    text: Text
    images: list[Attachment] | None = Field(None, max_length=MOST_IMAGES)
    not_before: Time | None = None
    publish_by: Time | None = None


class DraftChange(Strict):
    text: Text | None = None
    images: list[AttachmentChange] | None = Field(None, max_length=MOST_IMAGES)
    not_before: Time | None = None
    publish_by: Time | None = None
    position: int | None = Field(None, ge=0, description="Among the queued drafts, from 0")


class PreviewRequest(Strict):
    text: Text
    card: bool = Field(False, description="Fetch the first link's card too")


class DraftPage(TypedDict):
    drafts: list[DraftView]
    next_cursor: str | None


class Segment(TypedDict):
    text: str
    kind: Literal["text", "link", "mention", "tag"]
    target: str | None


class CardView(TypedDict):
    url: str
    title: str
    description: str
    image: str | None


class TextLimits(TypedDict):
    graphemes: int
    bytes: int


class Preview(TextLimits):
    limits: TextLimits
    fits: bool
    detail: str | None
    segments: list[Segment]
    card: CardView | None


Body = TypeVar("Body", NewDraft, DraftChange)


async def _read_with_images(request: Request, model: type[Body]) -> Body:
    body = await read_body(request, LARGE_BODY)
    if len(body) < SMALL_BODY:
        return parse_model(body, model)
    return await asyncio.to_thread(parse_model, body, model)


async def _view(request: Request, broadcaster: str, draft: str) -> DraftView:
    async def look(queue: Queue) -> DraftView:
        return (await draft_views(queue, [await edits.find(queue, draft)]))[0]

    return await desk_of(request).read(broadcaster, look)


@router.post(
    "/drafts",
    status_code=201,
    responses={200: {"model": DraftView, "description": "There is a draft with this id already"}},
    openapi_extra=openapi.body(NewDraft, _EXAMPLES),
)
async def add_draft(request: Request, response: Response, id_: BroadcasterId) -> DraftView:
    """Put a draft at the end of the queue."""
    new = await _read_with_images(request, NewDraft)
    fields = {"text": new.text, "not_before": new.not_before, "publish_by": new.publish_by}
    images = [NewImage(image.data, image.alt) for image in new.images or []]
    draft, is_new = await desk_of(request).add(id_, new.id, fields, images)
    response.status_code = 201 if is_new else 200
    return await _view(request, id_, draft.id)


@router.get("/drafts")
async def list_drafts(
    request: Request,
    id_: BroadcasterId,
    status: Status | None = None,
    limit: Limit = 1_000,
    cursor: Cursor = None,
    order: Annotated[
        Literal["oldest", "newest"], Query(description="`newest` reverses it")
    ] = "oldest",
) -> DraftPage:
    """Drafts in the queue's order. Published and failed ones keep their places."""

    async def look(queue: Queue) -> DraftPage:
        await queue.mark_posted_by_hand()
        book = await queue.book()
        index = book.index[:: 1 if order == "oldest" else -1]
        rows = [
            row
            for row in range(_first_row(cursor, index), len(index))
            if status in (None, index[row].status)
        ]
        drafts = await book.at([index[row] for row in rows[:limit]])
        rest = f"{rows[limit]} {index[rows[limit]].id}" if len(rows) > limit else None
        return DraftPage(drafts=await draft_views(queue, drafts), next_cursor=cursor_after(rest))

    return await desk_of(request).read(id_, look)


def _first_row(cursor: str | None, index: list[Place]) -> int:
    """A cursor names the next page's first draft, and its row in case that draft is removed."""
    if not cursor:
        return 0
    old_row, _, id_ = id_before(cursor).partition(" ")
    if not (old_row.isascii() and old_row.isdecimal()):
        raise bad_cursor()
    return next((row for row, place in enumerate(index) if place.id == id_), int(old_row))


@router.get(_DRAFT)
async def get_draft(request: Request, id_: BroadcasterId, draft: OtherId) -> DraftView:
    return await _view(request, id_, draft)


@router.patch(_DRAFT, openapi_extra=openapi.body(DraftChange, {}))
async def change_draft(request: Request, id_: BroadcasterId, draft: OtherId) -> DraftView:
    """Edit or move a draft. A failed one returns to the queue."""
    change = await _read_with_images(request, DraftChange)
    times = change.model_fields_set & {"not_before", "publish_by"}
    fields: dict[str, Any] = {name: getattr(change, name) for name in times}
    if change.text is not None:
        fields["text"] = change.text
    images = [
        NewImage(image.data or b"" if image.keep is None else image.keep, image.alt)
        for image in change.images or []
    ]
    replaced = images if "images" in change.model_fields_set else None
    await desk_of(request).edit(id_, draft, fields, replaced, change.position)
    return await _view(request, id_, draft)


@router.delete(_DRAFT, status_code=204)
async def remove_draft(request: Request, id_: BroadcasterId, draft: OtherId) -> None:
    """Remove a draft. A published one stays on the network."""
    await desk_of(request).change(id_, lambda queue: edits.remove(queue, draft))


@router.post(_DRAFT + "/publish")
async def publish_draft(request: Request, id_: BroadcasterId, draft: OtherId) -> DraftView:
    """Publish a draft now, or try a failed one again. The answer does not wait for the network."""
    desk = desk_of(request)
    await desk.change(id_, lambda queue: edits.publish_now(queue, desk.networks, draft))
    return await _view(request, id_, draft)


@router.get(
    _DRAFT + "/images/{number}",
    response_class=Response,
    responses={200: {"content": {"image/jpeg": {}, "image/png": {}}}},
)
async def get_draft_image(
    request: Request,
    id_: BroadcasterId,
    draft: OtherId,
    number: Annotated[int, Path(ge=0)],
    thumbnail: bool = False,
) -> Response:
    """An image as it will be published, or at most 320 pixels long."""
    picture = await desk_of(request).picture(id_, draft, number, small=thumbnail)
    headers = {"X-Content-Type-Options": "nosniff", "Cache-Control": "no-store"}
    return Response(picture.data, media_type=picture.media_type, headers=headers)


@router.post("/draft-preview", openapi_extra=openapi.body(PreviewRequest, _EXAMPLES))
async def preview_draft(request: Request, id_: BroadcasterId) -> Preview:
    """How a text would look on Bluesky. Nothing is stored."""
    desk, asked = desk_of(request), await read_model(request, PreviewRequest)
    await desk.service.engine.read(id_)
    network, text = desk.networks["bluesky"], asked.text
    segments, done = [], 0
    for start, end, kind, target in network.spans(text):
        segments.append(Segment(text=text[done:start], kind="text", target=None))
        segments.append(Segment(text=text[start:end], kind=kind, target=target))
        done = end
    segments.append(Segment(text=text[done:], kind="text", target=None))
    cause, card = (
        edits.misfit(text, network),
        await desk.card(network, text) if asked.card else None,
    )
    return Preview(
        graphemes=edits.count_graphemes(text),
        bytes=len(text.encode()),
        limits=TextLimits(graphemes=network.most_graphemes, bytes=network.most_bytes),
        fits=cause is None,
        detail=cause and f"The text is {cause}.",
        segments=[segment for segment in segments if segment["text"]],
        card=_card_view(card) if card else None,
    )


def _card_view(card: Card) -> CardView:
    image = None
    if picture := card.picture:
        image = f"data:{picture.media_type};base64,{base64.b64encode(picture.data).decode()}"
    return CardView(url=card.url, title=card.title, description=card.description, image=image)
