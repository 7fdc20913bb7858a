"""Events as a request brings them, and as the log takes them."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from redqueen.store import origins, tables
from redqueen.store.log import Batch
from redqueen.store.tables import Rows

# An id that starts so was made up by a client for its retries, and says nothing of the post.
MADE_UP = "auto-"
ROWS_AT_ONCE = 2_000  # more would keep timers waiting for Redis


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


def batches(events: Events) -> list[Batch]:
    """The events in parts that one script can take. An event is never split."""
    if events.addressed:
        return list(_addressed_batches(events))
    ids, names = events.ids, list(map(origins.of_author, events.authors))
    rows = tables.table(tables.SENT, events.times, origins.digests(names), _tags(ids))
    parts = (slice(n, n + ROWS_AT_ONCE) for n in range(0, len(ids) or 1, ROWS_AT_ONCE))
    return [Batch(ids[part], (), names[part], rows[part].tobytes()) for part in parts]


def reported_post(broadcaster: str, post_id: str | None, seen_as: str | None, at: float) -> Batch:
    """An "I posted". `seen_as` is the id by which a retry is known."""
    names = [origins.of_report(broadcaster)]
    rows = tables.table(tables.SENT, [at], origins.digests(names), _tags([post_id]))
    return Batch([seen_as], (), names, rows.tobytes())


def _tags(ids: Sequence[str | None]) -> Rows:
    digest = origins.digest
    return np.array([digest(i) if i and not i.startswith(MADE_UP) else 0 for i in ids], np.uint64)


def _addressed_batches(events: Events) -> Iterator[Batch]:
    first, sizes, names, tags = 0, list[int](), list[str](), list[int]()
    for position, tag in enumerate(_tags(events.ids).tolist()):
        author, followers = events.authors[position], events.addressed.get(position)
        own = origins.of_author(author) if followers is None else origins.of_addressed_post(author)
        feeds = dict.fromkeys(followers or ())
        names += (own, *map(origins.of_follower, feeds))
        tags += [tag] + [origins.digest(own)] * len(feeds)
        sizes.append(1 + len(feeds))
        if len(names) >= ROWS_AT_ONCE or position + 1 == len(events.ids):
            part = slice(first, position + 1)
            columns = (
                events.times[part].repeat(sizes),
                origins.digests(names),
                np.array(tags, np.uint64),
            )
            yield Batch(
                events.ids[part], sizes, names, tables.table(tables.SENT, *columns).tobytes()
            )
            first, sizes, names, tags = position + 1, [], [], []
