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

_WHOSE = "give either --broadcaster ID or --all"

SeedOption = Annotated[int, option("seed", "Seeds the random policies.", min=0)]
TopKOption = Annotated[int, option("top-k", "How many stories count as near the top.", min=1)]
JsonOption = Annotated[bool, option("json", "Print JSON, and nothing else, on stdout.")]
JobsOption = Annotated[
    int | None, option("jobs", "Processes for many accounts.", min=1, show_default="every core")
]


@app.command()
def backtest(
    posts: Annotated[Path | None, recording.POSTS] = None,
    follows: Annotated[Path | None, recording.FOLLOWS] = None,
    broadcaster: Annotated[str | None, recording.BROADCASTER] = None,
    example: Annotated[bool, option("example", "Try it on a generated history.")] = False,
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
    time_column: recording.TimeColumnOption = None,
    author_column: recording.AuthorColumnOption = None,
    follower_column: recording.FollowerColumnOption = None,
    followee_column: recording.FolloweeColumnOption = None,
    top_k: TopKOption = 10,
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
    if example and (posts or follows):
        fail("give --example or files of your own, not both", 2)
    if not example and not posts:
        fail("give POSTS and --follows FILE, or try it with no data: --example", 2)
    if posts and not follows:
        from redqueen.backtest.files import WHAT_IS_NEEDED

        fail(
            f"--follows is missing, and an account's own posts are not enough.\n{WHAT_IS_NEEDED}", 2
        )
    if every_account and broadcaster is not None:
        fail(_WHOSE, 2)
    if estimate and profiles:
        fail("give --estimate or --profiles, not both", 2)
    settings = settings_from_flags(quiet_hours, q=q, posts_per_day=posts_per_day)
    io.check_outputs([csv, report], [posts, follows, significance, profiles])

    from redqueen.backtest import Limits
    from redqueen.backtest import backtest as compare_policies
    from redqueen.backtest.example import ACCOUNT, example_history
    from redqueen.backtest.study import Study
    from redqueen.cli import _backtest_show as show

    zone = timezone or "UTC"
    names = policies and [name.strip() for name in policies.split(",") if name.strip()]
    limits = Limits(
        timezone=zone,
        quiet_hours=settings.get("quiet_hours", ()),
        min_gap=min_gap or 0.0,
        max_per_day=max_per_day,
    )
    compare = partial(
        compare_policies,
        posts_per_day=posts_per_day,
        q=q,
        q_policy=policy.value,
        policies=names or None,
        slots=slots.split(",") if slots else (),
        limits=limits,
        top_k=top_k,
        seed=seed,
    )
    outputs = show.Outputs(as_json, csv, report)
    reader = recording.Reader(
        timezone, date_order, time_column, author_column, follower_column, followee_column
    )
    with recording.input_errors():
        if posts and follows:
            history = reader.read(posts, follows)
        else:
            history, broadcaster = example_history(), broadcaster or ACCOUNT
            io.print_notes(history.notes)
        given = recording.load_significance(significance, profiles, zone, history.follows)
        study = Study(history, given, estimate.value if estimate else None, limits, compare)
        if every_account:
            survey = study.run_all(min_posts, jobs, io.with_progress)
            show.all_accounts(survey, history.notes, outputs)
        elif broadcaster is None:
            fail(_WHOSE, 2)
        else:
            result = study.run(recording.find_account(history, broadcaster, follows))
            show.one_account(result, history.notes, outputs)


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
    time_column: recording.TimeColumnOption = None,
    author_column: recording.AuthorColumnOption = None,
    follower_column: recording.FollowerColumnOption = None,
    followee_column: recording.FolloweeColumnOption = None,
    top_k: TopKOption = 10,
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

    from redqueen.backtest.paper import Experiment, real_experiments, synthetic_experiments
    from redqueen.cli import _backtest_show as show

    reader = recording.Reader(
        timezone, date_order, time_column, author_column, follower_column, followee_column
    )
    real: list[Experiment] = []
    if posts and follows:
        with recording.input_errors():
            history = reader.read(posts, follows)
            real, notes = real_experiments(
                history,
                account=broadcaster and recording.find_account(history, broadcaster, follows),
                min_posts=min_posts,
                most_accounts=accounts,
                timezone=timezone or "UTC",
                top_k=top_k,
                seed=seed,
                jobs=jobs,
                track=io.with_progress,
            )
        io.print_notes(notes)
    synthetic = synthetic_experiments(seed, jobs, io.with_progress)
    show.reproduction([*synthetic, *real], out, as_json=as_json)
