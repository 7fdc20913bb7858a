"""A backtest for programs: as JSON, and its post times as CSV."""

import csv
import io
from collections.abc import Mapping, Sequence
from dataclasses import asdict

from redqueen.backtest.arrays import Floats
from redqueen.backtest.compare import Backtest, Outcome
from redqueen.backtest.hours import at_night
from redqueen.backtest.report.advice import account_advice, summary_advice
from redqueen.backtest.report.summary import Document, summary
from redqueen.backtest.visits import regular_visitors
from redqueen.core.times import format_time

FORMAT_VERSION = 1


def as_json(result: Backtest) -> Document:
    """What `redqueen backtest --json` prints."""
    feed = result.feed
    return {
        "version": FORMAT_VERSION,
        "broadcaster": feed.broadcaster,
        "followers": feed.followers,
        "visitors": len(regular_visitors(feed)),
        "events": len(feed.times),
        "start": format_time(feed.start),
        "end": format_time(feed.end),
        "budget": {"posts": result.posts, "posts_per_day": result.posts_per_day},
        "limits": result.limits.settings(),
        "top_k": result.top_k,
        "seed": result.seed,
        "policies": {name: _outcome(result, each) for name, each in result.policies.items()},
        "quiet_nights": {
            name: _outcome(result, each) for name, each in result.quiet_nights.items()
        },
        "advice": str(account_advice(result)),
        "notes": list(result.notes),
    }


def accounts_json(documents: Sequence[Document], notes: Sequence[str]) -> Document:
    return {
        "version": FORMAT_VERSION,
        "accounts": documents,
        "summary": summary(documents),
        "advice": str(summary_advice(documents)),
        "notes": list(notes),
    }


def _outcome(result: Backtest, outcome: Outcome) -> Document:
    fields = asdict(outcome.scores)
    fields |= {"posts_at_night": at_night(outcome.by_hour), "runs": outcome.runs}
    if not result.feed.is_weighted:
        del fields["weighted_position"]
    if result.limits.bind:
        fields["ignored_limits"] = list(outcome.ignored_limits)
    return fields | ({} if outcome.q is None else {"q": outcome.q})


def times_csv(accounts: Mapping[str, Mapping[str, Floats]]) -> str:
    """Each account's post times by policy."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["time", "policy", "broadcaster"])
    for account, schedules in accounts.items():
        # A spreadsheet would run such a cell as a formula.
        cell = f"'{account}" if account.startswith(tuple("=+-@\t\r")) else account
        for name, times in schedules.items():
            writer.writerows([format_time(time), name, cell] for time in times.tolist())
    return text.getvalue()
