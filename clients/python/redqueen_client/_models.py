"""What the service answers. Fields that a newer service adds are ignored."""

from datetime import datetime

from msgspec import Struct, field

from ._inputs import Settings


class Alert(Struct, frozen=True):
    """A "post now". `outcome` is open, posted, skipped or expired."""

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


class Gap(Struct, frozen=True):
    """Some alerts after the point of resumption are no longer kept."""

    detail: str = "some alerts are no longer kept"
    cursor: str | None = None


class Feed(Struct, frozen=True):
    """The lease of whoever sends the events. `status` is live, catching_up or stale."""

    source: str
    status: str
    heard_at: datetime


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


class Session(Struct, frozen=True):
    """What the client's token is: `auth` is none, main or broadcaster."""

    auth: str
    broadcaster: str | None = None


class Token(Struct, frozen=True):
    """A token for one broadcaster. `token` is only there when it is created."""

    id: str
    created_at: datetime
    name: str | None = None
    token: str | None = None


class Webhook(Struct, frozen=True):
    """An address that alerts are sent to. `secret` is only there when it is created."""

    id: str
    url: str
    format: str
    secret: str | None = None


class Attempt(Struct, frozen=True):
    """One try at delivering to a webhook."""

    at: datetime
    ok: bool
    alert: str | None = None
    status: int | None = None
    error: str | None = None
