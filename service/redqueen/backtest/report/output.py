"""A backtest as JSON, as rows of a table, as CSV, and as one sentence of advice."""

import csv
import io
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict
from statistics import median
from typing import Any, NamedTuple

from redqueen.backtest.arrays import Floats
from redqueen.backtest.compare import Backtest, Outcome
from redqueen.backtest.policies.rule import Limits
from redqueen.core.times import format_time

FORMAT_VERSION = 1
Document = dict[str, Any]

_LIVE = {"redqueen_live": "redqueen", "steady_live": "steady"}
_LEVEL = 0.98  # a smaller gain than this is no reason to change anything


class Table(NamedTuple):
    header: list[str]
    rows: list[list[str]]


def number(value: float) -> str:
    """About three significant digits, and no exponent."""
    if value == 0:
        return "0"
    return (
        f"{value:,.{0 if value >= 99.95 else 1 if value >= 9.995 else 2 if value >= 0.1 else 3}f}"
    )


def short(value: float) -> str:
    """As `number`, without trailing zeros."""
    text = number(value) if value >= 0.1 or not value else f"{value:.2g}"
    return text.rstrip("0").rstrip(".") if "." in text and "e" not in text else text


def counted(count: float, one: str, many: str = "") -> str:
    return f"{short(count)} {one if short(count) == '1' else many or one + 's'}"


def duration(seconds: float) -> str:
    for unit, size, least in (("day", 86400, 2), ("hour", 3600, 1), ("minute", 60, 1)):
        if seconds >= least * size:
            return counted(round(seconds / size, 1), unit)
    return counted(seconds, "second")


def as_json(result: Backtest) -> Document:
    """What `redqueen backtest --json` prints."""
    feed = result.feed
    return {
        "version": FORMAT_VERSION,
        "broadcaster": feed.broadcaster,
        "followers": feed.followers,
        "events": len(feed.times),
        "start": format_time(feed.start),
        "end": format_time(feed.end),
        "budget": {"posts": result.posts, "posts_per_day": result.posts_per_day},
        "top_k": result.top_k,
        "seed": result.seed,
        "policies": {
            name: _outcome_json(outcome, feed.is_weighted)
            for name, outcome in result.policies.items()
        },
        "advice": advice(result),
        "notes": list(result.notes),
    }


def _outcome_json(outcome: Outcome, is_weighted: bool) -> Document:
    fields = asdict(outcome.scores) | {"runs": outcome.runs}
    if not is_weighted:
        del fields["weighted_position"]
    return fields | ({} if outcome.q is None else {"q": outcome.q})


def headline(result: Backtest) -> str:
    feed = result.feed
    return (
        f"{counted(feed.followers, 'follower')} saw {counted(len(feed.times), 'story', 'stories')} "
        f"in {duration(feed.end - feed.start)}, from {format_time(feed.start)[:10]} to "
        f"{format_time(feed.end)[:10]}. Each policy gets {counted(result.posts, 'post')}, "
        f"{short(result.posts_per_day)} a day."
    )


def score_table(result: Backtest) -> Table:
    is_weighted = result.feed.is_weighted
    losses = [outcome.scores.quadratic_loss for outcome in result.policies.values()]
    least_loss = min(losses, default=0.0)
    rows = []
    for name, outcome in result.policies.items():
        scores = outcome.scores
        rows.append(
            [
                name,
                f"{scores.posts:,.1f}".removesuffix(".0"),
                number(scores.position),
                *([number(scores.weighted_position)] if is_weighted else []),
                f"{scores.time_at_top:.1%}",
                f"{scores.time_in_top_k:.1%}",
                number(scores.quadratic_loss / least_loss) if least_loss else "-",
            ]
        )
    weighted = ["Weighted"] if is_weighted else []
    top_k = f"In top {result.top_k}"
    return Table(["Policy", "Posts", "Position", *weighted, "At top", top_k, "Loss / best"], rows)


