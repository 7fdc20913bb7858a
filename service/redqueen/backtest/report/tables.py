"""The tables that the terminal and the pages share, each with the words that explain it."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from redqueen.backtest.compare import Backtest, best_live
from redqueen.backtest.hours import by_hour
from redqueen.backtest.policies.trial import LIVE
from redqueen.backtest.report.summary import Document, ignored_limits, is_weighted, summary
from redqueen.backtest.report.wording import counted, duration, listed, number, percent, short
from redqueen.backtest.visits import FEWEST_VISITS, regular_visitors
from redqueen.core.times import format_time

_PLAIN_NAMES = {
    "actual": "Your real posts",
    "even": "Evenly spaced",
    "even_open": "Evenly spaced, in open hours",
    **dict.fromkeys(LIVE, "RedQueen as you would run it"),
    "oracle": "The best possible",
}
_LIMIT_NAMES = {"quiet_hours": "quiet hours", "min_gap": "least gap", "max_per_day": "daily cap"}
_SUMMARY_HEADINGS = {
    "position_vs_actual": "Position",
    "weighted_position_vs_actual": "Weighted",
    "seen_vs_actual": "Seen",
    "time_at_top_vs_actual": "At top",
    "position_vs_redqueen": "Over redqueen",
    "position_vs_oracle": "Over oracle",
}


class Table(NamedTuple):
    header: list[str]
    rows: list[list[str]]
    legend: Sequence[str] = ()


class Hours(NamedTuple):
    label: str
    policy: str
    counts: Sequence[float]


def headline(result: Backtest) -> str:
    feed = result.feed
    return (
        f"{counted(feed.followers, 'follower')} saw {counted(len(feed.times), 'story', 'stories')} "
        f"in {duration(feed.end - feed.start)}, from {format_time(feed.start)[:10]} to "
        f"{format_time(feed.end)[:10]}. Each policy gets {counted(result.posts, 'post')}, "
        f"{short(result.posts_per_day)} a day."
    )


def main_policies(result: Backtest) -> dict[str, str]:
    """Up to four policies that an editor would compare, with their names in plain words."""
    even = "even_open" if "even_open" in result.policies else "even"
    names = ("actual", even, best_live(result.policies), "oracle")
    return {name: _PLAIN_NAMES[name] for name in names if name and name in result.policies}


def main_table(result: Backtest) -> Table:
    names = main_policies(result)
    legend = [
        "Position is how many stories lay above your latest post, on average: lower is better.",
        *(["Weighted is the same by significance."] if result.feed.is_weighted else []),
        _seen_legend(result),
    ]
    if "oracle" in names:
        legend.append("The best possible knows the future, and is best in position only.")
    return _scores(result, names, legend)


def full_table(result: Backtest) -> Table:
    legend = [
        "At top is the share of the time with no story above, and counts the night like the day. "
        "Loss is the paper's measure, which punishes deep ranks. The _live policies know only the "
        "budget. Random policies are means over runs."
    ]
    table = _scores(result, {name: name for name in result.policies}, legend)
    scores = [outcome.scores for outcome in result.policies.values()]
    least_loss = min((each.quadratic_loss for each in scores), default=0.0)
    for row, each in zip(table.rows, scores, strict=True):
        loss = number(each.quadratic_loss / least_loss) if least_loss else "-"
        row += [percent(each.time_at_top), percent(each.time_in_top_k), loss]
    header = ["Policy", *table.header[1:], "At top", f"In top {result.top_k}", "Loss / best"]
    return table._replace(header=header)


def hours_of_day(result: Backtest) -> list[Hours]:
    """When the policy posts, when the account did, and when its followers were online."""
    labels = {best_live(result.policies) or "": "RedQueen posts", "actual": "You posted"}
    rows = [
        Hours(label, name, result.policies[name].by_hour)
        for name, label in labels.items()
        if name in result.policies
    ]
    visits = by_hour([each.visits for each in result.feed.visitors], result.limits.timezone)
    rows.append(Hours("Followers online", "followers", visits.tolist()))
    return [row for row in rows if any(row.counts)]


def summary_table(documents: Sequence[Document]) -> Table:
    medians = summary(documents)
    keys = [key for key in _SUMMARY_HEADINGS if key in next(iter(medians.values()))]
    ignored = {name: ignored_limits(documents, name) for name in medians}
    rows = [
        [
            name + "*" * bool(ignored[name]),
            *("-" if each[key] is None else f"{each[key]:.2f}" for key in keys),
        ]
        for name, each in medians.items()
    ]
    legend = [
        "Each score is a multiple of the real posts', but for the last two, which compare "
        "positions. Position is how many stories lay above the latest post: lower is better.",
        *(["Weighted is the same by significance."] if is_weighted(documents) else []),
        f"Seen is how often it was in the top {documents[0]['top_k']} when a follower came online. "
        "It knows only the followers who post.",
        *_marks(ignored.values()),
    ]
    return Table(["Policy", *(_SUMMARY_HEADINGS[key] for key in keys)], rows, legend)


def accounts_table(documents: Sequence[Document]) -> Table:
    """Each account under the main policies."""
    names = list(documents[0]["policies"])
    even = "even_open" if "even_open" in names else "even"
    live = "steady_live" if "steady_live" in names else "redqueen_live"
    main = [name for name in ("actual", even, live, "oracle") if name in names]
    shown = names if len(names) <= 4 else main

    def cell(scores: Document) -> str:
        seen = "" if scores["seen"] is None else f" ({scores['seen']:.0%})"
        return (
            number(scores["weighted_position" if "weighted_position" in scores else "position"])
            + seen
        )

    rows = [
        [
            each["broadcaster"],
            f"{each['budget']['posts']:,}",
            *(cell(each["policies"][name]) for name in shown),
        ]
        for each in documents
    ]
    by = ", by significance," if is_weighted(documents) else ""
    ignored = [ignored_limits(documents, name) for name in shown]
    header = [name + "*" * bool(limits) for name, limits in zip(shown, ignored, strict=True)]
    legend = [f"Position{by} and in brackets seen.", *_marks(ignored)]
    return Table(["Account", "Posts", *header], rows, legend)


def _scores(result: Backtest, labels: Mapping[str, str], legend: list[str]) -> Table:
    weighted = ["Weighted"] if result.feed.is_weighted else []
    outcomes = [result.policies[name] for name in labels]
    rows = [
        [
            label + "*" * bool(outcome.ignored_limits),
            f"{outcome.scores.posts:,.1f}".removesuffix(".0"),
            number(outcome.scores.position),
            *(number(outcome.scores.weighted_position) for _ in weighted),
            percent(outcome.scores.seen),
        ]
        for label, outcome in zip(labels.values(), outcomes, strict=True)
    ]
    marks = _marks(outcome.ignored_limits for outcome in outcomes)
    return Table(["", "Posts", "Position", *weighted, "Seen"], rows, [*legend, *marks])


def _marks(ignored: Iterable[Iterable[str]]) -> list[str]:
    found = {limit for limits in ignored for limit in limits}
    names = [words for limit, words in _LIMIT_NAMES.items() if limit in found]
    return [f"* Ignores your {listed(names, 'or')}, so it is no fair match."] if names else []


def _seen_legend(result: Backtest) -> str:
    if not (visitors := len(regular_visitors(result.feed))):
        return (
            "Seen needs followers' own posts, to know when they were online. None here has posted "
            f"on {FEWEST_VISITS} separate visits."
        )
    return (
        f"Seen is how often it was in the top {result.top_k} when a follower came online: higher "
        f"is better. It knows only the followers who post: {visitors:,} of "
        f"{result.feed.followers:,}."
    )
