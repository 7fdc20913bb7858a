"""What every format is read into: the cells, as text, of each column that could be of use."""

from collections.abc import Sequence, Set
from dataclasses import dataclass, field
from datetime import date, time
from pathlib import Path
from typing import NamedTuple, cast

from redqueen.backtest.errors import InputError, shown
from redqueen.backtest.files.columns import Column, key, spelling
from redqueen.backtest.files.text import DAMAGE, OTHER_ALPHABET

Cells = Sequence[str | None]  # None where a record has no such field

_NOT_UTF8 = "not UTF-8 text; save the file as UTF-8"


class Taken(NamedTuple):
    name: str
    cells: list[str]


@dataclass
class Table:
    path: Path
    header_line: int
    lines: list[int]  # of each row
    fields: Sequence[tuple[str, Cells]]
    notes: list[str] = field(default_factory=list)
    unit: str = "line"
    is_damaged: bool = False
    is_code_page: bool = False

    def where(self, row: int) -> str:
        """The place of a row, for a message."""
        line = self.lines[row]
        within = f", row {row - self.lines.index(line) + 1}" if self.lines.count(line) > 1 else ""
        return f"{self.path}, {self.unit} {line}{within}"

    def options(self, column: Column) -> list[tuple[str, Cells]]:
        """The file's columns that could be this one, the best named first."""
        return [self.fields[place] for place in column.places([name for name, _ in self.fields])]

    def take(self, column: Column, known: Set[str] = frozenset()) -> Taken:
        """A column's cells, all "" if it is optional and absent.

        Of several that could serve, one whose values are among the `known` is preferred.
        """
        options = self.options(column)
        if not options:
            return Taken("", [""] * len(self.lines))
        rivals = _best_known(options, column, known) if known and options[1:] else options
        name, cells = rivals[0]
        for other, others in rivals[1:]:
            if spelling(other) == spelling(name) and _differ(cells, others):
                hint = (
                    f", or choose one with {column.flag}" if column.flag and other != name else ""
                )
                where = f"{self.path}, {self.unit} {self.header_line}"
                raise InputError(f"{where}: two columns are named {shown(name)}; rename one{hint}")
        self._note_choice(column, rivals[0], options)
        texts = _filled(rivals[0], options)
        if column.required and not all(texts):
            raise InputError(f"{self.where(texts.index(''))}: the {column.role} is missing")
        if self.is_damaged and DAMAGE.search("".join(texts)):
            row = next(row for row, text in enumerate(texts) if DAMAGE.search(text))
            cause = f"the {column.role} holds a zero byte" if "\0" in texts[row] else _NOT_UTF8
            raise InputError(f"{self.where(row)}: {cause}")
        if self.is_code_page and column.is_prose:  # an id, however garbled, still matches itself
            for row, text in enumerate(texts):
                if OTHER_ALPHABET.search(text):
                    raise InputError(f"{self.where(row)}: {_NOT_UTF8}")
        return Taken(name, texts)

    def _note_choice(
        self, column: Column, taken: tuple[str, Cells], options: Sequence[tuple[str, Cells]]
    ) -> None:
        name, cells = taken
        other = next((other for other, others in options if _differ(cells, others)), None)
        if other and key(name) != (key(column.chosen) if column.chosen else column.role):
            hint = f"; {column.flag} chooses another" if column.flag else ""
            self.notes.append(
                f"The {column.role} is read from {shown(name)}, not {shown(other)}{hint}."
            )


def cell_text(value: object) -> str | None:
    """A typed cell as a text file would hold it, or None for what is no single value."""
    match value:
        case str():
            return value.strip()
        case bytes():
            return value.decode(errors="replace").strip()
        case None:
            return ""
        case bool() | list() | dict():
            return None
        case float() if value != value:
            return ""
        case float() if value.is_integer() and abs(value) < 2**53:
            return str(int(value))
        case float() if value.is_integer():  # too few digits are left to tell ids apart
            return f"{value:.14e}"
        case date() | time():
            return value.isoformat()
        case _:
            return str(value)


def _best_known(
    options: list[tuple[str, Cells]], column: Column, known: Set[str]
) -> list[tuple[str, Cells]]:
    """Those with about the most known values. One with the very name needs only one."""
    counts = [len(known & set(cells)) for _, cells in options]
    enough = 1 if counts[0] and spelling(options[0][0]) == column.role else max(counts) * 0.75
    return [option for option, count in zip(options, counts, strict=True) if count >= enough]


def _differ(cells: Cells, others: Cells) -> bool:
    return any(a and b and a != b for a, b in zip(cells, others, strict=True))


def _filled(taken: tuple[str, Cells], options: Sequence[tuple[str, Cells]]) -> list[str]:
    """Records may name a field in several ways, and a twin column may have what one lacks."""
    name, cells = taken
    if all(cells):
        return cast("list[str]", cells)
    for other, others in options:
        gaps = (None, "") if spelling(other) == spelling(name) else (None,)
        cells = [b if a in gaps else a for a, b in zip(cells, others, strict=True)]
    return [cell or "" for cell in cells]