def advice(result: Backtest) -> str:
    """What to do, judged only by policies that need no hindsight."""
    feed, limits = result.feed, result.limits
    if not len(feed.times):
        return "Nothing competes with your posts in these feeds, so post whenever you like."
    if not result.posts:
        return "The policies get no posts to place, so choose a budget with --posts-per-day."
    ranks = {
        name: outcome.scores.weighted_position if feed.is_weighted else outcome.scores.position
        for name, outcome in result.policies.items()
    }
    # Even spacing heeds no limit, and slots that post more often would win unfairly.
    open_to_you, most_posts = list(_LIVE), 1.05 * result.posts
    if not limits.bind:
        open_to_you.append("even")
    if "slots" in ranks and result.policies["slots"].scores.posts <= most_posts:
        open_to_you.append("slots")
    usable = [name for name in open_to_you if name in ranks]
    if not usable:
        return "For advice, run a policy that needs no hindsight, such as steady_live."
    best = min(usable, key=lambda name: ranks[name] / (_LEVEL if name in _LIVE else 1))
    if best in _LIVE:
        action = f"Use the {_LIVE[best]} policy at {counted(result.posts_per_day, 'post')} a day"
    elif best == "even":
        action = f"Simply post every {duration((feed.end - feed.start) / (result.posts + 1))}"
    else:
        action = "Post at your fixed daily times"
    gain = (
        f"{action}: your latest post would have sat {number(ranks[best])} stories down on average"
    )
    gain += f" ({best})" if best in _LIVE else ""
    gain += " (by significance)" if feed.is_weighted else ""
    if "actual" not in ranks or not len(feed.own_posts):
        return f"{gain}."
    if len(feed.own_posts) <= most_posts and ranks[best] >= _LEVEL * ranks["actual"]:
        return (
            f"Keep posting as you do: your latest post sat {number(ranks['actual'])} stories down "
            "on average, and no policy that you could run does clearly better on this budget."
        )
    habit = counted(len(feed.own_posts) / feed.days, "real post")
    then = "" if len(feed.own_posts) == result.posts else f" with your {habit} a day"
    return f"{gain}, instead of {number(ranks['actual'])}{then}."


def ratios(documents: Sequence[Document], name: str, to: str, score: str) -> list[float]:
    """By account, one policy's score over another's, where that is defined."""
    pairs = [each["policies"] for each in documents if {name, to} <= each["policies"].keys()]
    return [pair[name][score] / pair[to][score] for pair in pairs if pair[to][score] > 0]


def summary(documents: Sequence[Document]) -> Document:
    """For each policy, medians over the accounts."""

    def middle(name: str, to: str, score: str) -> float | None:
        return median(values) if (values := ratios(documents, name, to, score)) else None

    return {
        name: {
            "position_vs_actual": middle(name, "actual", "position"),
            "position_vs_redqueen": middle(name, "redqueen", "position"),
            "position_vs_oracle": middle(name, "oracle", "position"),
            "time_at_top_vs_actual": middle(name, "actual", "time_at_top"),
        }
        for name in dict.fromkeys(name for each in documents for name in each["policies"])
    }


def summary_table(documents: Sequence[Document]) -> Table:
    return Table(
        ["Policy", "Position / real", "/ RedQueen's", "/ oracle's", "At top / real"],
        [
            [name, *("-" if value is None else f"{value:.2f}" for value in medians.values())]
            for name, medians in summary(documents).items()
        ],
    )


def accounts_table(documents: Sequence[Document]) -> Table:
    """Each account's position under the main policies."""
    names = list(documents[0]["policies"])
    main = [name for name in ("actual", "even", *_LIVE, "oracle") if name in names]
    shown = names if len(names) <= 5 else main
    rows = [
        [
            each["broadcaster"],
            f"{each['budget']['posts']:,}",
            *(number(each["policies"][name]["position"]) for name in shown),
        ]
        for each in documents
    ]
    return Table(["Account", "Posts", *shown], rows)


def summary_advice(documents: Sequence[Document], limits: Limits) -> str:
    usable = [*_LIVE] if limits.bind else ["even", *_LIVE]
    shares = {name: ratios(documents, name, "actual", "position") for name in usable}
    medians = {name: median(values) for name, values in shares.items() if values}
    if not medians:
        return "For advice, run actual and a policy that needs no hindsight, such as steady_live."
    best = min(medians, key=medians.__getitem__)
    if medians[best] >= _LEVEL:
        return "Keep posting as you do: no policy does clearly better for the typical account."
    action = f"Use the {_LIVE[best]} policy" if best in _LIVE else "Simply space posts evenly"
    wins = sum(share < 1 for share in shares[best])
    return (
        f"{action}: it beats the real posts for {wins} of {counted(len(shares[best]), 'account')}, "
        f"and leaves the typical one {medians[best]:.0%} as far down the feed."
    )


def times_csv(accounts: Iterable[tuple[str, Mapping[str, Floats]]]) -> str:
    """Each account's post times by policy."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["time", "policy", "broadcaster"])
    for account, schedules in accounts:
        # A spreadsheet would run such a cell as a formula.
        cell = f"'{account}" if account.startswith(tuple("=+-@\t\r")) else account
        for name, times in schedules.items():
            writer.writerows([format_time(time), name, cell] for time in times.tolist())
    return text.getvalue()
