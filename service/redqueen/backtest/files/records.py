"""Rows from JSON, whose records may be nested, paged, or laid out by column."""

import json
import re
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

from redqueen.backtest.errors import InputError, shown
from redqueen.backtest.files import dumps
from redqueen.backtest.files.columns import Column, MissingColumn, key, lacking
from redqueen.backtest.files.dumps import Record
from redqueen.backtest.files.own_posts import own_posts_error
from redqueen.backtest.files.table import Table, cell_text

# Numbers stay as they were written: 1e3 and 1000 are different ids. A bare NaN is a missing value.
_JSON = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=lambda _: None)
# What comes before the first object: white space and a bracket, or a few lines of title.
_START = re.compile(r'[\s\[]*(?=\{)|([^{}\n]*\n){1,10}[ \t]*(?=\{ *"[^"])')
_BETWEEN_OBJECTS = re.compile(r"[\s,\[\]]*")
_DEEPEST = 8


def json_start(text: str) -> int | None:
    """Where the first object begins, if this is JSON."""
    found = _START.match(text)
    return found.end() if found else None


def json_records(path: Path, text: str, at: int) -> Iterator[tuple[int, Record]]:
    """Each object from `at` on, with its line."""
    line, counted = 1, 0
    while (gap := _BETWEEN_OBJECTS.match(text, at)) and gap.end() < len(text):
        line, counted = line + text.count("\n", counted, gap.end()), gap.end()
        try:
            record, at = _JSON.raw_decode(text, counted)
        except (json.JSONDecodeError, RecursionError) as error:
            cause = error.msg if isinstance(error, json.JSONDecodeError) else "nested too deeply"
            raise InputError(f"{path}, line {line}: not valid JSON ({cause})") from error
        if not isinstance(record, dict):
            raise InputError(f"{path}, line {line}: each line must be a JSON object")
        if dumps.is_outbox(record):
            raise own_posts_error(path)
        yield line, record


def read_records(
    path: Path, records: Iterable[tuple[int, Record]], columns: Sequence[Column], unit: str = "line"
) -> Table:
    finder = RowFinder(columns)
    lines: list[int] = []
    fields: dict[str, list[str | None]] = {}
    for line, record in records:
        for row in finder.rows(record, f"{path}, {unit} {line}"):
            for name in row.keys() - fields.keys():
                fields[name] = [None] * len(lines)
            for name, cells in fields.items():
                cells.append(row.get(name))
            lines.append(line)
    table = Table(path, lines[0] if lines else 1, lines, sorted(fields.items()), unit=unit)
    if finder.left_out:
        table.notes.append(
            f"Records of {shown(path.name)} that tell of something else, such as likes and "
            f"deletions, are left out: {finder.left_out:,}."
        )
    return table


class RowFinder:
    """Flattens only the fields that a column could be in, as a tweet has hundreds."""

    def __init__(self, columns: Sequence[Column]) -> None:
        self.left_out = 0
        self._keys = {name for column in columns for name in column.keys}
        self._columns = columns
        self.is_of_use = lru_cache(4096)(self._is_of_use)
        self._is_whole = lru_cache(256)(lambda names: not lacking(names, columns))

    def rows(self, record: Record, where: str, depth: int = 0) -> Iterator[dict[str, str]]:
        if dumps.is_no_story(record):
            self.left_out += 1
        elif self._is_whole(tuple(row := self._flattened(dumps.as_story(record)))):
            yield row
        elif depth < _DEEPEST and (inner := dumps.rows_inside(record, self._is_row)) is not None:
            for each in inner:
                yield from self.rows(each, where, depth + 1)
        elif dumps.is_notice(record):
            self.left_out += 1
        else:
            raise MissingColumn(where, list(_leaves(record)), self._columns)

    def _is_row(self, record: Any) -> bool:
        return isinstance(record, dict) and self._is_whole(tuple(self._flattened(record)))

    def _is_of_use(self, name: str) -> bool:
        """Whether this field, or one inside it, could be a column."""
        start = key(name + ".")
        return key(name) in self._keys or any(each.startswith(start) for each in self._keys)

    def _flattened(self, record: Record, prefix: str = "") -> dict[str, str]:
        row: dict[str, str] = {}
        for field, value in record.items():
            if not self.is_of_use(name := prefix + field):
                continue
            if isinstance(value, dict):
                if name.count(".") < _DEEPEST:
                    row |= self._flattened(value, name + ".")
            elif key(name) in self._keys and (text := cell_text(value)) is not None:
                row[name] = text
        return row


def _leaves(record: Record, prefix: str = "") -> Iterator[str]:
    for field, value in record.items():
        if isinstance(value, dict) and value and prefix.count(".") < 2:
            yield from _leaves(value, f"{prefix}{field}.")
        elif cell_text(value) is not None:
            yield prefix + field
        else:
            yield f"{prefix}{field} (not text or a number)"
