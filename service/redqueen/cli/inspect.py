"""Small commands that look at a running service and answer its alerts."""

from collections.abc import Callable
from typing import Annotated, TypeVar

import typer

from redqueen.cli import _display as display
from redqueen.cli._remote import BroadcasterArgument, JsonOption, connect
from redqueen.cli.common import ServerOption, TokenOption, console, errors, fail, option, plain

app = typer.Typer()

T = TypeVar("T")


@app.command()
def status(
    broadcaster: Annotated[
        str | None, typer.Argument(metavar="ID", help="An id or a handle; all by default.")
    ] = None,
    as_json: JsonOption = False,
    server: ServerOption = None,
    token: TokenOption = None,
) -> None:
    """Show where a broadcaster stands and when the next alert is due, or list them all."""
    with connect(server, token) as client:
        if broadcaster is not None:
            state = client.state(broadcaster)
            if as_json:
                display.print_json(state)
            else:
                source = _if_allowed(lambda: client.source(state.id))
                webhooks = _if_allowed(lambda: client.webhooks(state.id))
                display.print_state(state, source, webhooks or [])
            return
        states = client.broadcasters()
    if as_json:
        display.print_json(states)
    elif not states:
        console.print(
            "No broadcasters yet. Watch a Bluesky account with `redqueen sources add HANDLE`, "
            "or make one for your own events with `redqueen settings ID --create`."
        )
    else:
        display.print_table(
            {"Broadcaster": False, "Followers": True, "Mean rank": True, "Status": False},
            (
                (display.title(s), f"{s.followers:,}", f"{s.mean_rank:,.1f}", s.reason)
                for s in states
            ),
        )
        for state in states:
            for notice in state.notices:
                text = display.notice_text(notice, state.as_of)
                console.print(
                    f"[yellow]Notice[/yellow] for {plain(display.title(state))}: {plain(text)}"
                )


def _if_allowed(read: Callable[[], T]) -> T | None:
    """None where there is no such thing, or a broadcaster's token may not see it."""
    from redqueen_client import ApiError

    try:
        return read()
    except ApiError as error:
        if error.status not in (403, 404):
            raise
        return None


@app.command()
def scorecard(
    broadcaster: BroadcasterArgument,
    days: Annotated[float, option("days", "How far back to look, up to 30.")] = 7,
    as_json: JsonOption = False,
    server: ServerOption = None,
    token: TokenOption = None,
) -> None:
    """Say how far down the latest post sat, beside even spacing and the best possible."""
    with connect(server, token) as client:
        card = client.scorecard(broadcaster, days=days)
    if as_json:
        display.print_json(card)
    else:
        console.print(plain(card.summary))


@app.command()
def ranks(
    broadcaster: BroadcasterArgument,
    limit: Annotated[int, option("limit", "Followers to show; 0 shows all.", min=0)] = 20,
    as_json: Annotated[bool, option("json", "Print every rank as JSON, for programs.")] = False,
    server: ServerOption = None,
    token: TokenOption = None,
) -> None:
    """Show how far the last post has sunk in each follower's feed, deepest first."""
    with connect(server, token) as client:
        found = client.ranks(broadcaster)
    if as_json:
        display.print_json(found)
        return
    deepest = sorted(found.ranks.items(), key=lambda item: (-item[1], item[0]))[: limit or None]
    if deepest:
        display.print_table({"Follower": False, "Rank": True}, deepest)
    followers = display.counted(len(found.ranks), "follower")
    more = f"; these are the deepest {limit}" if len(deepest) < len(found.ranks) else ""
    console.print(f"Mean rank {found.mean_rank:,.1f} over {followers}{more}. 0 is the top.")


@app.command()
def alerts(
    broadcaster: BroadcasterArgument,
    after: Annotated[
        str | None, option("after", "First print every alert after this one.", metavar="ALERT")
    ] = None,
    count: Annotated[
        int | None,
        option("count", "Stop after this many alerts, counting only calls to post.", min=1),
    ] = None,
    timeout: Annotated[
        float | None,
        option("timeout", "Fail after this many seconds without an alert.", min=0, max=1e9),
    ] = None,
    as_json: Annotated[bool, option("json", "Print one JSON object a line.")] = False,
    server: ServerOption = None,
    token: TokenOption = None,
) -> None:
    """Follow a broadcaster's "post now" alerts until Ctrl-C.

    It outlasts restarts of the service, and neither misses an alert nor repeats one. Notices go
    to standard error.
    """
    with connect(server, token) as client:
        stream = client.alerts(
            broadcaster,
            after=after,
            timeout=timeout,
            on_connect=lambda state: errors.print(f"[dim]Connected. {plain(state.reason)}[/dim]"),
            on_gap=lambda gap: errors.print(f"[yellow]Missed:[/yellow] {plain(gap.detail)}"),
            on_notice=display.print_notice_change,
        )
        calls = 0
        try:
            for alert in stream:
                (display.print_json if as_json else display.print_alert)(alert)
                calls += display.calls_for_a_post(alert)
                if calls == count:
                    break
        except TimeoutError as error:
            fail(error)
        except KeyboardInterrupt:
            if count:  # A script would take success for the alert that it waits for, and post.
                raise typer.Exit(130) from None
        finally:
            stream.close()


@app.command()
def posted(
    broadcaster: BroadcasterArgument,
    at: Annotated[
        str | None,
        option("at", "When, if not just now: 2026-01-01T12:00:00Z or Unix time.", metavar="TIME"),
    ] = None,
    server: ServerOption = None,
    token: TokenOption = None,
) -> None:
    """Say "I posted". Ranks return to the top, and an open alert is answered."""
    with connect(server, token) as client:
        state = client.report_post(broadcaster, at=at)
    console.print(f"Recorded. Mean rank {state.mean_rank:,.1f}. {plain(state.reason)}")


@app.command()
def skip(
    broadcaster: BroadcasterArgument,
    alert: Annotated[
        str | None, typer.Argument(metavar="ALERT", help="Its id; the open one by default.")
    ] = None,
    server: ServerOption = None,
    token: TokenOption = None,
) -> None:
    """Decline an alert. Ranks stay as they are."""
    with connect(server, token) as client:
        if alert is None:
            open_alert = client.state(broadcaster).open_alert
            alert = open_alert.id if open_alert else fail(f"{broadcaster} has no open alert")
        client.skip(broadcaster, alert)
        console.print(f"Skipped. {plain(client.state(broadcaster).reason)}")
