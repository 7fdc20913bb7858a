"""The files of recorded history, as the commands take them."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, cast

import typer

from redqueen.cli._backtest_io import print_notes
from redqueen.cli.common import fail, option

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


def load_history(
    posts: Path,
    follows: Path,
    broadcaster: str | None,
    timezone: str | None,
    date_order: DateOrder | None,
) -> tuple["Posts", dict[str, list[str]]]:
    """Read both files, and check that the broadcaster, if there is one, has followers."""
    from redqueen.backtest import InputError, read_follows, read_posts
    from redqueen.backtest.feed import followers_of

    order = cast('Literal["dmy", "mdy"] | None', date_order and date_order.value)
    history = read_posts(posts, timezone=timezone or "UTC", date_order=order)
    print_notes(history.notes)
    graph = read_follows(follows)
    if broadcaster is not None:
        try:
            followers_of(history, graph, broadcaster)
        except InputError as error:
            fail(f"{follows}: {error}")
    return history, graph


def check_window(history: "Posts", path: Path) -> None:
    if history.times[0] == history.times[-1]:
        fail(f"{path}: every post has the same time, so there is no window to score")


def load_significance(
    table: Path | None, profiles: Path | None, timezone: str | None, follows: Mapping[str, object]
) -> "Significance":
    from redqueen.backtest import Significance
    from redqueen.backtest.files import read_profiles, read_significance

    weights, profile_of = read_significance(table) if table else ({}, {})
    if table and (unknown := [name for name in weights if name not in follows]):
        count = f"{len(unknown):,} of the {len(weights):,} ids in {table.name}"
        print_notes([f"The follows file has no follower for {count}, such as {unknown[0]!r}."])
    given = read_profiles(profiles, timezone or "UTC") if profiles else {}
    return Significance(weights, given, profile_of)
