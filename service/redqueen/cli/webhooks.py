"""`redqueen webhooks`: alerts on a phone, in a chat, or at a program's address."""

import secrets
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, Any, cast
from urllib.parse import urlsplit

import typer

from redqueen.cli import _display as display
from redqueen.cli._remote import BroadcasterArgument, JsonOption, connect
from redqueen.cli.common import ServerOption, TokenOption, console, errors, fail, option, plain

if TYPE_CHECKING:
    from redqueen_client import Webhook

app = typer.Typer(help="Send alerts to a phone, a chat or a program.", no_args_is_help=True)


class Format(StrEnum):
    standard = "standard"
    ntfy = "ntfy"
    slack = "slack"
    discord = "discord"


class Event(StrEnum):
    post_now = "post_now"
    notice = "notice"
    published = "published"


_FORMAT_OF_HOST = {
    "ntfy.sh": Format.ntfy,
    "hooks.slack.com": Format.slack,
    "discord.com": Format.discord,
    "discordapp.com": Format.discord,
}


@app.command()
def add(
    broadcaster: BroadcasterArgument,
    url: Annotated[str, typer.Argument(metavar="URL", help="Where to send.")],
    format_: Annotated[
        Format | None,
        option("format", "What the receiver expects.", show_default="by the host, or standard"),
    ] = None,
    events: Annotated[
        list[Event] | None,
        option(
            "event",
            "What to send. May be repeated.",
            show_default="post_now for standard, otherwise all",
        ),
    ] = None,
    as_json: JsonOption = False,
    server: ServerOption = None,
    token: TokenOption = None,
) -> None:
    """Send alerts to a Slack or Discord webhook, an ntfy topic, or an address of your own."""
    with connect(server, token) as client:
        format_ = format_ or _FORMAT_OF_HOST.get(urlsplit(url).hostname or "", Format.standard)
        wanted = cast(Any, events or None)
        webhook = client.create_webhook(broadcaster, url, format=format_.value, events=wanted)
    if as_json:
        display.print_json(webhook)
        return
    console.print(f"Added the {webhook.format} webhook {webhook.id}.")
    if format_ is Format.standard:
        console.print(f"Its signing secret, which is shown only now: {webhook.secret}")


@app.command()
def add_phone(
    broadcaster: BroadcasterArgument,
    ntfy_url: Annotated[
        str, option("ntfy-url", "The ntfy server.", metavar="URL")
    ] = "https://ntfy.sh",
    server: ServerOption = None,
    token: TokenOption = None,
) -> None:
    """Send alerts to the ntfy app, on a new secret topic, and show its QR code."""
    import segno

    url = f"{ntfy_url.rstrip('/')}/redqueen-{secrets.token_hex(12)}"
    with connect(server, token) as client:
        webhook = client.create_webhook(broadcaster, url, format="ntfy")
    if console.is_terminal:
        segno.make_qr(url).terminal(compact=True)
    console.print(f"Added the ntfy webhook {webhook.id}. Subscribe to this in the ntfy app:")
    console.print(f"{plain(url)}\nKeep it to yourself: whoever has it gets your alerts.")


@app.command("list")
def list_webhooks(
    broadcaster: BroadcasterArgument,
    as_json: JsonOption = False,
    server: ServerOption = None,
    token: TokenOption = None,
) -> None:
    """Show a broadcaster's webhooks, and which of them are failing."""
    with connect(server, token) as client:
        webhooks = client.webhooks(broadcaster)
    if as_json:
        display.print_json(webhooks)
    elif not webhooks:
        console.print("There are no webhooks. Add one with `redqueen webhooks add`.")
    else:
        display.print_table(
            dict.fromkeys(["Webhook", "Format", "URL", "Gets", "Trouble"], False),
            map(_row, webhooks),
        )


def _row(webhook: "Webhook") -> tuple[str, ...]:
    trouble = display.webhook_trouble(webhook) or "-"
    return webhook.id, webhook.format, webhook.url, ", ".join(webhook.events), trouble


@app.command("test")
def send_test(
    broadcaster: BroadcasterArgument,
    webhook: Annotated[
        str | None, typer.Argument(metavar="WEBHOOK", help="Its id; all by default.")
    ] = None,
    server: ServerOption = None,
    token: TokenOption = None,
) -> None:
    """Send a test message. One that arrives also turns a disabled webhook back on."""
    all_arrived = True
    with connect(server, token) as client:
        ids = [webhook] if webhook else [each.id for each in client.webhooks(broadcaster)]
        for id_ in ids or fail(f"{broadcaster} has no webhooks"):
            attempt = client.test_webhook(broadcaster, id_)
            if attempt.ok:
                console.print(f"{plain(id_)}: delivered.")
            else:
                errors.print(f"{plain(id_)}: [red]failed[/red]. {plain(attempt.error)}")
                all_arrived = False
    raise typer.Exit(0 if all_arrived else 1)


@app.command()
def remove(
    broadcaster: BroadcasterArgument,
    webhook: Annotated[str, typer.Argument(metavar="WEBHOOK", help="Its id, from `list`.")],
    server: ServerOption = None,
    token: TokenOption = None,
) -> None:
    """Stop sending to a webhook."""
    with connect(server, token) as client:
        client.delete_webhook(broadcaster, webhook)
    console.print(f"Removed the webhook {plain(webhook)}.")
