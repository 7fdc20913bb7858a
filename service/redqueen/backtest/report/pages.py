"""The HTML reports of one account and of many."""

import math
from collections.abc import Sequence
from html import escape

import numpy as np

from redqueen.backtest.arrays import Floats
from redqueen.backtest.compare import POLICIES, Backtest, Trial
from redqueen.backtest.feed import Feed
from redqueen.backtest.report import output
from redqueen.backtest.report.charts import (
    Series,
    box_chart,
    colour,
    line_chart,
    linear_axis,
    log_axis,
    time_axis,
)
from redqueen.backtest.report.markup import html_table, page, section
from redqueen.backtest.report.output import Document, Table, counted, number, short
from redqueen.backtest.scores import mean_rank, position

_TRACED = ("actual", "even", "redqueen_live", "steady_live")
_BUDGETED = ("even", "redqueen_live", "steady_live", "oracle")
_MOST_POINTS = 1400
_BUDGET_RUNS = 10


def html_report(result: Backtest) -> str:
    """One self-contained page: the policies, rank over time, and position against budget."""
    sections = [_policies(result)]
    if len(result.feed.times):
        sections += [_ranks(result), _budgets(result)]
    title = f"Backtest of {result.feed.broadcaster}"
    return page(title, output.headline(result), output.advice(result), sections, result.notes)


def accounts_report(documents: Sequence[Document], advice: str, notes: Sequence[str]) -> str:
    names = list(output.summary(documents))
    ratios = {
        name: output.ratios(documents, name, "actual", "position")
        for name in names
        if name != "actual"
    }
    title = "Position, as a share of the real posts' position"
    sections = [
        section(
            "The policies side by side",
            "Medians over the accounts. Position is how many stories lie above the latest post, "
            "so lower is better. Boxes hold half of the accounts, and whiskers nine in ten.",
            *([box_chart(title, ratios, title)] if any(ratios.values()) else []),
            html_table(output.summary_table(documents)),
        ),
        section(
            "Each account",
            "Position under each policy.",
            html_table(output.accounts_table(documents)),
        ),
    ]
    window = f"From {documents[0]['start'][:10]} to {documents[0]['end'][:10]}."
    heading = f"Backtest of {counted(len(documents), 'account')}"
    return page(heading, window, advice, sections, notes)


def rank_charts(
    feed: Feed, schedules: dict[str, Floats], shaded: Sequence[tuple[float, float]] = ()
) -> list[str]:
    """The mean rank under each schedule, on one scale."""
    traces = {name: _trace(feed, posts) for name, posts in schedules.items()}
    highest = max(float(ranks.max()) for _, ranks in traces.values())
    charts = []
    for name, posts in schedules.items():
        title = f"{name}: {counted(len(posts), 'post')}, position {number(position(feed, posts))}"
        charts.append(
            line_chart(
                f"Mean rank over time. {title}",
                [Series(name, *traces[name], is_area=True)],
                time_axis(feed.start, feed.end),
                linear_axis(highest, title, most_ticks=5),
                size=(760, 170),
                shaded=shaded,
                marks=posts,
            )
        )
    return charts


def _trace(feed: Feed, posts: Floats) -> tuple[Floats, Floats]:
    """The mean rank at each change, or its highest in each pixel when the changes are many."""
    changes = np.unique(np.r_[feed.times if len(feed.times) < _MOST_POINTS / 2 else [], posts])
    grid = np.linspace(feed.start, feed.end, _MOST_POINTS // 2)
    times = np.unique(np.r_[grid, changes, np.nextafter(changes, -np.inf)].clip(feed.start))
    ranks = mean_rank(feed, posts, times)
    if len(times) <= 2 * _MOST_POINTS:
        return times, ranks
    return grid, np.maximum.reduceat(ranks, np.searchsorted(times, grid))


def _policies(result: Backtest) -> str:
    table = output.score_table(result)
    worst = max(outcome.scores.position for outcome in result.policies.values()) or 1.0
    for row, (name, outcome) in zip(table.rows, result.policies.items(), strict=True):
        style = f"width:{outcome.scores.position / worst:.1%};background:{colour(name)}"
        row[0] += f"<small>{escape(POLICIES[name])}</small>"
        row[2] += f'<span class="bar"><i style="{style}"></i></span>'
    weighted = "Weighted is the same by significance. " if result.feed.is_weighted else ""
    return section(
        "The policies side by side",
        "Position is how many stories lie above your latest post, on average over followers and "
        f"time: lower is better. {weighted}At top is the share of time with none above it. Loss "
        "is the paper's measure, which punishes deep ranks. Random policies are means over runs.",
        html_table(table, is_markup=True),
    )


def _ranks(result: Backtest) -> str:
    names = [name for name in _TRACED if name in result.policies] or list(result.policies)[:4]
    return section(
        "Rank over time",
        "How far the latest post has sunk, on average over followers. Ticks mark the posts, of "
        "one run for a random policy. Times are UTC.",
        *rank_charts(result.feed, {name: result.policies[name].times for name in names}),
    )


def _budgets(result: Backtest) -> str:
    feed = result.feed
    trial = Trial(feed, result.limits, result.seed, runs=_BUDGET_RUNS)
    budgets = _round_budgets(feed, result.posts_per_day or 3.0)
    rates: dict[str, list[float]] = {name: [] for name in _BUDGETED}
    positions: dict[str, list[float]] = {name: [] for name in _BUDGETED}
    for budget in budgets:
        trial.set_budget(budget)
        for name in _BUDGETED:
            runs = trial.schedules(name)
            rates[name].append(sum(map(len, runs)) / len(runs) / feed.days)
            positions[name].append(sum(position(feed, times) for times in runs) / len(runs))
    if len(feed.own_posts):
        rates["actual"] = [len(feed.own_posts) / feed.days]
        positions["actual"] = [position(feed, feed.own_posts)]
    chart = line_chart(
        "Position against posts a day",
        [Series(name, rates[name], positions[name]) for name in rates],
        log_axis([rate for each in rates.values() for rate in each], "Posts made a day"),
        log_axis([rank for each in positions.values() for rank in each], "Position"),
    )
    rows = [[name, *map(number, positions[name])] for name in _BUDGETED]
    return section(
        "Choosing a budget",
        "Position at other budgets. Both scales are logarithmic, so a straight line means that "
        "each doubling of posts cuts the position by the same share.",
        chart,
        html_table(Table(["Posts a day", *map(short, budgets)], rows)),
    )


def _round_budgets(feed: Feed, around: float) -> list[float]:
    """Up to six round budgets near this one, each from one post to about one for every story."""
    fewest, most = 1 / feed.days, min(len(feed.times), 100_000) / feed.days
    around = min(max(around, fewest), most)
    power = math.floor(math.log10(around))
    ladder = [step * 10.0**p for p in range(power - 2, power + 3) for step in (1, 2, 5)]
    usable = [budget for budget in ladder if fewest <= budget <= most] or [around]
    return sorted(sorted(usable, key=lambda budget: abs(math.log(budget / around)))[:6])
