"""The files of recorded history, as the commands take them."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from redqueen.cli._backtest_io import print_notes
from redqueen.cli.common import fail, option

if TYPE_CHECKING:
    from redqueen.backtest import History, Significance


class DateOrder(StrEnum):
    dmy = "dmy"
    mdy = "mdy"


def _column(role: str, whose: str) -> Any:
    return option(
        f"{role}-column", f"The column of {whose}; a.b is a nested field.", metavar="NAME"
    )


POSTS = typer.Argument(metavar="POSTS", help="Everyone's posts: `time` and `author` columns.")
FOLLOWS = option("follows", "The graph: `follower` and `followee` columns.", metavar="FILE")
BROADCASTER = option("broadcaster", "The account's id in the files, or its handle.", metavar="ID")

DateOrderOption = Annotated[
    DateOrder | None, option("date-order", "Whether 01/02/2020 has the day or the month first.")
]
TimeColumnOption = Annotated[str | None, _column("time", "a post's time")]
AuthorColumnOption = Annotated[str | None, _column("author", "a post's author")]
FollowerColumnOption = Annotated[str | None, _column("follower", "who follows")]
FolloweeColumnOption = Annotated[str | None, _column("followee", "who is followed")]
SignificanceOption = Annotated[
    Path | None,
    option("significance", "A table of `follower`, `significance`, `profile`.", metavar="FILE"),
]
ProfilesOption = Annotated[
    Path | None, option("profiles", "The `profiles` setting, as JSON.", metavar="FILE")
]


@contextmanager
def input_errors(code: int = 1) -> Iterator[None]:
    from redqueen.backtest import InputError

    try:
        yield
    except InputError as error:
        fail(error, code)


@dataclass(frozen=True)
class Reader:
    """The flags that say how to read the two files."""

    timezone: str | None
    date_order: DateOrder | None
    time_column: str | None
    author_column: str | None
    follower_column: str | None
    followee_column: str | None

    def read(self, posts: Path, follows: Path, *, needs_window: bool = True) -> "History":
        from redqueen.backtest import read_history

        history = read_history(posts, follows, **vars(self))
        print_notes(history.notes)
        if needs_window and history.posts.times[0] == history.posts.times[-1]:
            fail(f"{posts}: every post has the same time, so there is no window to score")
        return history


def find_account(history: "History", name: str, follows: Path | None) -> str:
    """The id of an account that has followers."""
    from redqueen.backtest import InputError

    try:
        account = history.account(name)
        history.followers(account)
    except InputError as error:
        fail(f"{follows}: {error}" if follows else error)
    return account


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
