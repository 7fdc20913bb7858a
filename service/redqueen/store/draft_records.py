"""What is stored about drafts, as MessagePack. A new field needs a default."""

import math
from typing import Literal

from msgspec import Struct, field

Status = Literal["queued", "publishing", "published", "failed"]
Hold = Literal["paused", "quiet_hours"]


class Image(Struct):
    """The bytes have a key of their own, so that no transaction carries them."""

    id: str
    alt: str
    media_type: str
    width: int
    height: int
    size: int


class Errand(Struct):
    """Why a draft is going out. A queued draft that has one goes on once its hold ends."""

    cause: Literal["alert", "deadline", "person"]
    since: float
    despite: Hold | None  # the hold that stood when it was asked for
    failures: int = 0


class Draft(Struct, omit_defaults=True):
    id: str
    key: int  # names its post on the network, in every try and after any restore
    created_at: float
    text: str
    images: list[Image] = field(default_factory=list)
    not_before: float | None = None
    publish_by: float | None = None
    deadline_alerted: bool = False
    status: Status = "queued"
    detail: str | None = None
    url: str | None = None
    published_at: float | None = None
    errand: Errand | None = None
    # Writes that were begun and never clearly answered, with their times, and the account's head
    # that each of them insists on.
    doubts: dict[str, float] = field(default_factory=dict)
    head: str | None = None


class Place(Struct, array_like=True):
    """A draft's row in the queue's index: enough to choose one without reading the others."""

    id: str
    status: Status
    not_before: float
    deadline: float
    errand_since: float | None
    images: dict[str, int]  # sizes by id


class Offer(Struct):
    """The draft that an alert carries."""

    id: str
    text: str


class Publisher(Struct):
    """All but the secrets, which have a key of their own."""

    network: str
    identifier: str
    account: str
    handle: str
    service: str
    min_gap: float
    connected_at: float
    trouble: str | None = None
    needs_login: bool = False
    blocked_until: float = -math.inf


class QueueState(Struct, omit_defaults=True):
    """The part of a broadcaster's state that says when its queue needs reading."""

    revision: int = 0
    queued: int = 0
    publishing: int = 0
    failed: int = 0
    ready_at: float = math.inf  # when a queued draft may first go
    deadline: float = math.inf
    has_postponed: bool = False
    posted_by_hand: tuple[str, float] | None = None  # a draft that is still to be marked so
    publisher: Publisher | None = None
    last_published_at: float = -math.inf
    last_automatic_at: float = -math.inf
    try_at: float = math.inf  # the next try to publish, or the end of the lease on this one
    lease: str = ""

    @property
    def gap_ends(self) -> float:
        """When the publisher may next post by itself."""
        return self.last_automatic_at + self.publisher.min_gap if self.publisher else -math.inf
