"""Commands that change, save or remove a broadcaster on a running service."""

import shlex
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from redqueen.cli import _display as display
from redqueen.cli import common
from redqueen.cli._remote import BroadcasterArgument, JsonOption, connect
from redqueen.cli.common import ServerOption, TokenOption, console, fail, option, plain

app = typer.Typer()


class OnAlert(StrEnum):
    wait = "wait"
    assume_posted = "assume_posted"


@app.command()
def settings(
    context: typer.Context,
    broadcaster: BroadcasterArgument,
    posts_per_day: common.PostsPerDayOption = None,
    q: common.QOption = None,
    policy: common.PolicyOption = None,
    timezone: common.TimezoneOption = None,
    quiet_hours: common.QuietHoursOption = None,
    min_gap: common.MinGapOption = None,
    max_per_day: common.MaxPerDayOption = None,
    on_alert: Annotated[
        OnAlert | None, option("on-alert", "Wait for your answer, or take the alert as the post.")
    ] = None,
    alert_ttl: Annotated[
        float | None, option("alert-ttl", "Seconds until an unanswered alert expires.")
    ] = None,
    feed_timeout: Annotated[
        float | None, option("feed-timeout", "Seconds without a story until a notice is raised.")
    ] = None,
    name: Annotated[str | None, option("name", "A name for display.")] = None,
    paused: Annotated[
        bool | None,
        typer.Option("--pause/--resume", envvar="REDQUEEN_PAUSE", help="Stop or restart alerts."),
    ] = None,
    reset: Annotated[
        list[str] | None,
        option("reset", "Put a setting back to its default. May be repeated.", metavar="SETTING"),
    ] = None,
    create: Annotated[bool, option("create", "Make the broadcaster if there is none.")] = False,
    as_json: JsonOption = False,
    server: ServerOption = None,
    token: TokenOption = None,
) -> None:
    """Show a broadcaster's settings, or change those that are given.

    Example: redqueen settings me --posts-per-day 4 --quiet-hours 22:00-07:00
    """
    from redqueen_client import NotFound

    changes = common.settings_from_flags(
        quiet_hours,
        posts_per_day=posts_per_day,
        q=q,
        policy=policy,
        timezone=timezone,
        min_gap=min_gap,
        max_per_day=max_per_day,
        on_alert=on_alert,
        alert_ttl=alert_ttl,
        feed_timeout=feed_timeout,
        name=name,
        paused=paused,
    )
    # Variables that were exported for other commands must not turn a look into a change.
    sources = map(context.get_parameter_source, [*changes, "reset", "create"])
    if not any(source and source.name == "COMMANDLINE" for source in sources):
        changes, reset = {}, None
    defaults: dict[str, Any] = {setting.replace("-", "_"): None for setting in reset or []}
    if both := sorted(changes.keys() & defaults.keys()):
        fail(f"{both[0]} is both set and reset", 2)
    with connect(server, token) as client:
        try:
            if changes or defaults:
                state = client.update_settings(broadcaster, **changes, **defaults)
            else:
                state = client.state(broadcaster)
        except NotFound as error:
            if not create:
                fail(f"{error.detail}\nTo make it, add --create.")
            state = client.put_broadcaster(broadcaster, **changes)
    if as_json:
        display.print_json(state.settings)
    else:
        display.print_settings(state)


@app.command()
def export(
    broadcaster: BroadcasterArgument,
    folder: Annotated[
        Path, typer.Argument(metavar="FOLDER", help="Where to write.", file_okay=False)
    ] = Path(),
    force: Annotated[bool, option("force", "Replace files that are already there.")] = False,
    server: ServerOption = None,
    token: TokenOption = None,
) -> None:
    """Save the recorded stories and the graph as the two files that `backtest` reads."""
    posts, follows = folder / "posts.jsonl", folder / "follows.jsonl"
    with connect(server, token) as client:
        broadcaster = client.state(broadcaster).id  # The files know it by its id, not its handle.
        try:
            if not force and (taken := [file for file in (posts, follows) if file.exists()]):
                fail(f"{taken[0]} is already there; name another folder, or add --force")
            folder.mkdir(parents=True, exist_ok=True)
            client.export_posts(broadcaster, posts)
            client.export_follows(broadcaster, follows)
        except OSError as error:
            fail(f"cannot write in {folder}: {error.strerror}")
    for file in (posts, follows):
        with file.open("rb") as lines:
            console.print(f"{plain(file)}: {display.counted(sum(1 for _ in lines), 'row')}")
    command = ["backtest", str(posts), "--follows", str(follows), "--broadcaster", broadcaster]
    console.print(f"Next: redqueen {plain(shlex.join(command))}")


@app.command()
def delete(
    broadcaster: BroadcasterArgument,
    yes: Annotated[bool, option("yes", "Do not ask first.")] = False,
    server: ServerOption = None,
    token: TokenOption = None,
) -> None:
    """Remove a broadcaster with its source, followers, history, drafts, tokens and webhooks."""
    with connect(server, token) as client:
        followers = display.counted(client.state(broadcaster).followers, "follower")
        if not yes:
            typer.confirm(f"Remove {broadcaster!r} and its {followers} for good?", abort=True)
        client.delete_broadcaster(broadcaster)
    console.print(f"Removed {plain(broadcaster)}.")
