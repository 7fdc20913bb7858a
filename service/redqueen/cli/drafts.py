"""`redqueen drafts`: the queue of posts, and the login that publishes them."""

import sys
import time
from datetime import UTC, datetime
from enum import StrEnum
from itertools import zip_longest
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from redqueen.cli import _display as display
from redqueen.cli import common
from redqueen.cli._recording import DateOrderOption
from redqueen.cli._remote import BroadcasterArgument, JsonOption, connect
from redqueen.cli.common import ServerOption, TokenOption, console, errors, fail, option, plain
from redqueen.core.zones import check_zone

if TYPE_CHECKING:
    from redqueen.cli._draft_input import NewDraft
    from redqueen_client import Client, Draft, DraftChanges

app = typer.Typer(help="Queue posts, and have them published at each alert.", no_args_is_help=True)

DraftArgument = Annotated[str, typer.Argument(metavar="DRAFT", help="Its id, from `list`.")]

_PUBLISHING_SECONDS = 30
_SHOWN_CHARACTERS = 60


class Status(StrEnum):
    queued = "queued"
    publishing = "publishing"
    published = "published"
    failed = "failed"


@app.command()
def add(
    broadcaster: BroadcasterArgument,
    text: Annotated[
        str | None, typer.Argument(metavar="TEXT", help="The post; standard input by default.")
    ] = None,
    table: Annotated[
        Path | None,
        option("csv", "A CSV or Excel file with a column named text.", metavar="FILE"),
    ] = None,
    id_: Annotated[
        str | None, option("id", "Name it. A repeated id makes no second draft.", metavar="DRAFT")
    ] = None,
    images: Annotated[
        list[Path] | None, option("image", "Attach an image. Up to four.", metavar="FILE")
    ] = None,
    alts: Annotated[
        list[str] | None, option("alt", "Describes the image; one for each.", metavar="TEXT")
    ] = None,
    not_before: Annotated[
        str | None, option("not-before", "Keep it back until then.", metavar="TIME")
    ] = None,
    publish_by: Annotated[
        str | None, option("publish-by", "Send it by then, whatever the limits.", metavar="TIME")
    ] = None,
    timezone: Annotated[
        str | None,
        option("timezone", "For times with none.", metavar="ZONE", show_default="the setting"),
    ] = None,
    date_order: DateOrderOption = None,
    as_json: JsonOption = False,
    server: ServerOption = None,
    token: TokenOption = None,
) -> None:
    """Put a post at the end of the queue, or one for each row of a table.

    A table may also have the columns not_before, publish_by, image, alt and id. Rows that were
    added before are not added again.
    """
    from redqueen.backtest import InputError
    from redqueen.cli._draft_input import Calendar, NewDraft, read_standard_input, read_table

    if table and any([text, id_, images, alts, not_before, publish_by]):
        fail("with --csv, the text, id, images and times come from the table's columns", 2)
    if len(alts or []) > len(images or []):
        fail("each --alt needs an --image", 2)
    if not table and text is None and sys.stdin.isatty():
        fail("give the post as an argument, on standard input, or with --csv", 2)
    with connect(server, token) as client:
        state = client.state(broadcaster)
        zone = check_zone(timezone or state.settings.get("timezone") or "UTC")
        calendar = Calendar(zone, date_order.value if date_order else None)
        try:
            if table:
                new = read_table(table, calendar)
            else:
                earliest, latest = calendar.read(
                    [("--not-before", not_before), ("--publish-by", publish_by)]
                )
                attached = list(zip_longest(images or [], alts or [], fillvalue=""))
                text = read_standard_input() if text is None or text == "-" else text
                new = [NewDraft(text, earliest, latest, attached, id_)]
        except InputError as error:
            fail(error)
        for note in calendar.notes:
            errors.print(f"[yellow]Note:[/yellow] {plain(note)}")
        known = {draft.id for draft in client.drafts(state.id)} if table or id_ else set()
        added = [_queue(client, state.id, draft) for draft in new]
    for row, draft in zip(new, added, strict=True):
        if draft.text != row.text:
            clash = f"{row.where} is left out: a draft with other text has the id {draft.id!r}."
            errors.print(f"[yellow]Note:[/yellow] {plain(clash)}")
    if as_json:
        display.print_json(added if table else added[0])
    elif table:
        old = sum(draft.id in known for draft in added)
        repeated = f" Left out {old:,} that had been added before." if old else ""
        console.print(f"Queued {display.counted(len(added) - old, 'draft')}.{repeated}")
    elif id_ in known:
        console.print(f"Nothing was added: there is a draft {plain(id_)} already.")
    else:
        console.print(plain(f"Queued as {added[0].id}. {_outlook(added[0])}".strip()))


def _queue(client: "Client", broadcaster: str, new: "NewDraft") -> "Draft":
    from redqueen.backtest import InputError
    from redqueen_client import ApiError

    try:
        return client.add_draft(
            broadcaster,
            new.text,
            id=new.id,
            images=new.read_images() or None,
            not_before=new.not_before,
            publish_by=new.publish_by,
        )
    except (ApiError, InputError) as error:
        cause = error.detail if isinstance(error, ApiError) else error
        advice = "The rows above it are queued. Mend it and run this again: none is added twice."
        fail(f"{new.where}: {cause}\n{advice}" if new.where else cause)


