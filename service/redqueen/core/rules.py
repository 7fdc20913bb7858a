"""Everything that a broadcaster chooses about when to post."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

from redqueen.core.budget import Budget
from redqueen.core.limits import QuietHours, QuietWindow
from redqueen.core.significance import Profile, Significance

Policy = Literal["redqueen", "steady"]


def default_max_per_day(posts_per_day: float | None) -> int | None:
    return None if posts_per_day is None else math.ceil(2 * posts_per_day)


@dataclass(frozen=True, kw_only=True)
class Rules:
    """Exactly one of `q` and `posts_per_day` is set. A `max_per_day` of None is no limit."""

    policy: Policy = "redqueen"
    q: float | None = None
    posts_per_day: float | None = None
    profiles: Mapping[str, Profile] = field(default_factory=dict)
    timezone: str = "UTC"
    quiet_hours: Sequence[QuietWindow] = ()
    min_gap: float = 0.0
    max_per_day: int | None = None
    paused: bool = False

    def __post_init__(self) -> None:
        if (self.q is None) == (self.posts_per_day is None):
            raise ValueError("set either q or posts_per_day, not both")

    @cached_property
    def significance(self) -> Significance:
        return Significance(self.profiles)

    @cached_property
    def quiet(self) -> QuietHours:
        return QuietHours(self.quiet_hours, self.timezone)

    @cached_property
    def budget(self) -> Budget | None:
        if self.posts_per_day is None:
            return None
        return Budget(self.posts_per_day, self.policy, self.quiet)
