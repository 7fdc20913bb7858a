"""`redqueen audience`: load followers, and the hours they keep, from recorded history."""

from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from redqueen.cli import _recording as recording
from redqueen.cli._backtest_io import sparkline
from redqueen.cli._display import counted, print_table
from redqueen.cli._remote import connect
from redqueen.cli.common import (
    Period,
    ServerOption,
    TimezoneOption,
    TokenOption,
    console,
    fail,
    option,
    plain,
)

if TYPE_CHECKING:
    from redqueen.backtest import Significance
    from redqueen_client import Client, State

app = typer.Typer()


@app.command()
def audience(
    posts: Annotated[Path, recording.POSTS],
    follows: Annotated[Path, recording.FOLLOWS],
    broadcaster: Annotated[str, recording.BROADCASTER],
    groups: Annotated[
        int, option("groups", "Most profiles to make; 0 loads the graph alone.", min=0, max=32)
    ] = 8,
    by: Annotated[Period, option("by", "What a profile varies with.")] = Period.hour,
    timezone: TimezoneOption = None,
    date_order: recording.DateOrderOption = None,
    time_column: recording.TimeColumnOption = None,
    author_column: recording.AuthorColumnOption = None,
    follower_column: recording.FollowerColumnOption = None,
    followee_column: recording.FolloweeColumnOption = None,
    dry_run: Annotated[bool, option("dry-run", "Show the profiles, and load nothing.")] = False,
    server: ServerOption = None,
    token: TokenOption = None,
) -> None:
    """Load an account's followers into the service, with the hours when they are online.

    The hours are estimated from when each follower posts, and like followers share a profile.
    The broadcaster is made if need be. If it exists, it keeps its other settings, its other
    followers and everyone's significance.
    """
    from redqueen.backtest import Significance, estimate_profiles

    reader = recording.Reader(
        timezone, date_order, time_column, author_column, follower_column, followee_column
    )
    with recording.input_errors():
        history = reader.read(posts, follows, needs_window=False)
        broadcaster, graph = recording.find_account(history, broadcaster, follows), history.follows
        feeds = {
            follower: [author for author in graph[follower] if author != broadcaster]
            for follower in history.followers(broadcaster)
        }
        posting = len(feeds.keys() & set(history.posts.names))
        if groups and not posting:
            fail("no follower has a post to estimate their hours from; add --groups 0")
        estimate = Significance()
        if groups:
            estimate = estimate_profiles(
                history.posts,
                graph,
                broadcaster,
                by=by.value,
                most=groups,
                timezone=timezone or "UTC",
            )
    followers = counted(len(feeds), "follower")
    console.print(f"{plain(broadcaster)} has {followers}, with posts by {posting:,} of them.")
    if estimate.profiles:
        _print_profiles(estimate, timezone or "UTC")
    if dry_run:
        return
    with connect(server, token) as client:
        state = _load(client, broadcaster, feeds, estimate)
    profiles = counted(len(state.settings.get("profiles") or {}), "profile")
    console.print(f"Loaded. It now has {counted(state.followers, 'follower')} and {profiles}.")


def _load(
    client: "Client",
    broadcaster: str,
    feeds: Mapping[str, Sequence[str]],
    estimate: "Significance",
) -> "State":
    from redqueen_client import NotFound

    try:
        state = client.state(broadcaster)
    except NotFound:
        state = client.put_broadcaster(broadcaster)
    known = {follower["id"]: follower for follower in client.followers(broadcaster)}
    before = {id: follower.get("profile") for id, follower in known.items()}
    after = before | dict(estimate.profile_of)
    profiles: dict[str, Any] = {**(state.settings.get("profiles") or {}), **estimate.profiles}
    # A follower's profile must exist at every step: add the new, move, then drop the vacated.
    if estimate.profiles:
        client.update_settings(broadcaster, profiles=profiles)
    state = client.add_followers(
        broadcaster,
        (
            {
                "id": id,
                "follows": authors,
                "significance": known[id].get("significance", 1.0) if id in known else 1.0,
                "profile": after.get(id),
            }
            for id, authors in feeds.items()
        ),
    )
    if vacated := set(before.values()) - set(after.values()) - {None}:
        kept = {name: profile for name, profile in profiles.items() if name not in vacated}
        state = client.update_settings(broadcaster, profiles=kept)
    return state


def _print_profiles(estimate: "Significance", timezone: str) -> None:
    sizes = Counter(estimate.profile_of.values())
    print_table(
        {"Profile": False, "Followers": True, "Activity": False, f"Peak ({timezone})": False},
        (
            (name, f"{sizes[name]:,}", _sparkline(profile["values"]), _peak(profile["values"]))
            for name, profile in estimate.profiles.items()
        ),
    )


def _sparkline(values: Sequence[float]) -> str:
    step = 6 if len(values) > 24 else 1
    return sparkline([sum(values[start : start + step]) for start in range(0, len(values), step)])


def _peak(values: Sequence[float]) -> str:
    from redqueen.core.zones import WEEKDAYS

    slot = values.index(max(values))
    if len(values) == 7:
        return WEEKDAYS[slot]
    return (f"{WEEKDAYS[slot // 24]} " if len(values) > 24 else "") + f"{slot % 24:02}:00"
