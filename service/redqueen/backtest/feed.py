"""What one broadcaster's followers saw: the competing stories, and whom each one reached."""

import difflib
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from pydantic import TypeAdapter, ValidationError

from redqueen.backtest.arrays import Floats, Ints, ranges, running
from redqueen.backtest.errors import InputError, shown
from redqueen.backtest.hours import week_hours
from redqueen.backtest.posts import Follows, Posts
from redqueen.core.settings import MOST_SIGNIFICANCE, Name, ProfileSetting, describe_error
from redqueen.core.significance import NO_PROFILE, Profile
from redqueen.core.zones import DAY

_QUARTER_HOUR = 900  # every zone's hours begin on this grid


@dataclass(frozen=True)
class Significance:
    """How much each follower counts, and when: s_j(t) is its weight times its profile.

    `profiles` has the shape of the service's setting. A follower who is not named has weight 1
    and no profile.
    """

    weights: Mapping[str, float] = field(default_factory=dict)
    profiles: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    profile_of: Mapping[str, str] = field(default_factory=dict)


class Cohort(NamedTuple):
    """Followers who cannot be told apart: the same authors, weight and profile."""

    authors: tuple[int, ...]
    weight: float
    profile: int  # an index into Feed.profile_names
    size: int


class Visitor(NamedTuple):
    """A follower who posts, and so is known to have been online then."""

    authors: tuple[int, ...]
    visits: Floats


@dataclass(frozen=True, eq=False)
class Feed:
    """One broadcaster's view of the posts. Make one with `Feed.build`.

    `times` are those of the stories that reach a follower, `own_posts` the broadcaster's real
    posts, and `start` and `end` the window, all in Unix seconds.
    """

    broadcaster: str
    followers: int
    start: float
    end: float
    times: Floats
    own_posts: Floats
    authors: Ints = field(repr=False)
    cohorts: tuple[Cohort, ...] = field(repr=False)
    profiles: Mapping[str, Profile] = field(repr=False)
    visitors: tuple[Visitor, ...] = field(default=(), repr=False)

    @classmethod
    def build(
        cls,
        posts: Posts,
        follows: Follows,
        broadcaster: str,
        *,
        significance: Significance | None = None,
        start: float | None = None,
        end: float | None = None,
    ) -> Self:
        """The window runs from the first post to the last, unless `start` or `end` is given."""
        audience = followers_of(posts, follows, broadcaster)
        if not len(posts) and (start is None or end is None):
            raise InputError("there are no posts, so no window to score")
        start = float(posts.times[0] if start is None else start)
        end = float(posts.times[-1] if end is None else end)
        if not 0 < end - start < math.inf:
            raise InputError("the posts span no time, so there is nothing to average over")
        significance = significance or Significance()
        profiles = _profiles_in_use(significance, audience)
        numbers = {name: number for number, name in enumerate([NO_PROFILE, *profiles])}
        codes = {name: code for code, name in enumerate(posts.names)}
        own = codes.pop(broadcaster, -1)
        read = {
            follower: tuple(sorted({codes[name] for name in follows[follower] if name in codes}))
            for follower in audience
        }
        visitors = (Visitor(read[name], posts.visits[name]) for name in audience if name in codes)
        alike = Counter(
            (
                read[follower],
                _weight(significance, follower),
                numbers[significance.profile_of.get(follower, NO_PROFILE)],
            )
            for follower in audience
        )
        cohorts = tuple(Cohort(*traits, size) for traits, size in sorted(alike.items()))
        followed = np.zeros(len(posts.names), dtype=bool)
        followed[[author for cohort in cohorts for author in cohort.authors]] = True
        inside = (posts.times >= start) & (posts.times <= end)
        reaching = inside & followed[posts.authors]
        return cls(
            broadcaster=broadcaster,
            followers=len(audience),
            start=start,
            end=end,
            times=posts.times[reaching],
            own_posts=posts.times[inside & (posts.authors == own)],
            authors=posts.authors[reaching],
            cohorts=cohorts,
            profiles=profiles,
            visitors=_visitors_between(visitors, start, end),
        )

    @property
    def days(self) -> float:
        return (self.end - self.start) / DAY

    def between(self, start: float, end: float) -> Self:
        """The same audience over part of the window, with ranks 0 at `start`."""
        if not self.start <= start < end <= self.end:
            raise InputError("the part must lie inside the feed's window")
        inside = (self.times >= start) & (self.times <= end)
        return replace(
            self,
            start=start,
            end=end,
            times=self.times[inside],
            authors=self.authors[inside],
            own_posts=self.own_posts[(self.own_posts >= start) & (self.own_posts <= end)],
            visitors=_visitors_between(self.visitors, start, end),
        )

    @property
    def profile_names(self) -> list[str]:
        return [NO_PROFILE, *self.profiles]

    @cached_property
    def is_weighted(self) -> bool:
        """Whether significance differs from 1 for anyone at any time."""
        return any(cohort.profile or cohort.weight != 1 for cohort in self.cohorts)

    @cached_property
    def reach(self) -> Floats:
        """For each story, the share of the followers who see it."""
        sizes = np.array([cohort.size for cohort in self.cohorts], dtype=np.float64)
        reached: Floats = self._by_author(sizes, np.zeros(len(sizes), np.int64))[:, 0]
        return reached[self.authors] / self.followers

    @cached_property
    def gains(self) -> Floats:
        """By author and profile, the sum of sqrt(weight) over the followers reached."""
        roots = np.array([cohort.size * math.sqrt(cohort.weight) for cohort in self.cohorts])
        return self._by_author(roots, np.array([cohort.profile for cohort in self.cohorts]))

    @cached_property
    def mass(self) -> dict[str, float]:
        """By profile, the sum of sqrt(weight) over its followers."""
        mass = dict.fromkeys(self.profile_names, 0.0)
        for cohort in self.cohorts:
            mass[self.profile_names[cohort.profile]] += cohort.size * math.sqrt(cohort.weight)
        return mass

    @cached_property
    def edges(self) -> tuple[Ints, Ints]:
        """The cohort and the author of every follow."""
        lengths = [len(cohort.authors) for cohort in self.cohorts]
        authors = [author for cohort in self.cohorts for author in cohort.authors]
        return np.repeat(np.arange(len(lengths)), lengths), np.array(authors, dtype=np.int64)

    @cached_property
    def author_count(self) -> int:
        return int(self.edges[1].max(initial=0)) + 1

    def stories_by_cohort(self) -> Iterator[tuple[Cohort, Ints]]:
        """Each cohort, with the indexes of the stories that it sees."""
        return ((cohort, self.stories_by(cohort.authors)) for cohort in self.cohorts)

    def stories_by(self, authors: Sequence[int]) -> Ints:
        """The indexes of these authors' stories, in order."""
        order, firsts, counts = self._author_index
        codes = np.array(authors, dtype=np.int64)
        return np.sort(order[ranges(firsts[codes], counts[codes])])

    @cached_property
    def _author_index(self) -> tuple[Ints, Ints, Ints]:
        counts = np.bincount(self.authors, minlength=self.author_count)
        return np.argsort(self.authors, kind="stable"), np.cumsum(counts) - counts, counts

    @cached_property
    def steps(self) -> tuple[Floats, Floats]:
        """The times when a profile may change, from start to end; each one's value in between."""
        if not self.profiles:
            return np.array([self.start, self.end]), np.ones((1, 1))
        first, last = math.floor(self.start / _QUARTER_HOUR), math.ceil(self.end / _QUARTER_HOUR)
        grid = np.arange(
            first * _QUARTER_HOUR, (last + 1) * _QUARTER_HOUR, _QUARTER_HOUR, dtype=float
        )
        hours = {zone: week_hours(grid[:-1], zone) for zone in self._zones()}
        columns = [np.array(each.hours)[hours[each.timezone]] for each in self.profiles.values()]
        values = np.column_stack([np.ones(len(grid) - 1), *columns])
        changes = np.flatnonzero(np.r_[True, (values[1:] != values[:-1]).any(axis=1)])
        return np.r_[self.start, grid[changes[1:]], self.end], values[changes]

    def exposure(self, times: Floats, profile: int, power: float = 1.0) -> Floats:
        """The integral of a profile, raised to `power`, from the start to each time."""
        if not profile:
            return times - self.start
        edges, values = self.steps
        return np.interp(times, edges, running(values[:, profile] ** power * np.diff(edges)))

    def _zones(self) -> set[str]:
        return {profile.timezone for profile in self.profiles.values()}

    def _by_author(self, values: Floats, columns: Ints) -> Floats:
        cohorts, authors = self.edges
        totals = np.zeros((self.author_count, len(self.profile_names)))
        np.add.at(totals, (authors, columns[cohorts]), values[cohorts])
        return totals


