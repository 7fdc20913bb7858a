"""The "I posted" and "Skip" links of a phone alert. A signature stands in for the token."""

from html import escape
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import HTMLResponse, JSONResponse
from starlette.exceptions import HTTPException

from redqueen.api.parameters import service_of
from redqueen.api.problems import explain, problem
from redqueen.live.delivery.signed_links import LABELS, Answer, SignedLink, dashboard_url
from redqueen.live.engine.alerts import skip
from redqueen.live.engine.broadcaster import Broadcaster
from redqueen.live.errors import NotFound, Refusal, WrongState
from redqueen.live.ingest.events import MADE_UP
from redqueen.live.service import Service
from redqueen.live.views import alert_view
from redqueen.store import webhooks
from redqueen.store.connection import Unavailable
from redqueen.store.log import UNDATED
from redqueen.store.records import Alert, Outcome

router = APIRouter(include_in_schema=False)

_OUTCOMES: dict[Answer, Outcome] = {"posted": "posted", "skip": "skipped"}
_QUESTIONS = {"posted": "Did you post?", "skip": "Skip this alert?"}
_DONE = {"posted": "Your post is noted.", "skip": "This alert is skipped."}
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; style-src 'unsafe-inline'; form-action 'self'; frame-ancestors 'none'"
    ),
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
    "Access-Control-Allow-Origin": "*",  # ntfy's web app presses a button from its own origin
}
_PAGE = """\
<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>RedQueen</title>
<style>
  :root {{ color-scheme: light dark; font: 1.125rem/1.5 system-ui, sans-serif; }}
  main {{ max-width: 24rem; margin: 15vh auto; padding: 0 1rem; overflow-wrap: anywhere; }}
  h1 {{ font-size: 1.4rem; line-height: 1.3; }}
  button {{ width: 100%; padding: .8rem; border: 0; border-radius: .6rem; font: inherit;
    font-weight: 600; color: #fff; background: #c2233f; cursor: pointer; }}
</style>
<main>{content}</main>
</html>
"""


@router.api_route("/links/{webhook}/{alert}/{answer}/{signature}", methods=["GET", "HEAD", "POST"])
async def follow_link(
    request: Request,
    webhook: str,
    alert: str,
    answer: Answer,
    signature: str,
    broadcaster: Annotated[str, Query(alias="b", max_length=256)],
) -> Response:
    """Only a POST answers the alert, since chat apps and mail scanners open links unasked."""
    service, link = service_of(request), SignedLink(broadcaster, webhook, alert, answer)
    is_post = request.method == "POST"
    wants_page = not is_post or "text/html" in request.headers.get("accept", "")
    try:
        await _check_signature(service, link, signature)
        current = await (_answer(service, link) if is_post else service.engine.read(broadcaster))
        is_open = _alert_of(link, current).outcome == "open"
    except (Refusal, HTTPException, Unavailable) as error:
        status, detail = explain(error)
        if not wants_page:
            return problem(status, detail, _HEADERS)
        sentence = detail.partition(": ")[2] if status < 500 else "the service is busy; try again"
        return _page(request, link, f"{sentence[0].upper()}{sentence[1:]}.", status=status)
    if not wants_page:
        return JSONResponse({"alert": alert, "outcome": _OUTCOMES[answer]}, headers=_HEADERS)
    content = f"<p>{escape(current.settings.name or broadcaster)}</p>"
    if is_open:
        content += f'<form method="post"><button>{LABELS[answer]}</button></form>'
    return _page(request, link, (_QUESTIONS if is_open else _DONE)[answer], content)


async def _check_signature(service: Service, link: SignedLink, signature: str) -> None:
    partition = service.store.partition(link.broadcaster)
    for webhook in await webhooks.registered(partition, link.broadcaster):
        if webhook.id == link.webhook and link.is_signed(webhook.secret, signature):
            return
    raise HTTPException(403, "link: this link is not valid, or its phone alert has been removed")


def _alert_of(link: SignedLink, broadcaster: Broadcaster) -> Alert:
    """The link's alert, if it is open or was answered as the link would answer it."""
    alert = broadcaster.state.last_alert
    if not alert:
        raise NotFound("alert: this alert is no longer known")
    if alert_view(broadcaster.id, broadcaster.state, alert)["id"] != link.alert:
        raise WrongState("alert: a newer alert has come since this one, so nothing was changed")
    if alert.outcome not in ("open", _OUTCOMES[link.answer]):
        ended = {"posted": "was answered by a post", "skipped": "was skipped"}
        how = ended.get(alert.outcome, "has expired")
        raise WrongState(f"alert: this alert {how}, so nothing was changed")
    return alert


async def _answer(service: Service, link: SignedLink) -> Broadcaster:
    if link.answer == "skip":
        return await service.engine.change(
            link.broadcaster, lambda each: skip(each, _alert_of(link, each))
        )
    current = await service.engine.read(link.broadcaster)
    if _alert_of(link, current).outcome != "open":
        return current
    return await service.report_post(link.broadcaster, MADE_UP + link.alert, UNDATED)


def _page(
    request: Request, link: SignedLink, heading: str, content: str = "", status: int = 200
) -> Response:
    dashboard = escape(dashboard_url(request.state.public_url or "", link.broadcaster))
    content = f'<h1>{escape(heading)}</h1>{content}<p><a href="{dashboard}">Open RedQueen</a></p>'
    return HTMLResponse(_PAGE.format(content=content), status, _HEADERS)
