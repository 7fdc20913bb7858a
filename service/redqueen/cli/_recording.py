"""The files of recorded history, as the commands take them."""

from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, cast

import typer

from redqueen.cli.common import errors, fail, option, plain

if TYPE_CHECKING:
    from redqueen.backtest import Posts, Significance


class DateOrder(StrEnum):
    dmy = "dmy"
    mdy = "mdy"


PostsArgument = Annotated[
    Path, typer.Argument(metavar="POSTS", help="Everyone's posts: `time` and `author` columns.")
]
FollowsOption = Annotated[
    Path, option("follows", "The graph: `follower` and `followee` columns.", metavar="FILE")
]
BroadcasterOption = Annotated[str, option("broadcaster", "The account in the files.", metavar="ID")]
DateOrderOption = Annotated[
    DateOrder | None, option("date-order", "Whether 01/02/2020 has the day or the month first.")
]
SignificanceOption = Annotated[
    Path | None,
    option("significance", "A table of `follower`, `significance`, `profile`.", metavar="FILE"),
]
ProfilesOption = Annotated[
    Path | None, option("profiles", "The `profiles` setting, as JSON.", metavar="FILE")
]


@contextmanager
def input_errors() -> Iterator[None]:
    from redqueen.backtest import InputError

    try:
        yield
    except InputError as error:
        fail(error)


def load_posts(path: Path, timezone: str | None, date_order: DateOrder | None) -> "Posts":
    from redqueen.backtest import read_posts

    order = cast('Literal["dmy", "mdy"] | None', date_order and date_order.value)
    posts = read_posts(path, timezone=timezone or "UTC", date_order=order)
    for note in posts.notes:
        errors.print(f"[yellow]Note:[/yellow] {plain(note)}")
    return posts


def load_significance(
    table: Path | None, profiles: Path | None, timezone: str | None = None
) -> "Significance":
    """As in the service, a profile without a time zone is in the broadcaster's."""
    from redqueen.backtest import Significance
    from redqueen.backtest._files import read_profiles, read_significance

    weights, profile_of = read_significance(table) if table else ({}, {})
    zoned = {
        name: {"timezone": timezone} | profile
        if timezone and isinstance(profile, dict)
        else profile
        for name, profile in (read_profiles(profiles) if profiles else {}).items()
    }
    return Significance(weights, zoned, profile_of)
