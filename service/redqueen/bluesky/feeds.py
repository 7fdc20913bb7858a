"""Whose Following feed shows which story. No I/O."""

import sys
from collections.abc import Collection, Container, Iterable

from redqueen.bluesky.identifiers import event_id
from redqueen.bluesky.records import Story
from redqueen_client import Event


class Feeds:
    """The feeds of one account's sampled followers."""

    def __init__(self, account: str) -> None:
        self.account = account
        self.authors: dict[str, frozenset[str]] = {}
        """Who fills each follower's feed, which includes the follower."""
        self.readers: dict[str, set[str]] = {}
        self.changed: set[str] = set()
        """Followers added, changed or removed since the service was last told."""

    def put(self, follower: str, follows: Iterable[str]) -> None:
        self._change(follower, frozenset(map(sys.intern, follows)) | {follower})

    def remove(self, follower: str) -> None:
        self._change(follower, frozenset())

    def viewers(self, story: Story) -> set[str]:
        readers = self.readers.get(story.author, ())
        if not story.answers or self.account in story.answers:
            return set(readers)
        return {reader for reader in readers if not self.authors[reader].isdisjoint(story.answers)}

    def _change(self, follower: str, authors: frozenset[str]) -> None:
        before = self.authors.pop(follower, frozenset())
        if authors:
            self.authors[follower] = authors
        for author in authors - before:
            self.readers.setdefault(author, set()).add(follower)
        for author in before - authors:
            self.readers[author].remove(follower)
            if not self.readers[author]:
                del self.readers[author]
        if authors != before:
            self.changed.add(follower)


def events_for(
    story: Story, audiences: Collection[Feeds], broadcasters: Container[str]
) -> list[Event]:
    """The events that tell the service of a story; none if it touches none of these feeds."""
    author = story.author
    if not any(author in feeds.readers or author == feeds.account for feeds in audiences):
        return []
    # The service takes any event by a broadcaster as its own post, which only a top-level one is.
    if story.top_level or not (story.answers or author in broadcasters):
        return [{"id": event_id(story.uri), "author": author, "at": story.at}]
    viewers = {v for feeds in audiences if feeds.account != author for v in feeds.viewers(story)}
    # One event a feed, so that connectors whose audiences overlap agree on the ids.
    return [
        {"id": event_id(f"{story.uri} {viewer}"), "followers": [viewer], "at": story.at}
        for viewer in sorted(viewers)
    ]
