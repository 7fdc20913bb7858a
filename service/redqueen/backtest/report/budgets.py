"""Position at other budgets than the backtest's."""

import math

from redqueen.backtest.compare import Backtest
from redqueen.backtest.feed import Feed
from redqueen.backtest.policies.trial import POLICIES, Trial
from redqueen.backtest.report.charts import Series, line_chart, log_axis
from redqueen.backtest.report.markup import at_both_widths, html_table, section
from redqueen.backtest.report.tables import Table
from redqueen.backtest.report.wording import number, short
from redqueen.backtest.scores import position

_RUNS = 10


def budget_section(result: Backtest) -> str:
    feed, limits = result.feed, result.limits
    names = (
        "even_open" if limits.quiet_hours else "even",
        "redqueen_live",
        "steady_live",
        "oracle",
    )
    trial = Trial(feed, limits, result.seed, runs=_RUNS)
    budgets = _round_budgets(feed, result.posts_per_day or 3.0)
    rates: dict[str, list[float]] = {name: [] for name in names}
    positions: dict[str, list[float]] = {name: [] for name in names}
    ignored = dict.fromkeys(names, False)
    for budget in budgets:
        trial.set_budget(budget)
        for name in names:
            # At the backtest's own budget, fresh runs would give a policy a second figure.
            if trial.posts == result.posts and (known := result.policies.get(name)):
                runs, posts, depth = [known.times], known.scores.posts, known.scores.position
            else:
                runs = trial.schedules(name)
                posts = sum(map(len, runs)) / len(runs)
                depth = sum(position(feed, times) for times in runs) / len(runs)
            rates[name].append(posts / feed.days)
            positions[name].append(depth)
            ignored[name] |= not name.endswith("_live") and bool(limits.broken_by(runs))
    if len(feed.own_posts):
        rates["actual"] = [len(feed.own_posts) / feed.days]
        positions["actual"] = [position(feed, feed.own_posts)]

    def chart(width: int) -> str:
        return line_chart(
            "Position against posts a day",
            [Series(name, rates[name], positions[name]) for name in rates],
            log_axis([rate for each in rates.values() for rate in each], "Posts made a day"),
            log_axis([rank for each in positions.values() for rank in each], "Position"),
            size=(width, 340),
        )

    labels = {name: f"{name}{'*' * ignored[name]}<small>{POLICIES[name]}</small>" for name in names}
    rows = [[label, *map(number, positions[name])] for name, label in labels.items()]
    legend = ["* Ignores your limits."] if any(ignored.values()) else []
    table = Table(["Posts a day", *map(short, budgets)], rows, legend)
    return section(
        "Choosing a budget",
        "Position at other budgets. Both scales are logarithmic, so a straight line means that "
        "each doubling of posts cuts the position by the same share.",
        at_both_widths(chart),
        html_table(table, is_markup=True, is_stacked=True),
    )


def _round_budgets(feed: Feed, around: float) -> list[float]:
    """Up to six round budgets near this one, each from one post to about one for every story."""
    fewest, most = 1 / feed.days, min(len(feed.times), 100_000) / feed.days
    around = min(max(around, fewest), most)
    power = math.floor(math.log10(around))
    ladder = [step * 10.0**p for p in range(power - 2, power + 3) for step in (1, 2, 5)]
    usable = [budget for budget in ladder if fewest <= budget <= most] or [around]
    return sorted(sorted(usable, key=lambda budget: abs(math.log(budget / around)))[:6])
