"""`redqueen replay`: recorded history through the real service, sped up."""

import math
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated

import typer

from redqueen.cli import _recording as recording
from redqueen.cli import common
from redqueen.cli._remote import JsonOption, service_errors, stop_on_sigterm
from redqueen.cli.common import fail, option

app = typer.Typer()


@app.command()
def replay(
    posts: Annotated[Path, recording.POSTS],
    follows: Annotated[Path, recording.FOLLOWS],
    broadcaster: Annotated[str, recording.BROADCASTER],
    speed: Annotated[
        float | None,
        option(
            "speed",
            "Recorded seconds to a real one.",
            metavar="X",
            show_default="such that it takes 10 to 140 seconds",
        ),
    ] = None,
    q: common.QOption = None,
    posts_per_day: common.PostsPerDayOption = None,
    policy: common.PolicyOption = None,
    timezone: common.TimezoneOption = None,
    quiet_hours: common.QuietHoursOption = None,
    min_gap: common.MinGapOption = None,
    max_per_day: common.MaxPerDayOption = None,
    significance: recording.SignificanceOption = None,
    profiles: recording.ProfilesOption = None,
    date_order: recording.DateOrderOption = None,
    time_column: recording.TimeColumnOption = None,
    author_column: recording.AuthorColumnOption = None,
    follower_column: recording.FollowerColumnOption = None,
    followee_column: recording.FolloweeColumnOption = None,
    seed: Annotated[
        int, option("seed", "Seeds the simulation that picks q, not the service.", min=0)
    ] = 0,
    as_json: JsonOption = False,
    server: Annotated[
        str | None,
        option("server", "A running service.", metavar="URL", show_default="a temporary one"),
    ] = None,
    token: common.TokenOption = None,
) -> None:
    """Play recorded history through the real service, sped up, and post at each alert.

    Ends with the position reached beside the account's real one. With neither --q nor
    --posts-per-day, it first picks q by simulation to match the account's number of posts.
    Every setting counts in recorded time. On a --server it adds a broadcaster of its own,
    and no other sees its stories.
    """
    from redqueen.backtest import Feed
    from redqueen.cli import _replay_show as show
    from redqueen.cli.local import local_service
    from redqueen.replay import checked_rules, make_plan

    if speed is not None and not (math.isfinite(speed) and 1e-3 <= speed <= 1e12):
        fail("--speed must be a number from 0.001 to 1e12", 2)
    settings = common.settings_from_flags(
        quiet_hours,
        q=q,
        posts_per_day=posts_per_day,
        policy=policy and policy.value,
        timezone=timezone,
        min_gap=min_gap,
        max_per_day=max_per_day,
    )
    with recording.input_errors(2):
        checked_rules(settings)
    stop_on_sigterm()
    reader = recording.Reader(
        timezone, date_order, time_column, author_column, follower_column, followee_column
    )
    with recording.input_errors():
        history = reader.read(posts, follows)
        account = recording.find_account(history, broadcaster, follows)
        given = recording.load_significance(significance, profiles, timezone, history.follows)
        feed = Feed.build(history.posts, history.follows, account, significance=given)
        plan = make_plan(feed, settings, speed, seed)
    show.introduce(plan, is_tuned=q is None and posts_per_day is None)
    with service_errors(), nullcontext(server) if server else local_service() as url:
        outcome = show.play(plan, url, token if server else None, stays=bool(server))
    show.report(plan, outcome, as_json)
