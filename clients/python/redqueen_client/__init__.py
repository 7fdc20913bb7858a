"""The Python client of the RedQueen service: `Client` blocks, `AsyncClient` is awaited."""

from ._async import AsyncClient
from ._errors import ApiError, NotFound, RedQueenError, Unavailable
from ._inputs import Event, Follower, Profile, QuietHours, Settings
from ._models import (
    Alert,
    Attempt,
    Bucket,
    Feed,
    Gap,
    History,
    Point,
    Ranks,
    Receipt,
    Session,
    Spread,
    State,
    Token,
    Webhook,
)
from ._sync import Client

__all__ = [
    "Alert",
    "ApiError",
    "AsyncClient",
    "Attempt",
    "Bucket",
    "Client",
    "Event",
    "Feed",
    "Follower",
    "Gap",
    "History",
    "NotFound",
    "Point",
    "Profile",
    "QuietHours",
    "Ranks",
    "Receipt",
    "RedQueenError",
    "Session",
    "Settings",
    "Spread",
    "State",
    "Token",
    "Unavailable",
    "Webhook",
]
