"""`redqueen sources`: the accounts that a running service watches."""

import time
from typing import TYPE_CHECKING, Annotated

import typer

from redqueen.cli import _display as display
from redqueen.cli import common
from redqueen.cli._remote import BroadcasterArgument, JsonOption, connect
from redqueen.cli.common import ServerOption, TokenOption, console, errors, fail, option, plain

if TYPE_CHECKING:
    from redqueen_client import Client, Source

app = typer.Typer(
    help="Add and remove the accounts that the service watches.", no_args_is_help=True
)

_POLL_SECONDS = 0.25


@app.command()
def add(
    account: Annotated[
        str, typer.Argument(metavar="HANDLE", help="A Bluesky handle, DID or link to a profile.")
    ],
    posts_per_day: common.PostsPerDayOption = None,
    policy: common.PolicyOption = None,
    timezone: common.TimezoneOption = None,
    quiet_hours: common.QuietHoursOption = None,
    wait: Annotated[bool, option("wait", "Stay until the audience has loaded.")] = False,
    as_json: JsonOption = False,
    server: ServerOption = None,
    token: TokenOption = None,
) -> None:
    """Watch an account from now on. Its handle then works wherever an ID does.

    Example: redqueen sources add alice.example --posts-per-day 4 --policy steady
    """
    settings = common.settings_from_flags(
        quiet_hours, posts_per_day=posts_per_day, policy=policy, timezone=timezone
    )
    with connect(server, token) as client:
        source = client.add_source(account, **settings)
        if wait:
            source = _wait_until_live(client, source)
    if as_json:
        display.print_json(source)
    else:
        console.print(f"Watching {plain(source.handle)}: {plain(display.source_status(source))}")


def _wait_until_live(client: "Client", source: "Source") -> "Source":
    with errors.status("") as spinner:
        while source.status != "live":
            if source.status == "failing":
                fail(f"{source.detail}\nThe service keeps trying: see `redqueen sources list`.")
            spinner.update(plain(display.source_status(source)))
            time.sleep(_POLL_SECONDS)
            source = client.source(source.id)
    return source


@app.command("list")
def list_sources(
    as_json: JsonOption = False, server: ServerOption = None, token: TokenOption = None
) -> None:
    """Show each watched account, and how its watching is going."""
    with connect(server, token) as client:
        sources = client.sources()
    if as_json:
        display.print_json(sources)
    elif not sources:
        console.print("No account is watched. Add one with `redqueen sources add HANDLE`.")
    else:
        display.print_table(
            dict.fromkeys(["Handle", "ID", "Status"], False),
            ((source.handle, source.id, display.source_status(source)) for source in sources),
        )


@app.command()
def remove(
    broadcaster: BroadcasterArgument, server: ServerOption = None, token: TokenOption = None
) -> None:
    """Stop watching an account. Its broadcaster stays; `redqueen delete` removes both."""
    with connect(server, token) as client:
        source = client.source(broadcaster)
        client.remove_source(source.id)
    console.print(
        f"No longer watching {plain(source.handle)}. Its broadcaster stays, as {plain(source.id)}."
    )