def followers_of(posts: Posts, follows: Follows, broadcaster: str) -> list[str]:
    """The account's followers. It is an error to have none."""
    if audience := [name for name, followees in follows.items() if broadcaster in followees]:
        return audience
    if broadcaster in posts.names or broadcaster in follows:
        raise InputError(f"the account {shown(broadcaster)} has no followers")
    known = {name.casefold(): name for followees in follows.values() for name in followees}
    close = difflib.get_close_matches(broadcaster.casefold(), known, n=1, cutoff=0.85)
    hint = f"; did you mean {shown(known[close[0]])}?" if close else ""
    raise InputError(f"the account {shown(broadcaster)} is unknown{hint}")


def _visitors_between(visitors: Iterable[Visitor], start: float, end: float) -> tuple[Visitor, ...]:
    return tuple(
        Visitor(authors, times[(times >= start) & (times <= end)]) for authors, times in visitors
    )


def _weight(significance: Significance, follower: str) -> float:
    weight = float(significance.weights.get(follower, 1.0))
    if not 0 <= weight <= MOST_SIGNIFICANCE:
        raise InputError(f"the significance of {shown(follower)} is not a number from 0 to 1e12")
    return weight


def _profiles_in_use(significance: Significance, audience: list[str]) -> dict[str, Profile]:
    try:
        given = TypeAdapter(dict[Name, ProfileSetting]).validate_python(dict(significance.profiles))
    except ValidationError as error:
        raise InputError(describe_error(error, "profiles")) from error
    used = {}
    for follower in audience:
        if (name := significance.profile_of.get(follower, NO_PROFILE)) in given:
            used[name] = given[name]
        elif name != NO_PROFILE:
            raise InputError(f"{shown(follower)} has the profile {shown(name)}, which is not given")
    return {
        name: Profile.from_values(used[name].values, used[name].timezone or "UTC")
        for name in sorted(used)
    }
