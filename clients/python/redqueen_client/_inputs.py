"""What the client sends: plain dictionaries, spelt as in the HTTP API."""

from collections.abc import Sequence
from datetime import datetime
from typing import Literal, NotRequired, Required, TypeAlias, TypedDict

Time: TypeAlias = datetime | float | str
"""A datetime with a time zone, Unix seconds, or RFC 3339 text."""


class Event(TypedDict, total=False):
    """A story that lands in the feeds of everyone who follows `author`, or of `followers`."""

    id: str
    author: str
    followers: Sequence[str]
    at: Time


class Follower(TypedDict, total=False):
    """A member of the audience, and the authors whose stories fill their feed."""

    id: Required[str]
    follows: Sequence[str]
    significance: float
    profile: str | None


class Profile(TypedDict):
    """Significance over time: 24 hours, 7 weekdays, or 168 hours from Monday 00:00."""

    values: Sequence[float]
    timezone: NotRequired[str]


# "from" is a keyword, hence this spelling.
QuietHours = TypedDict(
    "QuietHours", {"from": str, "to": str, "days": NotRequired[Sequence[str] | None]}
)


class Settings(TypedDict, total=False):
    """A broadcaster's settings. In an update, None puts a setting back to its default."""

    name: str | None
    policy: Literal["redqueen", "steady"] | None
    q: float | None
    posts_per_day: float | None
    on_alert: Literal["wait", "assume_posted"] | None
    alert_ttl: float | None
    timezone: str | None
    quiet_hours: Sequence[QuietHours] | None
    min_gap: float | None
    max_per_day: int | None
    profiles: dict[str, Profile] | None
    paused: bool | None
    feed_timeout: float | None


class NewImage(TypedDict, total=False):
    """An image's file, as bytes or base64. In an edit, `keep` names a present one by its index."""

    data: bytes | str
    keep: int
    alt: str


class DraftChanges(TypedDict, total=False):
    """An edit of a draft. None clears a time, and `position` 0 is the front of the queue."""

    text: str
    images: Sequence[NewImage]
    not_before: Time | None
    publish_by: Time | None
    position: int
