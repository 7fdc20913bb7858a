"""Options and output that the commands share."""

import re
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any, NoReturn

import platformdirs
import typer
from rich.console import Console

from redqueen.cli.environment import secret_from_file
from redqueen.core.zones import WEEKDAYS

DEFAULT_SERVER = "http://127.0.0.1:8000"

console = Console(highlight=False, emoji=False, soft_wrap=True)
errors = Console(highlight=False, emoji=False, soft_wrap=True, stderr=True)


class PolicyName(StrEnum):
    redqueen = "redqueen"
    steady = "steady"


class Period(StrEnum):
    hour = "hour"
    weekday = "weekday"
    hour_of_week = "hour-of-week"


def option(name: str, help_text: str, **details: Any) -> Any:
    """The flag --NAME, which REDQUEEN_NAME also sets."""
    variable = "REDQUEEN_" + name.upper().replace("-", "_")
    return typer.Option(f"--{name}", envvar=variable, help=help_text, **details)


def secret_option(name: str, help_text: str, **details: Any) -> Any:
    """An `option` that can also be read from the file that REDQUEEN_NAME_FILE names."""
    return option(name, help_text, callback=secret_from_file, show_default=False, **details)


ServerOption = Annotated[str | None, option("server", "Address of the service.", metavar="URL")]
TokenOption = Annotated[str | None, secret_option("token", "The service's token.")]
DataDirOption = Annotated[
    Path | None,
    option("data-dir", "Where state is kept.", metavar="DIR", show_default="your data folder"),
]
QOption = Annotated[float | None, option("q", "The price of a post; higher means fewer posts.")]
PostsPerDayOption = Annotated[float | None, option("posts-per-day", "A budget, in place of --q.")]
PolicyOption = Annotated[PolicyName | None, option("policy", "The posting rule.")]
TimezoneOption = Annotated[
    str | None, option("timezone", "IANA time zone, such as Europe/Berlin.", metavar="ZONE")
]
QuietHoursOption = Annotated[
    list[str] | None,
    option(
        "quiet-hours",
        "No alerts then: 22:00-07:00, or 00:00-24:00@sat,sun. May be repeated.",
        metavar="FROM-TO",
    ),
]
MinGapOption = Annotated[
    float | None, option("min-gap", "Least seconds from a post or an alert to the next alert.")
]
MaxPerDayOption = Annotated[int | None, option("max-per-day", "Most alerts in any 24 hours.")]


def default_data_dir() -> Path:
    return platformdirs.user_data_path("redqueen", appauthor=False)


def plain(text: object) -> str:
    """Users' text, safe to print: no markup and no control characters."""
    shown = (c if c.isprintable() or c == "\u200d" else ascii(c)[1:-1] for c in str(text))
    # Rich's own escape drops or doubles some backslashes. Before a tag, they are reliably halved.
    return re.sub(r"(\\+)|\[", _escaped, "".join(shown))


def _escaped(match: re.Match[str]) -> str:
    return match[1] * 2 + "[none][/none]" if match[1] else "\\["


def fail(message: object, code: int = 1) -> NoReturn:
    errors.print("[red]Error:[/red]", "\n".join(map(plain, str(message).split("\n"))))
    raise typer.Exit(code)


def quiet_window(text: str) -> dict[str, Any]:
    """Turn FROM-TO[@DAY,DAY] into one entry of the `quiet_hours` setting."""
    hours, _, days = text.partition("@")
    start, dash, end = hours.partition("-")
    names = [day.strip().lower() for day in days.split(",")] if days else []
    if not dash or not set(names) <= set(WEEKDAYS):
        fail(f"--quiet-hours {text}: write it as 22:00-07:00 or 00:00-24:00@sat,sun", 2)
    return {"from": start.strip(), "to": end.strip()} | ({"days": names} if names else {})


def settings_from_flags(quiet_hours: list[str] | None = None, **flags: object) -> dict[str, Any]:
    """The settings, in the API's shape, for those flags that were given."""
    settings = {name: value for name, value in flags.items() if value is not None}
    if "q" in settings and "posts_per_day" in settings:
        fail("give --q or --posts-per-day, not both", 2)
    if quiet_hours:
        settings["quiet_hours"] = [quiet_window(text) for text in quiet_hours]
    return settings
