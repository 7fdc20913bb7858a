import secrets

from fastapi import APIRouter, Request
from pydantic import Field
from typing_extensions import TypedDict

from redqueen.api import openapi
from redqueen.api.bodies import read_model
from redqueen.api.parameters import BROADCASTER, BroadcasterId, OtherId, service_of
from redqueen.core.settings import Strict
from redqueen.core.times import format_time
from redqueen.live.delivery.notices import set_webhook_trouble
from redqueen.live.delivery.webhook_formats import new_secret
from redqueen.live.delivery.webhooks import no_webhook
from redqueen.live.engine.broadcaster import Broadcaster
from redqueen.live.errors import Invalid
from redqueen.store import webhooks
from redqueen.store.records import Attempt, State, Webhook, WebhookEvent, WebhookFormat

router = APIRouter(tags=["Webhooks"], prefix=BROADCASTER + "/webhooks")

MOST_WEBHOOKS = 20
_EXAMPLES = {"Signed JSON": {"url": "https://hooks.example/redqueen"}}


class NewWebhook(Strict):
    url: str = Field(max_length=2000)
    format: WebhookFormat = "standard"
    events: list[WebhookEvent] | None = Field(
        None,
        min_length=1,
        max_length=20,
        description="By default only `post_now` for `standard`, and all for the other formats",
    )


class WebhookView(TypedDict):
    id: str
    url: str
    format: WebhookFormat
    events: list[WebhookEvent]
    created_at: str
    failing: str | None
    disabled: bool


class CreatedWebhook(WebhookView):
    secret: str


class WebhookList(TypedDict):
    webhooks: list[WebhookView]


class AttemptView(TypedDict):
    at: str
    alert: str
    ok: bool
    status: int | None
    error: str | None


class AttemptList(TypedDict):
    attempts: list[AttemptView]


def _view(webhook: Webhook, state: State) -> WebhookView:
    trouble = state.webhook_trouble.get(webhook.id)
    return WebhookView(
        id=webhook.id,
        url=webhook.url,
        format=webhook.format,
        events=webhooks.events_of(webhook),
        created_at=format_time(webhook.created_at),
        failing=trouble.detail if trouble else None,
        disabled=bool(trouble and trouble.kind == "gone"),
    )


def _attempt_view(attempt: Attempt) -> AttemptView:
    return AttemptView(
        at=format_time(attempt.at),
        alert=attempt.alert,
        ok=not attempt.error,
        status=attempt.status,
        error=attempt.error,
    )


def _check_exists(broadcaster: Broadcaster, webhook: str) -> None:
    if webhook not in broadcaster.state.webhooks:
        raise no_webhook(webhook)


@router.post("", status_code=201, openapi_extra=openapi.body(NewWebhook, _EXAMPLES))
async def create_webhook(request: Request, id_: BroadcasterId) -> CreatedWebhook:
    """Have every alert sent to a URL, signed as Standard Webhooks. The secret is shown once."""
    service, new = service_of(request), await read_model(request, NewWebhook)
    await service.engine.read(id_)
    await service.courier.sender.check(new.url)

    async def add(broadcaster: Broadcaster) -> CreatedWebhook:
        if len(broadcaster.state.webhooks) >= MOST_WEBHOOKS:
            raise Invalid(f"webhooks: at most {MOST_WEBHOOKS} for a broadcaster; delete one first")
        webhook = Webhook(secrets.token_hex(8), new.url, new.format, new_secret(), broadcaster.now)
        webhook.events = new.events and list(dict.fromkeys(new.events))
        broadcaster.state.webhooks.append(webhook.id)
        webhooks.add(broadcaster.transaction, webhook)
        return {**_view(webhook, broadcaster.state), "secret": webhook.secret}

    return await service.engine.call(id_, add)


@router.get("")
async def list_webhooks(request: Request, id_: BroadcasterId) -> WebhookList:
    service = service_of(request)
    state = (await service.engine.read(id_)).state
    registered = await webhooks.registered(service.store.partition(id_), id_)
    return WebhookList(webhooks=[_view(webhook, state) for webhook in registered])


@router.delete("/{webhook}", status_code=204)
async def delete_webhook(request: Request, id_: BroadcasterId, webhook: OtherId) -> None:
    def remove(broadcaster: Broadcaster) -> None:
        _check_exists(broadcaster, webhook)
        broadcaster.state.webhooks.remove(webhook)
        webhooks.remove(broadcaster.transaction, webhook)
        set_webhook_trouble(broadcaster, webhook, None)

    service = service_of(request)
    await service.engine.change(id_, remove)
    await webhooks.drop_deliveries(service.store.partition(id_), webhook)


@router.post("/{webhook}/test")
async def send_test(request: Request, id_: BroadcasterId, webhook: OtherId) -> AttemptView:
    """Send one message of the type `test`, and say how it went. Success ends a disabling."""
    service = service_of(request)
    await service.engine.read(id_)
    return _attempt_view(await service.courier.send_test(id_, webhook))


@router.get("/{webhook}/attempts")
async def list_attempts(request: Request, id_: BroadcasterId, webhook: OtherId) -> AttemptList:
    """The latest 50 attempts, newest first."""
    service = service_of(request)
    _check_exists(await service.engine.read(id_), webhook)
    attempts = await webhooks.attempts(service.store.partition(id_), id_, webhook)
    return AttemptList(attempts=list(map(_attempt_view, attempts)))
