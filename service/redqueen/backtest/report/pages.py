"""The HTML reports of one account and of many."""

from collections.abc import Sequence
from functools import partial
from html import escape

from redqueen.backtest.compare import Backtest
from redqueen.backtest.hours import NIGHT_FROM, NIGHT_TO, at_night
from redqueen.backtest.policies.trial import LIVE, POLICIES
from redqueen.backtest.report import tables
from redqueen.backtest.report.advice import Advice, account_advice, summary_advice
from redqueen.backtest.report.budgets import budget_section
from redqueen.backtest.report.charts import box_chart, colour
from redqueen.backtest.report.markup import at_both_widths, html_table, page, section
from redqueen.backtest.report.ranks import rank_charts
from redqueen.backtest.report.summary import Document, is_weighted, ratios
from redqueen.backtest.report.wording import counted, number


def html_report(result: Backtest) -> str:
    """One self-contained page: the result and advice for an editor, then every detail."""
    sections = [_main(result), _advice(account_advice(result)), _hours(result)]
    if len(result.feed.times):
        sections += [_ranks(result), budget_section(result)]
    title = f"Backtest of {result.feed.broadcaster}"
    return page(title, tables.headline(result), [*sections, _all_policies(result)], result.notes)


def accounts_report(documents: Sequence[Document], notes: Sequence[str]) -> str:
    names = [name for name in documents[0]["policies"] if name != "actual"]
    depth = "Weighted position" if is_weighted(documents) else "Position"
    charts = []
    for score, label in (("weighted_position", depth), ("seen", "Seen")):
        spread = {name: ratios(documents, name, "actual", score) for name in names}
        if any(spread.values()):
            title = f"{label}, over the real posts'"
            charts.append(at_both_widths(partial(box_chart, title, spread, title)))
    sections = [
        _advice(summary_advice(documents)),
        section(
            "The policies side by side",
            "Medians over the accounts. Boxes hold half of the accounts, and whiskers nine in ten.",
            html_table(tables.summary_table(documents), is_stacked=True),
            *charts,
        ),
        section("Each account", "", html_table(tables.accounts_table(documents), is_stacked=True)),
    ]
    window = f"From {documents[0]['start'][:10]} to {documents[0]['end'][:10]}."
    return page(f"Backtest of {counted(len(documents), 'account')}", window, sections, notes)


def _main(result: Backtest) -> str:
    if not (names := list(tables.main_policies(result))):
        return ""
    table = tables.main_table(result)
    scores = [result.policies[name].scores for name in names]
    for place, values in ((2, [s.position for s in scores]), (-1, [s.seen or 0 for s in scores])):
        for row, name, value in zip(table.rows, names, values, strict=True):
            if max(values):
                style = f"width:{value / max(values):.1%};background:{colour(name)}"
                bar = f'<span class="bar"><i style="{style}"></i></span>'
                row[place] = f"{bar}<span>{row[place]}</span>"
    for row, name in zip(table.rows, names, strict=True):
        if name in LIVE:
            row[0] += f"<small>its {LIVE[name]} policy</small>"
    return section("What timing would have changed", "", html_table(table, is_markup=True))


def _advice(given: Advice) -> str:
    details = "".join(f"<p>{escape(text)}</p>" for text in given.details)
    # A browser would break a flag at its hyphens.
    words = "</span> <span>--".join(escape(given.command).split(" --"))
    command = f"<p>To apply it:</p><pre><span>{words}</span></pre>" if given.command else ""
    verdict = f'<h2>What to do</h2><p class="verdict">{escape(given.verdict)}</p>'
    return f'<section class="advice">{verdict}{details}{command}</section>\n'


def _hours(result: Backtest) -> str:
    if not (rows := tables.hours_of_day(result)):
        return ""
    return section(
        "The hours of the day",
        f"Each row shows how its posts or visits are spread over the day, in "
        f"{result.limits.timezone}. The night is shaded. Followers count as online when they post.",
        *map(_hour_bars, rows),
    )


def _hour_bars(hours: tables.Hours) -> str:
    total, highest = sum(hours.counts), max(hours.counts)
    night = f"{at_night(hours.counts) / total:.0%} at night"
    bars = "".join(
        f'<span class="{"day" if NIGHT_TO <= hour < NIGHT_FROM else "night"}" '
        f'title="{hour:02}:00, {count / total:.0%}">'
        f'<i style="height:{count / highest:.0%}"></i></span>'
        for hour, count in enumerate(hours.counts)
    )
    ticks = "".join(f"<span>{hour:02}:00</span>" for hour in range(0, 24, 4))
    described = f"{hours.label}: most at {list(hours.counts).index(highest):02}:00, {night}"
    return (
        f'<figure style="--bar:{colour(hours.policy)}">'
        f"<figcaption><b>{hours.label}</b> <small>{night}</small></figcaption>"
        f'<div class="hours" role="img" aria-label="{described}">{bars}</div>'
        f'<div class="ticks" aria-hidden="true">{ticks}</div></figure>'
    )


def _ranks(result: Backtest) -> str:
    labels = tables.main_policies(result) or {name: name for name in list(result.policies)[:4]}
    schedules = {name: result.policies[name].times for name in labels}
    titles = {
        name: f"{label}: position {number(result.policies[name].scores.position)}"
        for name, label in labels.items()
    }
    is_random = any(result.policies[name].runs > 1 for name in labels)
    one_run = " A random policy's chart is of one run, and its figure of all." if is_random else ""
    return section(
        "Rank over time",
        "How far the latest post has sunk, on average over followers. Ticks mark the posts, and "
        f"dates are in UTC.{one_run}",
        at_both_widths(lambda width: "".join(rank_charts(result.feed, schedules, titles, width))),
    )


def _all_policies(result: Backtest) -> str:
    table = tables.full_table(result)
    for row, name in zip(table.rows, result.policies, strict=True):
        row[0] += f"<small>{escape(POLICIES[name])}</small>"
    return section(
        "Every policy, for researchers",
        "Under the names that the JSON uses.",
        html_table(table, is_markup=True, is_stacked=True),
    )
