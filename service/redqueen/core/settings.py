"""A broadcaster's settings as users write them, checked and turned into `Rules`."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    ValidationError,
    field_validator,
    model_validator,
)

from redqueen.core.limits import QuietHours, QuietWindow, minute_of_day
from redqueen.core.rules import Policy, Rules, default_max_per_day
from redqueen.core.significance import Profile
from redqueen.core.zones import DAY, WEEKDAYS, check_zone

DEFAULT_POSTS_PER_DAY = 3.0
MOST_PROFILES = 64
MOST_SIGNIFICANCE = 1e12
_LONGEST = 3650 * DAY


def _check_time_of_day(text: str) -> str:
    minute_of_day(text)
    return text


Name = Annotated[str, Field(min_length=1, max_length=256)]
Factor = Annotated[float, Field(ge=0, le=MOST_SIGNIFICANCE, allow_inf_nan=False)]
_Zone = Annotated[str, Field(max_length=64), AfterValidator(check_zone)]
_TimeOfDay = Annotated[str, Field(max_length=8), AfterValidator(_check_time_of_day)]
_Weekday = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]


class Strict(BaseModel):
    """Refuses unknown fields, NaN, and text or booleans for numbers."""

    model_config = ConfigDict(
        extra="forbid", strict=True, allow_inf_nan=False, serialize_by_alias=True
    )


class QuietSetting(Strict):
    start: _TimeOfDay = Field(alias="from")
    end: _TimeOfDay = Field(alias="to")
    days: list[_Weekday] | None = Field(
        None,
        min_length=1,
        max_length=7,
        exclude_if=lambda days: days is None,
        description="The days on which it starts; all by default",
    )

    def window(self) -> QuietWindow:
        return QuietWindow(self.start, self.end, tuple(self.days or WEEKDAYS))


class ProfileSetting(Strict):
    timezone: _Zone | None = Field(
        None, exclude_if=lambda zone: zone is None, description="The broadcaster's by default"
    )
    values: list[Factor] = Field(description="24 hours, 7 weekdays or 168 hours from Monday")

    @field_validator("values")
    @classmethod
    def _check_length(cls, values: list[float]) -> list[float]:
        Profile.from_values(values)
        return values


class Settings(Strict):
    policy: Policy = "redqueen"
    q: float | None = Field(None, gt=0, description="The price of a post, with time in seconds")
    posts_per_day: float | None = Field(
        None, ge=1e-6, le=1e9, description="A budget that sets q; 3 when neither is given"
    )
    on_alert: Literal["wait", "assume_posted"] = "wait"
    alert_ttl: float = Field(3600.0, ge=1e-3, le=_LONGEST, description="Seconds until it expires")
    timezone: _Zone = "UTC"
    quiet_hours: list[QuietSetting] = Field([], max_length=200)
    min_gap: float = Field(0.0, ge=0, le=_LONGEST, description="Seconds")
    max_per_day: int | None = Field(
        None, le=10**10, description="By default none with q, else twice the budget"
    )
    profiles: dict[Name, ProfileSetting] = Field({}, max_length=MOST_PROFILES)
    paused: bool = False
    feed_timeout: float | None = Field(
        None,
        ge=1e-3,
        le=_LONGEST,
        description="Seconds without a story until a notice; by default beyond the usual silences",
    )
    name: Name | None = Field(None, description="For display; the id by default")

    @field_validator("max_per_day", mode="before")
    @classmethod
    def _whole_number(cls, value: object) -> object:
        return int(value) if isinstance(value, float) and value.is_integer() else value

    @field_validator("max_per_day")
    @classmethod
    def _leaves_an_alert(cls, value: int | None) -> int | None:
        if value is not None and value < 1:
            raise ValueError("below 1 it leaves no time to post; to stop alerts, set paused")
        return value

    @field_validator("quiet_hours")
    @classmethod
    def _leaves_time(cls, quiet_hours: list[QuietSetting]) -> list[QuietSetting]:
        QuietHours([entry.window() for entry in quiet_hours])
        return quiet_hours

    @model_validator(mode="after")
    def _one_price(self) -> Self:
        if self.q is not None and self.posts_per_day is not None:
            raise ValueError("set either q or posts_per_day, not both")
        if self.q is None and self.posts_per_day is None:
            self.posts_per_day = DEFAULT_POSTS_PER_DAY
        return self

    def changed(self, changes: dict[str, Any]) -> "Settings":
        """Apply changes: null restores a default, and q and posts_per_day replace each other."""
        merged = self.model_dump()
        if any(changes.get(price) is not None for price in ("q", "posts_per_day")):
            del merged["q"], merged["posts_per_day"]
        merged |= changes
        known = Settings.model_fields
        return Settings.model_validate(
            {key: value for key, value in merged.items() if value is not None or key not in known}
        )

    def rules(self) -> Rules:
        return Rules(
            policy=self.policy,
            q=self.q,
            posts_per_day=self.posts_per_day,
            profiles={
                name: Profile.from_values(profile.values, profile.timezone or self.timezone)
                for name, profile in self.profiles.items()
            },
            timezone=self.timezone,
            quiet_hours=tuple(entry.window() for entry in self.quiet_hours),
            min_gap=self.min_gap,
            max_per_day=self.max_per_day or default_max_per_day(self.posts_per_day),
            paused=self.paused,
        )


def describe_error(error: ValidationError, prefix: str = "") -> str:
    """Name the first faulty fields and their causes, in one line."""
    faults = error.errors(include_url=False, include_input=False, include_context=False)
    return describe_faults(faults, prefix)


def describe_faults(faults: Sequence[Mapping[str, Any]], prefix: str = "") -> str:
    lines = []
    for fault in faults[:3]:
        steps = (f"[{s}]" if isinstance(s, int) else f".{s[:80]}" for s in fault["loc"])
        place = (prefix + "".join(steps)).lstrip(".")
        cause = fault["msg"].removeprefix("Value error, ")
        if fault["type"] == "extra_forbidden":
            cause = "unknown field; check the spelling"
        lines.append(f"{place}: {cause}" if place else cause)
    return "; ".join(lines)
