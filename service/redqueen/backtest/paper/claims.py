"""The paper's claims beside our figures, and the plots that go with them."""

from collections.abc import Iterable, Mapping, Sequence
from statistics import fmean, median
from typing import NamedTuple

from redqueen.backtest.paper.experiments import Measures, Weekdays
from redqueen.backtest.report.charts import (
    Series,
    as_file,
    box_chart,
    line_chart,
    linear_axis,
    log_axis,
)
from redqueen.backtest.report.documents import FORMAT_VERSION
from redqueen.backtest.report.markup import html_table, page, scrolling, section
from redqueen.backtest.report.ranks import rank_charts
from redqueen.backtest.report.summary import Document
from redqueen.backtest.report.tables import Table
from redqueen.backtest.report.wording import counted, number


class Claim(NamedTuple):
    paper: str
    ours: str
    holds: bool


class Experiment(NamedTuple):
    name: str
    title: str
    setting: str
    claims: list[Claim]
    charts: list[str]
    measures: object
    seen: Table | None = None  # which the paper does not measure


def as_json(experiments: Sequence[Experiment]) -> Document:
    return {"version": FORMAT_VERSION} | {
        each.name: {
            "setting": each.setting,
            "claims": [claim._asdict() for claim in each.claims],
            "measures": each.measures,
        }
        for each in experiments
    }


def as_files(experiments: Sequence[Experiment]) -> dict[str, str]:
    """A page, and each experiment's plots, by file name."""
    plots = {
        f"paper-{each.name.replace('_', '-')}.svg": as_file(each.charts) for each in experiments
    }
    return {"index.html": _as_html(experiments), **plots}


def _as_html(experiments: Sequence[Experiment]) -> str:
    sections = [
        section(
            each.title,
            each.setting,
            html_table(table(each), is_prose=True),
            *([html_table(each.seen)] if each.seen else []),
            *map(scrolling, each.charts),
        )
        for each in experiments
    ]
    subtitle = "Each claim beside our figure. A lower position and more time at the top are better."
    return page("The RedQueen paper, run again", subtitle, sections)


def table(experiment: Experiment) -> Table:
    rows = [[paper, ours, "yes" if holds else "no"] for paper, ours, holds in experiment.claims]
    return Table(["The paper", "Ours", "Agrees"], rows)


def one_follower(by_budget: Mapping[int, Measures], feeds: int) -> Experiment:
    low = [measures for budget, measures in by_budget.items() if budget < 30]
    to_karimi = _ratios(by_budget.values(), "redqueen", "karimi_10", "position")
    longer = _ratios(by_budget.values(), "redqueen", "karimi_10", "time_at_top")
    to_oracle = _ratios(low, "redqueen", "quadratic_oracle", "position")
    to_best = _ratios(low, "redqueen", "oracle", "position")
    at_top = _ratios(by_budget.values(), "redqueen", "quadratic_oracle", "time_at_top")
    claims = [
        Claim(
            "A lower position than Karimi et al., at every budget",
            f"{_span(to_karimi)} of theirs",
            max(to_karimi) < 1,
        ),
        Claim("More time at the top than theirs", f"{_span(longer)} times", min(longer) > 1),
        Claim(
            "At most 3 times the oracle's position, at budgets under 30%",
            f"{_span(to_oracle)} times Algorithm 2's; {_span(to_best)} times the lowest possible",
            max(to_oracle) <= 3,
        ),
        Claim("Over 40% of the oracle's time at the top", _span(at_top, ".0%"), min(at_top) > 0.4),
    ]
    setting = (
        "One Hawkes feed (base rate 10, alpha 1, decay 10) of about 1,000 stories; "
        f"means over {counted(feeds, 'feed')}. karimi_10 fits ten equal segments."
    )
    charts = _curves(by_budget, "Posts, as a share of the stories", "%")
    return Experiment("one_follower", "One follower", setting, claims, charts, by_budget)


def many_followers(by_audience: Mapping[int, Measures], feeds: int) -> Experiment:
    positions = _ratios(by_audience.values(), "redqueen", "karimi", "position")
    few, many = (
        fmean(_ratios(group, "redqueen", "karimi", "time_at_top")) - 1
        for group in (
            [measures for size, measures in by_audience.items() if size <= 4],
            [measures for size, measures in by_audience.items() if size > 5],
        )
    )
    claims = [
        Claim(
            "Half the position of Karimi et al.",
            f"{fmean(positions):.2f} of it ({_span(positions)})",
            fmean(positions) <= 0.55,
        ),
        Claim(
            "18% less time at the top than theirs, with 1 to 4 followers", f"{few:+.0%}", few < 0
        ),
        Claim("10% more, with over 5 followers", f"{many:+.0%}", many > 0),
    ]
    setting = (
        "A day of 24 hourly rates for each follower, a half-sinusoid with a random phase and a "
        f"peak of 20 stories; 48 posts; means over {counted(feeds, 'feed')}."
    )
    charts = _curves(by_audience, "Followers", "")
    return Experiment("many_followers", "Many followers", setting, claims, charts, by_audience)


