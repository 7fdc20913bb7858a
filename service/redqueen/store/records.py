"""What is stored as MessagePack. Fields are stored by name: a new one needs a default."""

import math
from typing import Literal

import msgspec
from msgspec import Struct, field

from redqueen.core.scheduler import Clock
from redqueen.core.traffic import Traffic
from redqueen.store.draft_records import Offer, QueueState

encode = msgspec.msgpack.Encoder().encode

Outcome = Literal["open", "posted", "skipped", "expired"]
WebhookFormat = Literal["standard", "ntfy", "slack", "discord"]
WebhookEvent = Literal["post_now", "notice", "published"]
NoticeCode = Literal[
    "feed_stale", "feed_silent", "webhook_failing", "publish_failed", "queue_empty"
]


class Alert(Struct):
    number: int  # 1, 2, 3... for each broadcaster
    due_at: float
    fired_at: float
    expires_at: float
    mean_rank: float
    out_of_top_10: float
    sampled: int | None
    stamp: int = 0  # rises with time, so that after a restore its number is not its whole name
    outcome: Outcome = "open"
    answered_at: float | None = None
    assumed: bool = False  # counted as a post that nobody has reported yet
    draft: Offer | None = None
    automatic: bool = False  # a publisher answers it
    deadline: bool = False  # fired by its draft's publish_by


class Group(Struct):
    """The followers who share a profile."""

    profile: str
    followers: int = 0
    ranks: int = 0  # their sum


class OwnSegment(Struct, array_like=True):
    """A piece of the log that a broadcaster had to itself in format 1."""

    number: int
    stories: int = 0
    newest: float = -math.inf


class RecentPost(Struct, array_like=True):
    is_reported: bool  # by "I posted", and not as a feed event
    at: float
    id: int  # a digest, or 0
    arrived: float
    is_matched: bool = False  # with the same post from the other route


class Replay(Struct):
    """How far a replay has come, for the dashboard. Scores are for "actual" and "replay"."""

    recorded_at: float
    progress: float
    speed: float
    position: dict[str, float]
    posts: dict[str, int]


class Feed(Struct):
    """A lease by whoever sends the events, saying whether they are up to date."""

    source: str
    status: Literal["live", "catching_up"]
    heard_at: float
    ttl: float
    replay: Replay | None = None

    def status_at(self, now: float) -> Literal["live", "catching_up", "stale"]:
        return "stale" if now > self.heard_at + self.ttl else self.status


class Notice(Struct):
    since: float
    detail: str


class WebhookTrouble(Struct):
    kind: Literal["failing", "refused", "gone"]
    detail: str


class State(Struct):
    """A broadcaster's checkpoint. Positions are those of its partition's log."""

    epoch: str  # tells this broadcaster's alerts from those of a deleted namesake
    clock: Clock
    seed: int = 0  # of its draws, which nobody else can foresee
    draws: int = 0  # those made, other than for stories
    as_of: float = 0.0
    first_position: int = 0  # when it was created
    groups: dict[int, Group] = field(default_factory=dict)
    graph: str = ""  # a random mark that every edit of the graph changes
    graph_position: int = 0  # of the last change in whom its followers follow
    follow_changes: int = 0
    follow_changes_pruned: int = 0  # how many the last pruning left
    slots: int = 0
    count_rows: int = 0
    count_rows_merged: int = 0
    counted_from: int = 0  # no story that counts has an earlier position
    own_log: list[OwnSegment] = field(default_factory=list, name="log")
    newest_story: float = -math.inf  # no story is dated later
    last_story_at: float | None = None  # when it arrived
    longest_silence: float = 0.0  # between two stories' arrivals, fading over a week
    last_alert: Alert | None = None
    recent_posts: list[RecentPost] = field(default_factory=list)
    posts_stored: int = 0
    posts_day: float = 0.0
    posts_that_day: int = 0
    history_points: int = 0
    feed: Feed | None = None
    webhooks: list[str] = field(default_factory=list)
    webhook_trouble: dict[str, WebhookTrouble] = field(default_factory=dict)
    notices: dict[NoticeCode, Notice] = field(default_factory=dict)
    notice_changes: int = 0  # how often one was raised or cleared
    followed_since: float | None = None  # silence counts from here until a story comes
    traffic: Traffic = field(default_factory=Traffic)
    simulation_ends_at: float | None = None  # set for a simulated audience
    drafts: QueueState = field(default_factory=QueueState)

    @property
    def followers(self) -> int:
        return sum(group.followers for group in self.groups.values())

    @property
    def mean_rank(self) -> float:
        return sum(group.ranks for group in self.groups.values()) / (self.followers or 1)

    @property
    def alerts(self) -> int:
        return self.last_alert.number if self.last_alert else 0

    @property
    def open_alert(self) -> Alert | None:
        return self.last_alert if self.last_alert and self.last_alert.outcome == "open" else None


class Token(Struct):
    id: str
    digest: str
    name: str | None
    created_at: float
    drafts: bool = False


class Webhook(Struct):
    id: str
    url: str
    format: WebhookFormat
    secret: str
    created_at: float
    events: list[WebhookEvent] | None = None  # None means its format's default


class Attempt(Struct):
    at: float
    alert: str
    status: int | None
    error: str | None
    retry_at: float = 0.0  # the receiver asked for no request before this


decode_state = msgspec.msgpack.Decoder(State).decode
decode_alert = msgspec.msgpack.Decoder(Alert).decode