def _outlook(draft: "Draft") -> str:
    """Where a draft went, why it did not, or when it may."""
    if draft.url or draft.detail:
        return draft.url or draft.detail or ""
    now = datetime.now(UTC)
    if draft.published_at:
        return f"Published at {display.clock(draft.published_at, now)}."
    return f"Expected around {display.clock(draft.expected_at, now)}." if draft.expected_at else ""


@app.command("list")
def list_drafts(
    broadcaster: BroadcasterArgument,
    status: Annotated[Status | None, option("status", "Show only these.")] = None,
    as_json: JsonOption = False,
    server: ServerOption = None,
    token: TokenOption = None,
) -> None:
    """Show the drafts in order, with when each may go, or where it went."""
    with connect(server, token) as client:
        drafts = client.drafts(broadcaster, status=status)
    if as_json:
        display.print_json(drafts)
    elif not drafts:
        console.print(f"There are no {f'{status} ' if status else ''}drafts.")
    else:
        display.print_table(
            dict.fromkeys(["Draft", "Status", "Text", "Detail"], False),
            ((draft.id, draft.status, _excerpt(draft), _outlook(draft)) for draft in drafts),
        )


def _excerpt(draft: "Draft") -> str:
    line = " ".join(draft.text.split())
    if len(line) > _SHOWN_CHARACTERS:
        line = line[: _SHOWN_CHARACTERS - 1] + "…"
    return f"{line} [{display.counted(len(draft.images), 'image')}]" if draft.images else line


@app.command()
def edit(
    broadcaster: BroadcasterArgument,
    draft: DraftArgument,
    text: Annotated[str | None, typer.Argument(metavar="TEXT", help="The new text.")] = None,
    position: Annotated[int | None, option("position", "Move it; 0 is the front.", min=0)] = None,
    server: ServerOption = None,
    token: TokenOption = None,
) -> None:
    """Change a draft's text or its place. One that failed goes back into the queue."""
    changes: DraftChanges = {}
    if text is not None:
        changes["text"] = text
    if position is not None:
        changes["position"] = position
    with connect(server, token) as client:
        edited = client.update_draft(broadcaster, draft, **changes)
    console.print(f"{plain(edited.id)} is {edited.status}. {plain(_outlook(edited))}")


@app.command()
def remove(
    broadcaster: BroadcasterArgument,
    drafts: Annotated[list[str], typer.Argument(metavar="DRAFT", help="Ids, from `list`.")],
    server: ServerOption = None,
    token: TokenOption = None,
) -> None:
    """Take drafts off the list. A post that was published stays on the network."""
    with connect(server, token) as client:
        for draft in drafts:
            client.remove_draft(broadcaster, draft)
            console.print(f"Removed {plain(draft)}.")


@app.command()
def publish(
    broadcaster: BroadcasterArgument,
    draft: DraftArgument,
    server: ServerOption = None,
    token: TokenOption = None,
) -> None:
    """Publish a draft now, or try a failed one again. This never makes a second post."""
    deadline = time.monotonic() + _PUBLISHING_SECONDS
    with connect(server, token) as client:
        sent = client.publish_draft(broadcaster, draft)
        while sent.status == "publishing" and time.monotonic() < deadline:
            time.sleep(0.1)
            sent = client.draft(broadcaster, draft)
    if sent.status == "publishing":
        fail(f"it is not out yet, and the service keeps trying. {sent.detail or ''}")
    if sent.status != "published":
        fail(f"it was not published. {sent.detail or ''}")
    console.print(f"Published. {plain(sent.url or '')}")


@app.command("connect")
def connect_publisher(
    broadcaster: BroadcasterArgument,
    identifier: Annotated[
        str | None,
        option("identifier", "The Bluesky handle to log in as.", show_default="the same as ID"),
    ] = None,
    app_password: Annotated[
        str | None, common.secret_option("app-password", "An app password; asked for if left out.")
    ] = None,
    pds_url: Annotated[
        str | None,
        option("pds-url", "The account's home server.", metavar="URL", show_default="looked up"),
    ] = None,
    min_gap: Annotated[
        float | None, option("min-gap", "Least seconds between its posts.", show_default="600")
    ] = None,
    server: ServerOption = None,
    token: TokenOption = None,
) -> None:
    """Log in to Bluesky, so that each alert publishes the next draft."""
    with connect(server, token) as client:
        client.state(broadcaster)
        password = app_password or typer.prompt("App password", hide_input=True, err=True)
        publisher = client.connect_publisher(
            broadcaster,
            identifier or broadcaster,
            password.strip(),
            service=pds_url,
            min_gap=min_gap,
        )
    console.print(
        f"Connected. Each alert now publishes the next draft as {plain(publisher.handle)}."
    )
    if publisher.unfit:
        unfit = plain(", ".join(publisher.unfit))
        errors.print(f"These drafts do not fit Bluesky, and wait for an edit: {unfit}")


@app.command()
def disconnect(
    broadcaster: BroadcasterArgument, server: ServerOption = None, token: TokenOption = None
) -> None:
    """Forget the login. The drafts stay, and alerts ask you to post them."""
    with connect(server, token) as client:
        client.disconnect_publisher(broadcaster)
    console.print("Disconnected. Nothing more is published automatically.")
