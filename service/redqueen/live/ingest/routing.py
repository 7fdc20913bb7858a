"""From events to inbox entries: which broadcaster sees which story, in which order."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from redqueen.live.ingest.directory import Directory, Routes
from redqueen.store.inbox import Delivery, Recording, post_entry, stories_entry
from redqueen.store.keys import author_source, follower_source, own_source
from redqueen.store.tables import Rows

_DELIVERIES_AT_ONCE = 200_000  # stories times the broadcasters they reach, in one script
_ID_WORK = 60  # remembering an id costs as much as this many of those
_STORIES_IN_AN_ENTRY = 5_000


class Events(NamedTuple):
    """Events as columns."""

    ids: list[str | None]
    authors: list[str]  # empty where there is none
    times: Rows  # UNDATED where there is none
    addressed: dict[int, list[str]]  # position -> followers, for the events that name them

    @property
    def size(self) -> int:
        """For limits on load: each follower named counts like an event."""
        return len(self.ids) + sum(map(len, self.addressed.values()))

    @staticmethod
    def join(batches: Sequence["Events"]) -> "Events":
        if len(batches) == 1:
            return batches[0]
        ids: list[str | None] = []
        authors: list[str] = []
        addressed = {}
        for batch in batches:
            for position, followers in batch.addressed.items():
                addressed[len(ids) + position] = followers
            ids += batch.ids
            authors += batch.authors
        return Events(ids, authors, np.concatenate([batch.times for batch in batches]), addressed)


class Stories:
    """One row for each event and source: its author, or each follower that it names."""

    def __init__(self, events: Events, directory: Directory) -> None:
        self.events = events
        self.directory = directory
        self.event = np.arange(len(events.ids))
        if events.addressed:
            of_event = [list(self._sources_of(position)) for position in range(len(events.ids))]
            self.event = self.event.repeat([len(sources) for sources in of_event])
            numbers = map(directory.by_source.__getitem__, itertools.chain.from_iterable(of_event))
        else:
            numbers = map(directory.by_author.__getitem__, events.authors)
        self.source = np.fromiter(numbers, np.intp, len(self.event))

    def reach_any(self, routes: Routes) -> bool:
        return bool(routes.of_source[self.source].any())

    def _sources_of(self, position: int) -> Iterator[str]:
        author, followers = self.events.authors[position], self.events.addressed.get(position)
        if author:
            yield author_source(author) if followers is None else own_source(author)
        yield from map(follower_source, dict.fromkeys(followers or ()))


class Routing:
    """The stories of a batch, as one partition's broadcasters see them."""

    def __init__(self, stories: Stories, routes: Routes) -> None:
        self._stories = stories
        # The routes of this batch, and each story's position among them.
        numbers, self._route = _distinct(routes.of_source[stories.source])
        self._broadcasters = [routes.broadcasters[number] for number in numbers.tolist()]
        sizes = np.fromiter(map(len, self._broadcasters), np.intp)
        self._reach = np.bincount(stories.event, sizes[self._route])
        self.reached = self._reach.nonzero()[0]  # the events that reach a broadcaster

    def in_slices(self) -> list[Rows]:
        """The events to record, split so that no script has too much to do."""
        events = self._first_of_each_id()
        work = (self._reach[events] + _ID_WORK).cumsum()
        if not len(work) or work[-1] <= _DELIVERIES_AT_ONCE:
            return [events]
        return np.split(events, np.flatnonzero(np.diff(work // _DELIVERIES_AT_ONCE)) + 1)

    def recording(self, events: Rows) -> Recording:
        ids = map(self._stories.events.ids.__getitem__, events.tolist())
        return Recording(list(filter(None, ids)), self._deliveries(events))

    def _first_of_each_id(self) -> Rows:
        ids = self._stories.events.ids
        if len(set(ids)) == len(ids):
            return self.reached
        first: dict[str | int, int] = {}
        for position in self.reached.tolist():
            first.setdefault(ids[position] or position, position)
        return np.fromiter(first.values(), np.intp)

    def _deliveries(self, events: Rows) -> list[Delivery]:
        stories = self._stories
        chosen = np.zeros(len(stories.events.ids), bool)
        chosen[events] = True
        rows = chosen[stories.event].nonzero()[0]
        routes = self._route[rows]

        seen_by: defaultdict[str, list[int]] = defaultdict(list)
        for route in np.bincount(routes).nonzero()[0].tolist():
            for broadcaster in self._broadcasters[route]:
                seen_by[broadcaster].append(route)
        # Broadcasters who see the same stories, and wrote none, share their entries.
        alike: defaultdict[tuple[tuple[int, ...], ...], list[str]] = defaultdict(list)
        for broadcaster, seen in seen_by.items():
            alike[tuple(seen), self._own_sources(broadcaster)].append(broadcaster)

        deliveries = []
        for (seen_routes, own), broadcasters in alike.items():
            visible = np.zeros(len(self._broadcasters), bool)
            visible[list(seen_routes)] = True
            deliveries.append(self._delivery(broadcasters, rows[visible[routes]], own))
        return deliveries

    def _own_sources(self, broadcaster: str) -> tuple[int, ...]:
        numbers = self._stories.directory.by_source
        own = numbers.get(author_source(broadcaster)), numbers.get(own_source(broadcaster))
        return tuple(n for n in own if n is not None and n in self._present)

    @cached_property
    def _present(self) -> set[int]:
        return set(self._stories.source.tolist())

    def _delivery(self, broadcasters: list[str], rows: Rows, own: Sequence[int]) -> Delivery:
        if not own:
            return Delivery(broadcasters, list(self._story_entries(rows)), 0)
        stories, events = self._stories, self._stories.events
        posts = stories.event[rows[np.isin(stories.source[rows], own)]]
        rows = rows[~np.isin(stories.event[rows], posts)]
        *before_each, last = np.split(rows, np.searchsorted(stories.event[rows], posts))
        entries: list[bytes] = []
        for before, post in zip(before_each, posts.tolist(), strict=True):
            entries += self._story_entries(before)
            entries.append(post_entry(events.times[post], events.ids[post]))
        entries += self._story_entries(last)
        return Delivery(broadcasters, entries, len(posts))

    def _story_entries(self, rows: Rows) -> Iterator[bytes]:
        stories = self._stories
        for first in range(0, len(rows), _STORIES_IN_AN_ENTRY):
            part = rows[first : first + _STORIES_IN_AN_ENTRY]
            present, positions = _distinct(stories.source[part])
            names = list(map(stories.directory.sources.__getitem__, present.tolist()))
            yield stories_entry(names, positions, stories.events.times[stories.event[part]])


def _distinct(numbers: Rows) -> tuple[Rows, Rows]:
    """The distinct numbers, and each number's position among them."""
    if (numbers == numbers[:1]).all():  # the usual case, and much quicker
        return numbers[:1], np.zeros(len(numbers), np.intp)
    return np.unique(numbers, return_inverse=True)
