"""What the service and a network's connector know of each other.

A source is an account that is watched. A connector reads the network for all of its sources, passes
what it learns to a sink, and keeps its place in a memory, so that any process can go on from there.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import Literal, NamedTuple, Protocol, TypeAlias

from msgspec import Struct

SAMPLE_SIZE = 300
USUAL_FOLLOWS = 2_000
MOST_FOLLOWS = 49_999  # the service takes 50,000 authors for a feed, the follower among them

FeedStatus: TypeAlias = Literal["live", "catching_up"]
SourceStatus: TypeAlias = Literal["loading", "catching_up", "live", "failing"]
Problem: TypeAlias = Literal["no_account", "no_followers", "unreachable", "wrong_stream", "refused"]


class SourceError(Exception):
    """Why an account cannot be watched now, as one sentence for the user."""

    problem: Problem = "refused"


class Source(Struct, frozen=True):
    id: str
    network: str
    handle: str
    added_at: float  # also tells this source from an earlier one for the same account
    max_followers: int = SAMPLE_SIZE
    max_follows: int = USUAL_FOLLOWS


class Report(Struct, frozen=True):
    """How a source is doing."""

    added_at: float
    status: SourceStatus = "loading"
    progress: float = 0.0
    detail: str | None = None
    problem: Problem | None = None


class Found(NamedTuple):
    id: str
    handle: str
    followers: int | None


class FeedEvent(NamedTuple):
    """It names either its author or the one feed that it lands in."""

    id: str
    at: float
    author: str | None = None
    follower: str | None = None


class Memory(Protocol):
    """Named records that outlive the process."""

    async def names(self) -> list[str]: ...

    async def read(self, names: Sequence[str]) -> list[bytes | None]: ...

    async def write(self, records: Mapping[str, bytes | None]) -> None:
        """All or nothing. None removes a record."""


class Sink(Protocol):
    """The service, as a connector sees it.

    A call for a broadcaster that is gone does nothing, and one that is refused raises
    `SourceError`. Any other error ends the connector's run, and the next starts from its memory.
    """

    async def sources(self) -> Sequence[Source]: ...

    async def broadcasters(self) -> set[str]:
        """The ids of all, watched or not."""

    async def last_post_at(self, broadcaster: str) -> float | None: ...

    async def followers(self, broadcaster: str) -> set[str]: ...

    async def edit_followers(
        self, broadcaster: str, present: Mapping[str, Sequence[str]], gone: Collection[str]
    ) -> None: ...

    async def send(self, events: Sequence[FeedEvent]) -> None: ...

    async def renew_feed(self, broadcaster: str, status: FeedStatus, ttl: float) -> None: ...

    async def rename(self, broadcaster: str, handle: str) -> None: ...

    async def report(self, reports: Mapping[str, Report | None]) -> None:
        """None is for a source that is no longer watched."""


class Connector(Protocol):
    @property
    def network(self) -> str: ...

    @property
    def options(self) -> Mapping[str, object]:
        """How it reaches the network."""

    async def find(self, account: str) -> Found:
        """The account that a person typed, if it can be watched. Raises `SourceError` soon."""

    async def run(self, sink: Sink, memory: Memory) -> None:
        """Watch the sink's sources, until there is none."""
