"""The columns that a reader asks for, and the names that files give them."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Self

from redqueen.backtest.errors import InputError, shown

MOST_TITLE_LINES = 100
# The fields of an account that can stand for it, the most exact first.
ID_FIELDS = ("idstr", "id", "did", "screenname", "username", "handle", "acct", "uri", "url")
# Fields under which APIs list their rows, and others that only wrap one.
PAGE_FIELDS = (
    *("data", "feed", "posts", "statuses", "tweets"),
    *("records", "items", "results", "rows"),
)
_WRAPPERS = (*PAGE_FIELDS, "post", "tweet", "status", "commit", "record", "value", "_source")
_WRAPPED = re.compile(rf"^(({'|'.join(_WRAPPERS)})\.)+")
_MOST_NAMES_SHOWN = 12


def names(text: str) -> tuple[str, ...]:
    return tuple(text.split())


def with_id_fields(*accounts: str) -> tuple[str, ...]:
    """The names of an account's id where the account is an object, such as author.id."""
    return tuple(account + field for field in ID_FIELDS for account in accounts)


@lru_cache(maxsize=4096)
def spelling(name: str) -> str:
    """'Created At (UTC)' and 'created_at' are the same name."""
    return re.sub(r"[\W_]+", "", re.sub(r"\([^(]*\)\s*$", "", name)).lower()


@lru_cache(maxsize=4096)
def key(name: str) -> str:
    """What a name is matched by: 'post.record.createdAt' serves as 'created_at' does."""
    return spelling(_WRAPPED.sub("", name.strip()))


@dataclass(frozen=True)
class Column:
    names: tuple[str, ...]  # the best first, in lower case and without punctuation
    recognises: Callable[[str], bool] | None = None  # None where any word will do, as for an id
    required: bool = True
    is_prose: bool = False
    flag: str = ""  # the one that chooses it
    chosen: str | None = None  # by that flag

    @property
    def role(self) -> str:
        return self.names[0]

    def choose(self, name: str | None) -> Self:
        if name is not None and not name.strip():
            raise InputError(f"{self.flag} needs a column's name")
        return replace(self, chosen=name and name.strip())

    @cached_property
    def keys(self) -> tuple[str, ...]:
        if self.chosen:
            return (key(self.chosen), *with_id_fields(key(self.chosen)))
        return tuple(dict.fromkeys(self.names))

    def places(self, header: Sequence[str]) -> list[int]:
        """The places in the header that could be this column, the best first."""
        if self.chosen:
            if exact := [at for at, name in enumerate(header) if name.strip() == self.chosen]:
                return exact
            # Only an object has an id inside it: `user` must not choose a flat `user_id`.
            header = [n if "." in n or key(n) == self.keys[0] else "" for n in header]
        found = [
            (self.keys.index(key(name)), name.count("."), place)
            for place, name in enumerate(header)
            if name and key(name) in self.keys
        ]
        return [place for _, _, place in sorted(found)]

    def fits(self, cell: str) -> bool:
        """Whether the cell is surely one of this column's, and not a piece of text."""
        if self.recognises:
            return self.recognises(cell)
        return not self.is_prose and len(cell.split()) == 1


class MissingColumn(InputError):
    def __init__(self, where: str, header: Sequence[str], columns: Sequence[Column]) -> None:
        self.columns = lacking(header, columns)
        wanted = " and ".join(shown(c.chosen) if c.chosen else c.role for c in self.columns)
        found = ", ".join(shown(name.strip()) for name in header[:_MOST_NAMES_SHOWN]) or "nothing"
        if len(header) > _MOST_NAMES_SHOWN:
            found += f" and {len(header) - _MOST_NAMES_SHOWN:,} more"
        flags = " and ".join(c.flag for c in self.columns if c.flag and not c.chosen)
        hint = f". Choose with {flags}" if flags else ""
        super().__init__(f"{where}: no column is named {wanted}; found {found}{hint}")


def lacking(header: Sequence[str], columns: Sequence[Column]) -> list[Column]:
    return [column for column in columns if column.required and not column.places(header)]


def wanted_places(header: Sequence[str], columns: Sequence[Column]) -> list[int]:
    return sorted({place for column in columns for place in column.places(header)})


def find_header(
    where: str, rows: Iterable[list[str]], columns: Sequence[Column]
) -> tuple[int, list[str]]:
    """The first row that names every required column, and its number. Those above are a title."""
    candidates = []
    for number, row in enumerate(rows, 1):
        if not (missing := lacking(row, columns)):
            return number, row
        candidates.append((len(missing), sum(map(bool, row)) < 2, number, row))
    _, _, number, row = min(candidates, default=(0, False, 1, []))
    raise MissingColumn(f"{where} {number}", row, columns)


def check_title(
    path: Path, unit: str, header: int, like_rows: list[int], columns: Sequence[Column]
) -> list[str]:
    """Sorting a sheet can move its header below rows, which must not pass for a title.

    Gives notes on the lines that could be either, as ids alone cannot be told from prose.
    """
    if len(like_rows) > (0 if any(column.recognises for column in columns) else 2):
        raise InputError(
            f"{path}, {unit} {header}: the header must come before the rows, "
            f"and line {like_rows[0]} looks like one"
        )
    return [f"Line {n} of {shown(path.name)} is read as a title, not as a row." for n in like_rows]
