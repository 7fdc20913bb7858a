"""The four experiments, each over all its points or accounts."""

import random
from collections.abc import Callable, Sequence
from functools import partial

from redqueen.backtest.accounts import Track, accounts_with, for_each
from redqueen.backtest.files.readers import History
from redqueen.backtest.paper import claims, experiments
from redqueen.backtest.paper.claims import Experiment
from redqueen.backtest.paper.experiments import Measures

FEEDS = 10  # for each point of a synthetic experiment


def synthetic_experiments(seed: int, jobs: int | None, track: Track) -> list[Experiment]:
    def sweep(
        experiment: Callable[..., Measures], points: Sequence[int], name: str
    ) -> dict[int, Measures]:
        results = for_each(partial(experiment, feeds=FEEDS, seed=seed), points, jobs)
        return dict(zip(points, track(results, len(points), name), strict=True))

    one = sweep(experiments.one_follower, experiments.BUDGETS, "One follower")
    many = sweep(experiments.many_followers, experiments.AUDIENCES, "Many followers")
    return [claims.one_follower(one, FEEDS), claims.many_followers(many, FEEDS)]


def real_experiments(
    history: History,
    *,
    account: str | None,
    min_posts: int,
    most_accounts: int,
    timezone: str,
    top_k: int,
    seed: int,
    jobs: int | None,
    track: Track,
) -> tuple[list[Experiment], list[str]]:
    """The experiments that this history allows, and notes on those that it does not."""
    posts, follows = history.posts, experiments.without_heavy_followers(history.follows)
    accounts = accounts_with(posts, follows, min_posts)
    found, notes = [], []
    if account := account or experiments.best_known(posts, follows, accounts):
        weekdays = experiments.weekdays(posts, follows, account, timezone, top_k, seed)
        found.append(claims.weekdays(weekdays))
    else:
        notes.append("No follower has a post, so there is no experiment on weekdays.")
    accounts = sorted(random.Random(seed).sample(accounts, min(most_accounts, len(accounts))))
    results = for_each(
        partial(experiments.real_account, posts, follows, top_k, seed), accounts, jobs
    )
    measures = track(results, len(accounts), "Real accounts")
    if real := claims.real_accounts(dict(zip(accounts, measures, strict=True)), top_k):
        found.insert(0, real)
    else:
        notes.append("Every account has a score of 0, so the real accounts give no ratios.")
    return found, notes
