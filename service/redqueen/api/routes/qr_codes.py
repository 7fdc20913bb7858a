import io
from typing import Annotated

import httpx
import segno
from fastapi import APIRouter, Query, Request, Response

from redqueen.api.parameters import BROADCASTER, BroadcasterId, OtherId, service_of
from redqueen.live.delivery.webhooks import no_webhook
from redqueen.live.errors import Invalid
from redqueen.store import webhooks

router = APIRouter(tags=["Webhooks"], prefix=BROADCASTER + "/webhooks")


class Svg(Response):
    media_type = "image/svg+xml"


@router.get("/{webhook}/qr", response_class=Svg)
async def get_qr_code(
    request: Request,
    id_: BroadcasterId,
    webhook: OtherId,
    app: Annotated[bool, Query(description="An ntfy:// link, for the Android app")] = False,
) -> Svg:
    """A QR code that opens an ntfy webhook's topic on a phone."""
    service = service_of(request)
    await service.engine.read(id_)
    registered = await webhooks.registered(service.store.partition(id_), id_)
    if not (found := next((each for each in registered if each.id == webhook), None)):
        raise no_webhook(webhook)
    if found.format != "ntfy":
        raise Invalid(f"webhook: only an ntfy topic has a QR code, and this is {found.format}")
    # A password, in the address or its query, is for sending. The phone signs in by itself.
    topic = httpx.URL(found.url).copy_with(userinfo=b"", query=None, fragment=None)
    if app:
        query = b"secure=false" if topic.scheme == "http" else None
        topic = topic.copy_with(scheme="ntfy", query=query)
    try:
        code = segno.make_qr(str(topic))
    except segno.DataOverflowError:
        raise Invalid("webhook: its address is too long for a QR code") from None
    image = io.BytesIO()
    code.save(image, kind="svg", scale=6, light="#fff", xmldecl=False)
    return Svg(image.getvalue(), headers={"Cache-Control": "no-store"})
