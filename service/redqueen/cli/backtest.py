"""`redqueen backtest` and `redqueen reproduce`."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from redqueen.cli import _backtest_io as io
from redqueen.cli import _recording as recording
from redqueen.cli.common import (
    MaxPerDayOption,
    MinGapOption,
    Period,
    PolicyName,
    PostsPerDayOption,
    QOption,
    QuietHoursOption,
    TimezoneOption,
    fail,
    option,
    settings_from_flags,
)

app = typer.Typer()


SeedOption = Annotated[int, option("seed", "Seeds the random policies.", min=0)]
JsonOption = Annotated[bool, option("json", "Print JSON, and nothing else, on stdout.")]
JobsOption = Annotated[
    int | None, option("jobs", "Processes for many accounts.", min=1, show_default="every core")
]


@app.command()
def backtest(
    posts: recording.PostsArgument,
    follows: recording.FollowsOption,
    broadcaster: Annotated[
        str | None, option("broadcaster", "The account in the files.", metavar="ID")
    ] = None,
    every_account: Annotated[bool, option("all", "Every account, in place of one.")] = False,
    posts_per_day: PostsPerDayOption = None,
    q: QOption = None,
    policy: Annotated[PolicyName, option("policy", "The rule that --q is for.")] = (
        PolicyName.redqueen
    ),
    slots: Annotated[
        str | None, option("slots", "Also try fixed daily times: 09:00,13:00.", metavar="TIMES")
    ] = None,
    policies: Annotated[
        str | None,
        option(
            "policies",
            "Some (actual,steady_live), or `all`, which adds the paper's oracle.",
            metavar="NAMES",
        ),
    ] = None,
    quiet_hours: QuietHoursOption = None,
    min_gap: MinGapOption = None,
    max_per_day: MaxPerDayOption = None,
    significance: recording.SignificanceOption = None,
    profiles: recording.ProfilesOption = None,
    estimate: Annotated[
        Period | None, option("estimate", "Estimate significance from when each follower posts.")
    ] = None,
    timezone: TimezoneOption = None,
    date_order: recording.DateOrderOption = None,
    top_k: Annotated[int, option("top-k", "How many stories count as near the top.", min=1)] = 10,
    seed: SeedOption = 0,
    as_json: JsonOption = False,
    csv: Annotated[Path | None, option("csv", "Write the post times.", metavar="FILE")] = None,
    report: Annotated[Path | None, option("report", "Write a page.", metavar="FILE.html")] = None,
    min_posts: Annotated[int, option("min-posts", "With --all, skip quieter accounts.", min=0)] = 1,
    jobs: JobsOption = None,
) -> None:
    """Show what each posting policy would have done on recorded history.

    Every policy gets the account's real number of posts, or the budget that you give.
    """
    if every_account == (broadcaster is not None):
        fail("give either --broadcaster ID or --all", 2)
    if estimate and profiles:
        fail("give --estimate or --profiles, not both", 2)
    settings = settings_from_flags(quiet_hours, q=q, posts_per_day=posts_per_day)
    io.check_outputs([csv, report], [posts, follows, significance, profiles])

    from redqueen import backtest as library
    from redqueen.cli import _backtest_run as run

    zone = timezone or "UTC"
    names = policies and [name.strip() for name in policies.split(",") if name.strip()]
    limits = library.Limits(
        timezone=zone,
        quiet_hours=settings.get("quiet_hours", ()),
        min_gap=min_gap or 0.0,
        max_per_day=max_per_day,
    )
    compare = partial(
        library.backtest,
        posts_per_day=posts_per_day,
        q=q,
        q_policy=policy.value,
        policies=names or None,
        slots=slots.split(",") if slots else (),
        limits=limits,
        top_k=top_k,
        seed=seed,
    )
    outputs = run.Outputs(as_json, csv, report)
    with recording.input_errors():
        history, graph = recording.load_history(posts, follows, broadcaster, timezone, date_order)
        recording.check_window(history, posts)
        given = recording.load_significance(significance, profiles, zone, graph)
        study = run.Study(
            history, graph, given, estimate.value if estimate else None, limits, compare
        )
        if broadcaster is None:
            run.all_accounts(study, min_posts, jobs, outputs)
        else:
            run.one_account(study, broadcaster, outputs)


@app.command()
def reproduce(
    posts: Annotated[
        Path | None, typer.Argument(metavar="POSTS", help="Real posts, as for `backtest`.")
    ] = None,
    follows: Annotated[Path | None, option("follows", "Their graph.", metavar="FILE")] = None,
    broadcaster: Annotated[
        str | None, option("broadcaster", "The account for the weekday experiment.", metavar="ID")
    ] = None,
    out: Annotated[Path | None, option("out", "Write a page and the plots.", metavar="DIR")] = None,
    accounts: Annotated[int, option("accounts", "Most accounts to sample.", min=1)] = 2000,
    min_posts: Annotated[int, option("min-posts", "Skip quieter accounts.", min=1)] = 1,
    timezone: TimezoneOption = None,
    date_order: recording.DateOrderOption = None,
    seed: SeedOption = 0,
    as_json: JsonOption = False,
    jobs: JobsOption = None,
) -> None:
    """Redo the paper's experiments: the synthetic ones, and the real ones on any data given."""
    if (posts is None) != (follows is None) or (broadcaster and not posts):
        fail("the experiments on real data need both POSTS and --follows", 2)
    if out:
        try:
            out.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            fail(f"{out}: cannot make this folder ({error.strerror or error})", 2)

    from redqueen.cli import _backtest_run as run

    real = []
    if posts and follows:
        with recording.input_errors():
            history, graph = recording.load_history(
                posts, follows, broadcaster, timezone, date_order
            )
            recording.check_window(history, posts)
            real = run.real_experiments(
                history,
                graph,
                account=broadcaster,
                min_posts=min_posts,
                most_accounts=accounts,
                timezone=timezone or "UTC",
                seed=seed,
                jobs=jobs,
            )
    run.show_reproduction([*run.synthetic_experiments(seed, jobs), *real], out, as_json=as_json)
