"""From events to inbox entries: which broadcaster sees which story, in which order."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from redqueen.store.inbox import Delivery, Route, post_entry, stories_entry
from redqueen.store.keys import author_source, follower_source, own_source
from redqueen.store.tables import Rows

_DELIVERIES_AT_ONCE = 50_000  # stories times the broadcasters they reach, in one script
_STORIES_IN_AN_ENTRY = 5_000


class Events(NamedTuple):
    """Events as columns."""

    ids: list[str | None]
    authors: list[str | None]
    times: Rows  # UNDATED where there is none
    addressed: dict[int, list[str]]  # position -> followers, for the events that name them

    @staticmethod
    def join(batches: Sequence["Events"]) -> "Events":
        if len(batches) == 1:
            return batches[0]
        ids: list[str | None] = []
        authors: list[str | None] = []
        addressed = {}
        for batch in batches:
            for position, followers in batch.addressed.items():
                addressed[len(ids) + position] = followers
            ids += batch.ids
            authors += batch.authors
        return Events(ids, authors, np.concatenate([batch.times for batch in batches]), addressed)


class Stories:
    """One row for each event and source: its author, or each follower that it names."""

    def __init__(self, events: Events) -> None:
        self.events = events
        if events.addressed:
            of_event = [list(self._sources_of(position)) for position in range(len(events.ids))]
            self.event = np.arange(len(of_event)).repeat([len(each) for each in of_event])
            self.sources, self.source = _number(list(itertools.chain.from_iterable(of_event)))
        else:
            self.event = np.arange(len(events.ids))
            authors, self.source = _number(events.authors)
            self.sources = list(map(author_source, authors))

    def _sources_of(self, position: int) -> Iterator[str]:
        author, followers = self.events.authors[position], self.events.addressed.get(position)
        if author:
            yield author_source(author) if followers is None else own_source(author)
        yield from map(follower_source, dict.fromkeys(followers or ()))


def _number(names: Sequence[str | None]) -> tuple[list[str], Rows]:
    """The distinct names, and each name's position among them."""
    distinct = dict.fromkeys(names)
    positions = dict(zip(distinct, itertools.count()))
    numbered = np.fromiter(map(positions.__getitem__, names), np.intp, len(names))
    return list(filter(None, distinct)), numbered


class Routing:
    """The stories of a batch, as one partition's broadcasters see them."""

    def __init__(self, stories: Stories, routes: Sequence[Route]) -> None:
        self._stories = stories
        self._routes = routes
        reach = [len(route) if isinstance(route, list) else bool(route) for route in routes]
        self._reach = np.array(reach, np.intp)[stories.source]

    def reached(self) -> Rows:
        """The positions of the events that reach a broadcaster."""
        reach = np.bincount(self._stories.event, self._reach)
        return reach.nonzero()[0]

    def in_slices(self, events: Rows) -> list[Rows]:
        """Split events so that no script has too much to do. An event is never split."""
        if self._reach.sum() <= _DELIVERIES_AT_ONCE:
            return [events]
        work = np.bincount(self._stories.event, self._reach)[events].cumsum()
        return np.split(events, np.flatnonzero(np.diff(work // _DELIVERIES_AT_ONCE)) + 1)

    def deliveries(self, events: Rows) -> list[Delivery]:
        stories = self._stories
        chosen = np.zeros(len(stories.events.ids), bool)
        chosen[events] = True
        rows = np.flatnonzero(chosen[stories.event] & (self._reach > 0))
        sources = stories.source[rows]

        seen_by: defaultdict[str, list[int]] = defaultdict(list)
        own: defaultdict[str, list[int]] = defaultdict(list)
        for source in np.bincount(sources).nonzero()[0].tolist():
            route = self._routes[source]
            for broadcaster in route if isinstance(route, list) else (str(route),):
                seen_by[broadcaster].append(source)
        numbers = dict(zip(stories.sources, itertools.count()))
        # Broadcasters who see the same stories share their entries.
        alike: defaultdict[tuple[tuple[int, ...], ...], list[str]] = defaultdict(list)
        for broadcaster, seen in seen_by.items():
            for name in (author_source(broadcaster), own_source(broadcaster)):
                if name in numbers:
                    own[broadcaster].append(numbers[name])
            alike[tuple(seen), tuple(own.get(broadcaster, ()))].append(broadcaster)

        deliveries = []
        for (seen_sources, own_sources), broadcasters in alike.items():
            visible = np.zeros(len(stories.sources), bool)
            visible[list(seen_sources)] = True
            deliveries.append(self._delivery(broadcasters, rows[visible[sources]], own_sources))
        return deliveries

    def _delivery(self, broadcasters: list[str], rows: Rows, own: Sequence[int]) -> Delivery:
        if not own:
            return Delivery(broadcasters, list(self._story_entries(rows)), 0, len(rows))
        stories, events = self._stories, self._stories.events
        posts = stories.event[rows[np.isin(stories.source[rows], own)]]
        rows = rows[~np.isin(stories.event[rows], posts)]
        *before_each, last = np.split(rows, np.searchsorted(stories.event[rows], posts))
        entries: list[bytes] = []
        for before, post in zip(before_each, posts.tolist(), strict=True):
            entries += self._story_entries(before)
            entries.append(post_entry(events.times[post], events.ids[post]))
        entries += self._story_entries(last)
        return Delivery(broadcasters, entries, len(posts), len(rows))

    def _story_entries(self, rows: Rows) -> Iterator[bytes]:
        stories = self._stories
        for first in range(0, len(rows), _STORIES_IN_AN_ENTRY):
            part = rows[first : first + _STORIES_IN_AN_ENTRY]
            sources = stories.source[part]
            present = np.bincount(sources).nonzero()[0]
            names = list(map(stories.sources.__getitem__, present.tolist()))
            times = stories.events.times[stories.event[part]]
            yield stories_entry(names, present.searchsorted(sources), times)