def real_accounts(by_account: Mapping[str, Measures], top_k: int) -> Experiment | None:
    accounts = [
        each
        for each in by_account.values()
        if all(each[name][score] for name in each for score in ("position", "time_at_top"))
    ]
    if not accounts:
        return None
    positions, at_top = (
        {name: _ratios(accounts, name, "actual", score) for name in accounts[0] if name != "actual"}
        for score in ("position", "time_at_top")
    )
    position, top = fmean(positions["redqueen"]), fmean(at_top["redqueen"])
    lower = fmean(ratio < 1 for ratio in positions["redqueen"])
    longer = fmean(ratio > 1 for ratio in at_top["redqueen"])
    ranks, tops = (
        [fmean(each["karimi_10"]), fmean(each["karimi"])] for each in (positions, at_top)
    )
    theirs = "theirs is {:.2f} with the paper's ten segments, and {:.2f} by hour of the day"
    claims = [
        Claim("0.28 of the real posts' position, on average", f"{position:.2f}", position <= 0.31),
        Claim("3.5 times their time at the top, on average", f"{top:.1f} times", top >= 3.15),
        Claim("A lower position for 100% of accounts", f"{lower:.1%}", lower >= 0.95),
        Claim("More time at the top for 99.1% of accounts", f"{longer:.1%}", longer >= 0.94),
        Claim("A lower position than Karimi et al.", theirs.format(*ranks), position < min(ranks)),
        Claim("More time at the top than theirs", theirs.format(*tops), top > max(tops)),
    ]
    setting = (
        f"{counted(len(accounts), 'account')}, each policy making as many posts as the account "
        "did. Boxes hold half of the accounts, and whiskers nine in ten; the number is the median."
    )
    charts = [
        box_chart("Position", positions, "Position, as a share of the real posts'"),
        box_chart("Time at the top", at_top, "Time at the top, as a multiple of the real posts'"),
    ]
    table = None
    if visited := [each for each in accounts if each["actual"].get("seen")]:
        seen = {name: _ratios(visited, name, "actual", "seen") for name in positions}
        charts.append(box_chart("Seen", seen, "Seen, as a multiple of the real posts'"))
        table = _seen_table(visited, top_k)
    return Experiment("real_accounts", "Real accounts", setting, claims, charts, by_account, table)


def _seen_table(accounts: Sequence[Measures], top_k: int) -> Table:
    scores = ("position", "seen", "time_at_top")
    rows = [
        [name, *(f"{median(_ratios(accounts, name, 'actual', score)):.2f}" for score in scores)]
        for name in accounts[0]
        if name != "actual"
    ]
    legend = (
        f"Multiples of the real posts' scores: medians over {counted(len(accounts), 'account')}. "
        f"Seen, which the paper does not measure, is how often the post was in the top {top_k} "
        "when a follower came online. It knows only the followers who post."
    )
    return Table(["Policy", "Position", "Seen", "At top"], rows, [legend])


def weekdays(found: Weekdays) -> Experiment:
    real, plain, weighted = found.measures.values()
    claims = [
        Claim(
            "With significance, RedQueen avoids the weekends",
            f"{weighted['weekend_share']:.0%} of its posts, from {plain['weekend_share']:.0%} "
            f"(the followers' own: {found.followers_weekend_share:.0%})",
            weighted["weekend_share"] < plain["weekend_share"],
        ),
        Claim(
            "Its position then rises, from 389 to 425, but stays below the real posts' 698",
            f"from {number(plain['position'])} to {number(weighted['position'])}; "
            f"the real posts' is {number(real['position'])}",
            plain["position"] < weighted["position"] < real["position"],
        ),
    ]
    setting = (
        f"The account {found.feed.broadcaster}, with each follower's significance estimated from "
        "the weekdays on which they post. Figures are means over runs; the plots show the mean "
        "rank in one run, with weekends shaded."
    )
    titles = {
        name: f"{name}: position {number(each['position'])}"
        + (f", seen {each['seen']:.1%}" if "seen" in each else "")
        for name, each in found.measures.items()
    }
    charts = rank_charts(found.feed, found.schedules, titles, shaded=found.weekends)
    return Experiment(
        "weekdays", "Significance by weekday", setting, claims, charts, found.measures
    )


def _ratios(found: Iterable[Measures], name: str, to: str, score: str) -> list[float]:
    return [each[name][score] / each[to][score] for each in found]


def _span(values: Sequence[float], style: str = ".2f") -> str:
    return f"{min(values):{style}} to {max(values):{style}}"


def _curves(points: Mapping[int, Measures], x_title: str, unit: str) -> list[str]:
    x = list(points)
    positions, at_top = (
        {name: [each[name][score] * scale for each in points.values()] for name in points[x[0]]}
        for score, scale in (("position", 1), ("time_at_top", 100))
    )
    axes = (
        log_axis(list(positions.values()), "Position"),
        linear_axis(max(map(max, at_top.values())), "Time at the top", "%"),
    )
    return [
        line_chart(
            f"{y.title} against {x_title.lower()}",
            [Series(name, x, values) for name, values in lines.items()],
            log_axis(x, x_title, unit),
            y,
            size=(760, 300),
        )
        for lines, y in zip((positions, at_top), axes, strict=True)
    ]
