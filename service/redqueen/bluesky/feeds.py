"""Whose Following feed shows which story. No I/O."""

import itertools
from array import array
from collections.abc import Container, Iterable, Mapping

from redqueen.bluesky.identifiers import event_id
from redqueen.bluesky.records import SECOND, Story
from redqueen.core.sources import FeedEvent

Samples = Mapping[str, set[str]]
"""The sampled followers of each watched account."""


class Feeds:
    """The feeds of all accounts' followers. There are millions of follows, so they are packed."""

    def __init__(self) -> None:
        self._readers: dict[str, array[int]] = {}
        self._numbers: dict[str, int] = {}
        self._followers: dict[int, str] = {}
        self._unused = itertools.count()

    def change(self, follower: str, before: set[str], after: set[str]) -> None:
        """Change who fills a feed."""
        if not before:
            self._numbers[follower] = next(self._unused)
            self._followers[self._numbers[follower]] = follower
        number = self._numbers[follower]
        for author in after - before:
            if readers := self._readers.get(author):
                readers.append(number)
            else:
                self._readers[author] = array("I", [number])
        for author in before - after:
            self._readers[author].remove(number)
            if not self._readers[author]:
                del self._readers[author]
        if not after:
            del self._numbers[follower], self._followers[number]

    def readers(self, author: str) -> Iterable[str]:
        return self._named(self._readers.get(author, ()))

    def viewers(self, story: Story, samples: Samples) -> set[str]:
        readers = set(self._readers.get(story.author, ()))
        if not story.answers:
            return set(self._named(readers))
        viewers: set[str] = set()
        for other in story.answers:
            viewers.update(self._named(readers.intersection(self._readers.get(other, ()))))
            if other in samples:  # its followers follow it, even where a list omits it
                viewers.update(did for did in self._named(readers) if did in samples[other])
        return viewers

    def _named(self, numbers: Iterable[int]) -> Iterable[str]:
        return map(self._followers.__getitem__, numbers)


def events_for(
    story: Story, feeds: Feeds, samples: Samples, broadcasters: Container[str]
) -> list[FeedEvent]:
    """The events that tell the service of a story."""
    author, at = story.author, story.at / SECOND
    # The service takes any event by a broadcaster as its own post, which only a top-level one is.
    if story.top_level or not (story.answers or author in samples or author in broadcasters):
        return [FeedEvent(event_id(story.uri), at, author=author)]
    viewers = feeds.viewers(story, samples)
    if author in samples:
        viewers = {v for did, sample in samples.items() if did != author for v in viewers & sample}
    # One event a feed, so that connectors whose audiences overlap agree on the ids.
    return [FeedEvent(event_id(f"{story.uri} {v}"), at, follower=v) for v in sorted(viewers)]
