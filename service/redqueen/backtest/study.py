"""A whole backtest of one history: of one account, or of each."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from redqueen.backtest.accounts import Track, accounts_with, for_each
from redqueen.backtest.arrays import Floats
from redqueen.backtest.compare import Backtest
from redqueen.backtest.feed import Feed, Significance
from redqueen.backtest.files.readers import History
from redqueen.backtest.policies.limits import Limits
from redqueen.backtest.profiles import Period, estimate_profiles
from redqueen.backtest.report.documents import as_json
from redqueen.backtest.report.summary import Document

__all__ = ["Study", "Survey"]

_ESTIMATED_PROFILES = 32
_MOST_NOTES = 5


class Survey(NamedTuple):
    """Many accounts' results, without their feeds, which are large."""

    documents: list[Document]
    schedules: dict[str, Mapping[str, Floats]]
    notes: list[str]


@dataclass(frozen=True)
class Study:
    """Everything that a backtest needs but the account."""

    history: History
    significance: Significance
    estimate: Period | None
    limits: Limits
    compare: Callable[[Feed], Backtest]

    def run(self, account: str) -> Backtest:
        posts, follows = self.history.posts, self.history.follows
        significance, notes = self.significance, []
        audience = self.history.followers(account)
        if self.estimate and set(audience).isdisjoint(posts.names):
            notes.append("No follower has a post to estimate from, so all hours count alike.")
        elif self.estimate:
            estimated = estimate_profiles(
                posts,
                follows,
                account,
                by=self.estimate,
                most=_ESTIMATED_PROFILES,
                timezone=self.limits.timezone,
            )
            significance = replace(estimated, weights=significance.weights)
        feed = Feed.build(posts, follows, account, significance=significance)
        if significance.profiles and not feed.profiles:
            notes.append("No follower has one of the profiles; --significance assigns them.")
        result = self.compare(feed)
        return replace(result, notes=(*notes, *result.notes))

    def run_all(self, min_posts: int, jobs: int | None, track: Track) -> Survey:
        accounts = accounts_with(self.history.posts, self.history.follows, min_posts)
        results = track(for_each(self._brief, accounts, jobs), len(accounts), "Accounts")
        documents = [document for document, _ in results]
        schedules = dict(zip(accounts, (times for _, times in results), strict=True))
        return Survey(documents, schedules, _gathered_notes(documents))

    def _brief(self, account: str) -> tuple[Document, Mapping[str, Floats]]:
        result = self.run(account)
        return as_json(result), {name: each.times for name, each in result.policies.items()}


def _gathered_notes(documents: Sequence[Document]) -> list[str]:
    """Each note once, with an account that has it."""
    accounts: dict[str, list[str]] = {}
    for each in documents:
        for note in each["notes"]:
            accounts.setdefault(note, []).append(each["broadcaster"])
    notes = [
        f"{first}{f' and {len(others):,} more' if others else ''}: {note}"
        for note, (first, *others) in accounts.items()
    ]
    if len(notes) > _MOST_NOTES:
        notes[_MOST_NOTES:] = ["--json lists the other notes, by account."]
    return notes
