"""What a replay prints: its plan, its progress and its result."""

import asyncio

from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeRemainingColumn

from redqueen.backtest import score
from redqueen.cli._display import counted, duration, print_json, print_table
from redqueen.cli.common import console, errors, plain
from redqueen.core.zones import DAY
from redqueen.replay import Outcome, Plan, Player
from redqueen_client import AsyncClient

# Beyond this share of the time between two posts, the delay shows in the position.
_TOLERABLE_DELAY = 0.05


def introduce(plan: Plan, *, is_tuned: bool) -> None:
    feed = plan.feed
    errors.print(
        f"{plain(feed.broadcaster)}: {counted(feed.followers, 'follower')}, "
        f"{counted(len(feed.times), 'story')} in their feeds and "
        f"{counted(len(feed.own_posts), 'post')} of its own over {duration(feed.end - feed.start)}."
    )
    if is_tuned:
        errors.print("Picked a price by simulation, to match that many posts.")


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
                    | {"posts": int(scores.posts), "seen": scores.seen}
                    for name, scores in runs.items()
                },
                "post_times": outcome.posts,
            }
        )
    else:
        weighted = {"Weighted position": True} if feed.is_weighted else {}
        seen = {} if runs["actual"].seen is None else {"Seen": True}
        console.print()
        print_table(
            {
                "": False,
                "Posts": True,
                "Mean position": True,
                **weighted,
                **seen,
                "Time at top": True,
            },
            (
                [
                    "As really posted" if name == "actual" else f"Replay ({name})",
                    f"{scores.posts:,.0f}",
                    f"{scores.position:,.1f}",
                    *(f"{scores.weighted_position:,.1f}" for _ in weighted),
                    *(f"{scores.seen:.1%}" for _ in seen),
                    f"{scores.time_at_top:.1%}",
                ]
                for name, scores in runs.items()
            ),
        )
        console.print("\nPosition is the number of stories above the last post; lower is better.")
        if seen:
            console.print(
                "Seen is how often it was in the top 10 when a follower who posts came online."
            )
        console.print(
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
