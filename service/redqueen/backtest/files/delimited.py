"""CSV and its relatives. Every cell stays text and keeps its line number."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from operator import itemgetter
from pathlib import Path

from redqueen.backtest.errors import InputError, shown
from redqueen.backtest.files.columns import (
    MOST_TITLE_LINES,
    Column,
    check_title,
    find_header,
    wanted_places,
)
from redqueen.backtest.files.table import Table

_DELIMITERS = ",;\t|"
_NO_DELIMITER = "\x1f"  # under a header of one name, each line is one cell
_LONGEST_CELL = 2**31 - 1


@dataclass(frozen=True)
class _Header:
    line: int
    delimiter: str
    names: list[str]
    columns: Sequence[Column]

    @property
    def knows_rows(self) -> bool:
        """Whether a row can be told from prose. Ids alone cannot."""
        return any(column.recognises for column in self.columns)

    @cached_property
    def required(self) -> list[tuple[Column, int]]:
        """Each required column, with its likeliest place."""
        return [(each, each.places(self.names)[0]) for each in self.columns if each.required]

    def fits(self, line: str) -> bool:
        """Whether this line would be a row, if it stood alone under the header."""
        cells = [cell.strip(' "') for cell in line.split(self.delimiter)]
        return len(cells) >= len(self.names) and all(
            column.fits(cells[place]) for column, place in self.required
        )


def read_delimited(path: Path, lines: list[str], columns: Sequence[Column]) -> Table:
    csv.field_size_limit(_LONGEST_CELL)
    header = _find_header(path, lines, columns)
    top, delimiter, width = header.line, header.delimiter, len(header.names)
    above = [number for number, line in enumerate(lines[: top - 1], 1) if header.fits(line)]
    notes = check_title(path, "line", top, above, columns)
    places = wanted_places(header.names, columns)
    lead = header.required[0][1]
    pick = itemgetter(*places, lead)  # of one place alone, it would give no tuple
    names = [name.strip().lower() for name in header.names]
    body = (lines[number] + "\n" for number in range(top, len(lines)))
    reader = csv.reader(body, delimiter=delimiter, skipinitialspace=True)
    numbers: list[int] = []
    picked: list[str] = []
    last, doubt = top, None
    has_prose = any(column.is_prose for column in columns)
    for record in reader:
        line, last = last + 1, top + reader.line_num
        if last > line:
            found = _check_quotes(path, line, lines[line - 1 : last], header)
            doubt = doubt or found
        if has_prose and not _is_well_quoted(lines[line - 1 : last], delimiter):
            raise InputError(
                f"{path}, line {line}: a quote would be lost; put the whole cell in quotes, "
                'and write each quote inside it as ""'
            )
        if len(record) != width:
            if "".join(record[width:]).strip():
                raise InputError(
                    f"{path}, line {line}: {len(record)} cells under a header of {width}; "
                    f"a cell that holds {delimiter!r} needs quotes"
                )
            record += [""] * (width - len(record))
        first = record[lead].strip().lower()
        if not first and not "".join(record).strip():
            continue
        if first in names and _repeats_header(f"{path}, line {line}", record, header):
            continue
        numbers.append(line)
        picked += pick(record)
    if doubt:
        notes.append(f"Line {doubt} of {shown(path.name)} is read as quoted text, not as a row.")
    cells = (list(map(str.strip, picked[at :: len(places) + 1])) for at in range(len(places)))
    fields = [
        (header.names[place].strip(), each) for place, each in zip(places, cells, strict=True)
    ]
    return Table(path, top, numbers, fields, notes)


def _find_header(path: Path, lines: list[str], columns: Sequence[Column]) -> _Header:
    def split(line: str) -> tuple[str, list[str]]:
        """By the delimiter that finds the most columns."""
        readings = []
        for delimiter in _DELIMITERS:
            names = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
            found = sum(bool(column.places(names)) for column in columns if column.required)
            readings.append((found, len(names), delimiter, names))
        return max(readings)[2:]

    rows = (split(line)[1] for line in lines[:MOST_TITLE_LINES])
    number, names = find_header(f"{path}, line", rows, columns)
    delimiter = split(lines[number - 1])[0] if len(names) > 1 else _NO_DELIMITER
    return _Header(number, delimiter, names, columns)


def _repeats_header(where: str, record: list[str], header: _Header) -> bool:
    """Joined files repeat their header."""
    cells = [cell.strip().lower() for cell in record]
    names = {place: header.names[place].strip().lower() for _, place in header.required}
    if all(cells[place] == name for place, name in names.items()):
        return True
    if set(cells) >= set(names.values()):
        raise InputError(f"{where}: a second header has another column order")
    return False


def _check_quotes(path: Path, line: int, record: list[str], header: _Header) -> int | None:
    """A quoted cell may span lines, but a stray quote would silently take rows with it.

    Gives the number of a line that could be either text or a row.
    """
    continued = [(number, text) for number, text in enumerate(record[1:], line + 1) if text.strip()]
    suspects = [number for number, text in continued if header.fits(text)]
    if _is_well_quoted(record, header.delimiter):
        lost = suspects if header.knows_rows else []  # one stray quote can close another
    else:
        lost = suspects or [number for number, _ in continued]
    if lost:
        raise InputError(
            f"{path}, line {line}: a quote is not closed, so the row on line {lost[0]} "
            "would be lost"
        )
    return suspects[0] if suspects else None


def _is_well_quoted(record: list[str], delimiter: str) -> bool:
    padded = re.compile(f'" +(?={re.escape(delimiter)}|$)')
    unpadded = (padded.sub('"', text) + "\n" for text in record)
    try:
        list(csv.reader(unpadded, delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        return False
    return True
