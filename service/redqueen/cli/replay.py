"""`redqueen replay`: recorded history through the real service, sped up."""

import math
from contextlib import nullcontext
from typing import Annotated

import typer

from redqueen.cli import _recording as recording
from redqueen.cli import common
from redqueen.cli._remote import JsonOption, service_errors, stop_on_sigterm
from redqueen.cli.common import fail, option

app = typer.Typer()


@app.command()
def replay(
    posts: recording.PostsArgument,
    follows: recording.FollowsOption,
    broadcaster: recording.BroadcasterOption,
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
    from redqueen.cli import _replay_run as run
    from redqueen.cli.local import local_service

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
    run.checked_rules(settings)
    stop_on_sigterm()
    with recording.input_errors():
        history, graph = recording.load_history(posts, follows, broadcaster, timezone, date_order)
        recording.check_window(history, posts)
        given = recording.load_significance(significance, profiles, timezone, graph)
        feed = Feed.build(history, graph, broadcaster, significance=given)
        plan = run.make_plan(feed, settings, speed, seed)
    with service_errors(), nullcontext(server) if server else local_service() as url:
        outcome = run.play(plan, url, token if server else None, stays=bool(server))
    run.report(plan, outcome, as_json)
