"""The work of `backtest` and `reproduce`, apart from their flags so that --help stays quick."""

import random
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from redqueen.backtest import (
    Backtest,
    Feed,
    InputError,
    Limits,
    Posts,
    Significance,
    estimate_profiles,
    html_report,
)
from redqueen.backtest.accounts import accounts_with, for_each
from redqueen.backtest.arrays import Floats
from redqueen.backtest.feed import followers_of
from redqueen.backtest.paper import claims as _paper_report
from redqueen.backtest.paper import experiments as _paper
from redqueen.backtest.posts import Follows
from redqueen.backtest.profiles import Period
from redqueen.backtest.report import output as _output
from redqueen.backtest.report.charts import as_file
from redqueen.backtest.report.pages import accounts_report
from redqueen.cli import _backtest_io as io
from redqueen.cli._display import print_json

_ESTIMATED_PROFILES = 32
_PAPER_FEEDS = 10
_MOST_NOTES = 5


@dataclass(frozen=True)
class Study:
    """Everything that a backtest needs but the account."""

    posts: Posts
    follows: Follows
    significance: Significance
    estimate: Period | None
    limits: Limits
    compare: Callable[[Feed], Backtest]

    def run(self, account: str) -> Backtest:
        significance, notes = self.significance, []
        audience = followers_of(self.posts, self.follows, account)
        if self.estimate and set(audience).isdisjoint(self.posts.names):
            notes.append("No follower has a post to estimate from, so all hours count alike.")
        elif self.estimate:
            estimated = estimate_profiles(
                self.posts,
                self.follows,
                account,
                by=self.estimate,
                most=_ESTIMATED_PROFILES,
                timezone=self.limits.timezone,
            )
            significance = replace(estimated, weights=significance.weights)
        feed = Feed.build(self.posts, self.follows, account, significance=significance)
        if significance.profiles and not feed.profiles:
            notes.append("No follower has one of the profiles; --significance assigns them.")
        result = self.compare(feed)
        return replace(result, notes=(*notes, *result.notes))

    def brief(self, account: str) -> tuple[_output.Document, Mapping[str, Floats]]:
        """A result without its feed, which is large."""
        result = self.run(account)
        return _output.as_json(result), _times(result)


@dataclass(frozen=True)
class Outputs:
    as_json: bool
    csv: Path | None
    report: Path | None


def one_account(study: Study, account: str, outputs: Outputs) -> None:
    result = study.run(account)
    io.print_notes(result.notes)
    if outputs.csv:
        io.write(outputs.csv, _output.times_csv([(account, _times(result))]))
    if outputs.report:
        noted = replace(result, notes=(*study.posts.notes, *result.notes))
        io.write(outputs.report, html_report(noted))
    if outputs.as_json:
        print_json(_output.as_json(result))
        return
    io.print_text(f"{account}: {_output.headline(result)}")
    io.print_grid(*_output.score_table(result))
    io.print_text(
        "Position is how many stories lie above your latest post: lower is better. The _live "
        "policies know only the budget; the oracles know the future.",
        "dim",
    )
    print()
    io.print_text(_output.advice(result), "bold")


def all_accounts(study: Study, min_posts: int, jobs: int | None, outputs: Outputs) -> None:
    accounts = _accounts(study.posts, study.follows, min_posts)
    results = io.with_progress(for_each(study.brief, accounts, jobs), len(accounts), "Accounts")
    documents = [document for document, _ in results]
    advice, notes = _output.summary_advice(documents, study.limits), _gathered_notes(documents)
    io.print_notes(notes)
    if outputs.csv:
        schedules = zip(accounts, (times for _, times in results), strict=True)
        io.write(outputs.csv, _output.times_csv(schedules))
    if outputs.report:
        io.write(outputs.report, accounts_report(documents, advice, [*study.posts.notes, *notes]))
    if outputs.as_json:
        whole = {"accounts": documents, "summary": _output.summary(documents), "advice": advice}
        print_json({"version": _output.FORMAT_VERSION} | whole)
        return
    io.print_grid(*_output.accounts_table(documents))
    io.print_text(f"Medians over {_output.counted(len(documents), 'account')}:")
    io.print_grid(*_output.summary_table(documents))
    io.print_text(advice, "bold")


def synthetic_experiments(seed: int, jobs: int | None) -> list[_paper_report.Experiment]:
    def sweep(
        experiment: Callable[..., _paper.Measures], points: Sequence[int], name: str
    ) -> dict[int, _paper.Measures]:
        results = for_each(partial(experiment, feeds=_PAPER_FEEDS, seed=seed), points, jobs)
        return dict(zip(points, io.with_progress(results, len(points), name), strict=True))

    one = sweep(_paper.one_follower, _paper.BUDGETS, "One follower")
    many = sweep(_paper.many_followers, _paper.AUDIENCES, "Many followers")
    return [
        _paper_report.one_follower(one, _PAPER_FEEDS),
        _paper_report.many_followers(many, _PAPER_FEEDS),
    ]


def real_experiments(
    posts: Posts,
    follows: Follows,
    *,
    account: str | None,
    min_posts: int,
    most_accounts: int,
    timezone: str,
    seed: int,
    jobs: int | None,
) -> list[_paper_report.Experiment]:
    follows = _paper.without_heavy_followers(follows)
    accounts = _accounts(posts, follows, min_posts)
    experiments = []
    if account := account or _paper.best_known(posts, follows, accounts):
        found = _paper.weekdays(posts, follows, account, timezone, seed)
        experiments.append(_paper_report.weekdays(found))
    else:
        io.print_notes(["No follower has a post, so there is no experiment on weekdays."])
    accounts = sorted(random.Random(seed).sample(accounts, min(most_accounts, len(accounts))))
    results = for_each(partial(_paper.real_account, posts, follows, seed), accounts, jobs)
    measures = io.with_progress(results, len(accounts), "Real accounts")
    if real := _paper_report.real_accounts(dict(zip(accounts, measures, strict=True))):
        return [real, *experiments]
    io.print_notes(["Every account has a score of 0, so the real accounts give no ratios."])
    return experiments


def show_reproduction(
    experiments: list[_paper_report.Experiment], out: Path | None, *, as_json: bool
) -> None:
    if out:
        io.write(out / "index.html", _paper_report.as_html(experiments))
        for each in experiments:
            io.write(out / f"paper-{each.name.replace('_', '-')}.svg", as_file(each.charts))
    if as_json:
        print_json(_paper_report.as_json(experiments))
        return
    for each in experiments:
        io.print_text(each.title, "bold")
        io.print_text(each.setting)
        io.print_grid(*_paper_report.table(each), prose=True)
    if not out:
        io.print_text("For the plots, add --out DIR.", "dim")


def _accounts(posts: Posts, follows: Follows, min_posts: int) -> list[str]:
    if accounts := accounts_with(posts, follows, min_posts):
        return accounts
    raise InputError(f"no account has a follower and {min_posts} or more posts; see --min-posts")


def _gathered_notes(documents: Sequence[_output.Document]) -> list[str]:
    """Each note once, with an account that has it."""
    accounts: dict[str, list[str]] = {}
    for each in documents:
        for note in each["notes"]:
            accounts.setdefault(note, []).append(each["broadcaster"])
    notes = [
        f"{first}{f' and {len(others):,} more' if others else ''}: {note}"
        for note, (first, *others) in accounts.items()
    ]
    if len(notes) > _MOST_NOTES:
        notes[_MOST_NOTES:] = ["--json lists the other notes, by account."]
    return notes


def _times(result: Backtest) -> dict[str, Floats]:
    return {name: outcome.times for name, outcome in result.policies.items()}
