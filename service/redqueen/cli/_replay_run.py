"""The steps of a replay: pick the price and the speed, play, and report."""

import asyncio
from dataclasses import dataclass, replace
from typing import Any

from pydantic import ValidationError
from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeRemainingColumn

from redqueen.backtest import Feed, InputError, Limits, rule_posts, score, tune_q
from redqueen.cli._display import counted, duration, print_json, print_table
from redqueen.cli.common import console, errors, fail, plain
from redqueen.core.rules import Rules
from redqueen.core.settings import Settings, describe_error
from redqueen.core.zones import DAY
from redqueen.replay.player import Outcome, Player
from redqueen_client import AsyncClient

# In real seconds, unless a speed is given.
_SECONDS_A_POST, _SHORTEST_RUN, _LONGEST_RUN = 1.25, 10, 140
# Beyond this share of the time between two posts, the delay shows in the position.
_TOLERABLE_DELAY = 0.05


@dataclass(frozen=True)
class Plan:
    feed: Feed
    rules: Rules
    speed: float
    expected_posts: float


def checked_rules(settings: dict[str, Any]) -> Rules:
    try:
        return Settings.model_validate(settings).rules()
    except ValidationError as error:
        fail(describe_error(error), 2)


def make_plan(feed: Feed, settings: dict[str, Any], speed: float | None, seed: int) -> Plan:
    name, span = feed.broadcaster, feed.end - feed.start
    if not len(feed.times):
        raise InputError(f"no story reaches a follower of {name!r}, so there is nothing to replay")
    errors.print(
        f"{plain(name)}: {counted(feed.followers, 'follower')}, "
        f"{counted(len(feed.times), 'story')} in their feeds and "
        f"{counted(len(feed.own_posts), 'post')} of its own over {duration(span)}."
    )
    policy = settings.get("policy", "redqueen")
    limits = Limits(**{key: settings[key] for key in vars(Limits()) if key in settings})
    if "posts_per_day" in settings:
        expected = settings["posts_per_day"] * feed.days
    elif "q" in settings:
        expected = len(rule_posts(feed, policy, q=settings["q"], limits=limits, seed=seed))
    elif expected := len(feed.own_posts):
        settings = settings | {"q": tune_q(feed, expected, policy, limits=limits, seed=seed)}
        errors.print(f"Picked q = {settings['q']:.3g} by simulation, to match that many posts.")
    else:
        raise InputError(f"{name!r} has no posts to match: give --posts-per-day or --q")
    rules = replace(checked_rules(settings), profiles=feed.profiles)
    seconds = min(max(expected * _SECONDS_A_POST, _SHORTEST_RUN), _LONGEST_RUN)
    return Plan(feed, rules, speed or max(span / seconds, 1), expected)


def play(plan: Plan, url: str, token: str | None, *, stays: bool) -> Outcome:
    """`stays` tells whether the service outlives the replay."""
    feed = plan.feed
    span = feed.end - feed.start
    player = Player(feed, plan.rules, plan.speed)
    columns = BarColumn(), TaskProgressColumn(), "{task.description}", TimeRemainingColumn()
    progress = Progress(*columns, console=errors, refresh_per_second=4)
    task = progress.add_task("", total=span)

    def show(now: float, posts: int) -> None:
        done = now - feed.start
        text = f"day {done / DAY:.1f} of {feed.days:.1f}, {counted(posts, 'post')}"
        progress.update(task, completed=done, description=text)

    async def run() -> Outcome:
        async with AsyncClient(url, token, retries=3) as client:
            await player.enrol(client)
            errors.print(
                f"Replaying at {_speed(plan.speed)}x, for {duration(span / plan.speed)}. "
                f"Dashboard: {plain(url.rstrip('/'))}/"
            )
            try:
                with progress:
                    return await player.run(client, show)
            finally:
                if stays:
                    errors.print(f"To remove it later: redqueen delete {player.broadcaster}")

    return asyncio.run(run())


def report(plan: Plan, outcome: Outcome, as_json: bool) -> None:
    feed, rules = plan.feed, plan.rules
    runs = {"actual": score(feed, feed.own_posts), rules.policy: score(feed, outcome.posts)}
    if as_json:
        fields = ("posts", "position", "weighted_position", "time_at_top")
        print_json(
            {
                "broadcaster": feed.broadcaster,
                "followers": feed.followers,
                "events": len(feed.times),
                "q": rules.q,
                "speed": plan.speed,
                "delay": outcome.delay,
                "policies": {
                    name: {field: float(getattr(scores, field)) for field in fields}
                    | {"posts": int(scores.posts)}
                    for name, scores in runs.items()
                },
                "post_times": outcome.posts,
            }
        )
    else:
        weighted = {"Weighted position": True} if feed.is_weighted else {}
        console.print()
        print_table(
            {"": False, "Posts": True, "Mean position": True, **weighted, "Time at top": True},
            (
                [
                    "As really posted" if name == "actual" else f"Replay ({name})",
                    f"{scores.posts:,.0f}",
                    f"{scores.position:,.1f}",
                    *(f"{scores.weighted_position:,.1f}" for _ in weighted),
                    f"{scores.time_at_top:.1%}",
                ]
                for name, scores in runs.items()
            ),
        )
        console.print(
            "\nPosition is the number of stories above the last post; lower is better.\n"
            f"A story took {duration(outcome.delay)} of recorded time to be stored, on average."
        )
    gap = (feed.end - feed.start) / max(plan.expected_posts, len(outcome.posts), 1)
    if outcome.delay > _TOLERABLE_DELAY * gap:
        errors.print(
            "[yellow]Warning:[/yellow] the service could not keep up, so the rule would do "
            f"better than this. Try a --speed below {_speed(plan.speed / 2)}."
        )


def _speed(speed: float) -> str:
    return f"{speed:,.0f}" if speed >= 100 else f"{speed:.3g}"
