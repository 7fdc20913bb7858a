"""What the service answers. Fields that a newer service adds are ignored."""

from datetime import datetime
from typing import Any

from msgspec import Struct, field

from ._inputs import Settings


class AlertDraft(Struct, frozen=True):
    """The draft that an alert is for."""

    id: str
    text: str


class Alert(Struct, frozen=True):
    """A "post now". `outcome` is open, posted, skipped or expired.

    Where `automatic` is true, the service publishes the draft itself, so nobody else should.
    `trouble` then says why it cannot yet. `deadline` means that the draft's `publish_by` fired it.
    """

    id: str
    broadcaster: str
    due_at: datetime
    fired_at: datetime
    expires_at: datetime
    mean_rank: float
    outcome: str = "open"
    answered_at: datetime | None = None
    reason: str = ""
    out_of_top_10: float | None = None
    sampled: int | None = None
    draft: AlertDraft | None = None
    automatic: bool = False
    deadline: bool = False
    trouble: str | None = None


class Notice(Struct, frozen=True):
    """Something that needs a person. `state` is raised, or cleared once it no longer does."""

    code: str
    detail: str
    since: datetime | None = None
    state: str = "raised"


class Gap(Struct, frozen=True):
    """Some alerts after the point of resumption are no longer kept."""

    detail: str = "some alerts are no longer kept"
    cursor: str | None = None


class Feed(Struct, frozen=True):
    """The lease of whoever sends the events. `status` is live, catching_up or stale."""

    source: str
    status: str
    heard_at: datetime
    replay: dict[str, Any] | None = None


class Forecast(Struct, frozen=True):
    """The median time of the next alert, given the stories still to come, and its 80% range."""

    at: datetime
    earliest: datetime
    latest: datetime


class Queue(Struct, frozen=True):
    """How many drafts are waiting, and the handle that they are published as, if any."""

    queued: int = 0
    publishing: int = 0
    failed: int = 0
    publisher: str | None = None


class State(Struct, frozen=True):
    """A broadcaster now. `status` and `reason` say why an alert is or is not on its way."""

    id: str
    settings: Settings
    followers: int
    mean_rank: float
    intensity: float
    next_post_at: datetime | None
    last_post_at: datetime | None
    open_alert: Alert | None
    status: str
    reason: str
    as_of: datetime
    q: float | None = None
    last_story_at: datetime | None = None
    posts_today: int = 0
    feed: Feed | None = None
    notices: list[Notice] = []
    expected_post: Forecast | None = None
    overspent: bool = False
    drafts: Queue | None = None


class Receipt(Struct, frozen=True):
    """What became of events. After a retry, those stored the first time are `duplicates`."""

    accepted: int = 0
    duplicates: int = 0
    ignored: int = 0

    def __add__(self, other: "Receipt") -> "Receipt":
        return Receipt(
            self.accepted + other.accepted,
            self.duplicates + other.duplicates,
            self.ignored + other.ignored,
        )


class Ranks(Struct, frozen=True):
    """Each follower's rank: the number of stories above the broadcaster's last post."""

    ranks: dict[str, int]
    mean_rank: float
    as_of: datetime


class Bucket(Struct, frozen=True):
    """The share of followers with a rank from `low` to `high` (None: no upper end)."""

    low: int = field(name="from")
    high: int | None = field(name="to")
    share: float


class Spread(Struct, frozen=True):
    """How ranks are spread; `sampled` is the number of followers looked at, if not all."""

    buckets: list[Bucket]
    sampled: int | None
    as_of: datetime


class Point(Struct, frozen=True):
    """The mean rank from `at` until the next point."""

    at: datetime
    mean_rank: float


class History(Struct, frozen=True):
    """The mean rank over time, with the posts and alerts of that time."""

    points: list[Point]
    posts: list[datetime]
    alerts: list[Alert]
    as_of: datetime


class Positions(Struct, frozen=True):
    """The mean rank with the real posts, with as many evenly spaced, and at best."""

    actual: float | None
    even: float | None
    best: float | None


class Scorecard(Struct, frozen=True):
    """How well placed the posts of a window were. `summary` says it in a sentence."""

    start: datetime
    end: datetime
    posts: int
    stories: int
    position: Positions
    enough_history: bool
    summary: str


class Source(Struct, frozen=True):
    """An account that the service watches. `status` is loading, catching_up, live or failing."""

    id: str
    network: str
    handle: str
    status: str
    progress: float | None = None
    detail: str | None = None
    problem: str | None = None
    max_followers: int | None = None
    max_follows: int | None = None


class Image(Struct, frozen=True):
    """A draft's image, as it will be published."""

    alt: str
    width: int
    height: int
    size: int = field(name="bytes")


class Draft(Struct, frozen=True):
    """A post in the queue. `status` is queued, publishing, published or failed."""

    id: str
    text: str
    status: str
    url: str | None = None
    published_at: datetime | None = None
    detail: str | None = None
    position: int | None = None
    expected_at: datetime | None = None
    not_before: datetime | None = None
    publish_by: datetime | None = None
    created_at: datetime | None = None
    images: list[Image] = []


class Publisher(Struct, frozen=True):
    """The login that drafts are published with. `status` is ready, needs_login or failing.

    When it is connected, `unfit` has the ids of the queued drafts that the network would refuse.
    """

    network: str
    identifier: str
    account: str
    handle: str
    service: str
    min_gap: float
    status: str
    detail: str | None = None
    connected_at: datetime | None = None
    unfit: list[str] = []


class Session(Struct, frozen=True):
    """What the client's token is: `auth` is none, main or broadcaster."""

    auth: str
    broadcaster: str | None = None
    drafts: bool = False
    public_url: str | None = None


class Token(Struct, frozen=True):
    """A token for one broadcaster. `token` is only there when it is created."""

    id: str
    created_at: datetime
    name: str | None = None
    token: str | None = None
    drafts: bool = False


class Webhook(Struct, frozen=True):
    """An address that alerts are sent to. `secret` is only there when it is created.

    `failing` says what is wrong with it. One that is `disabled` gets nothing until a test succeeds.
    """

    id: str
    url: str
    format: str
    secret: str | None = None
    events: list[str] = []
    failing: str | None = None
    disabled: bool = False
    created_at: datetime | None = None


class Attempt(Struct, frozen=True):
    """One try at delivering to a webhook."""

    at: datetime
    ok: bool
    alert: str | None = None
    status: int | None = None
    error: str | None = None
