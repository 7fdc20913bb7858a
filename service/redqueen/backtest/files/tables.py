"""Named columns from CSV, TSV or JSON Lines. Every cell stays text and keeps its line number."""

import csv
import json
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from redqueen.backtest.errors import InputError, shown
from redqueen.backtest.files.text import read_text

_DELIMITERS = ",;\t|"
_MOST_TITLE_LINES = 100
_LONGEST_CELL = 2**31 - 1
# Numbers stay as they were written: 1e3 and 1000 are different ids. A bare NaN is a missing value.
_JSON = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=lambda _: None)
# What comes before the first object: white space and a bracket, or a few lines of title.
_JSON_START = re.compile(r'[\s\[]*(?=\{)|([^{}\n]*\n){1,10}[ \t]*(?=\{ *"[^"])')
_BETWEEN_OBJECTS = re.compile(r"[\s,\[\]]*")

Row = tuple[int, list[str]]  # the line, and one cell for each column asked for


@dataclass(frozen=True)
class Column:
    names: tuple[str, ...]  # the best first, in lower case and without punctuation
    recognises: Callable[[str], bool] | None = None  # None where any word will do, as for an id
    required: bool = True


def read_rows(path: Path, columns: Sequence[Column], notes: list[str]) -> Iterator[Row]:
    """Yield every row that is not empty. An optional column that is absent gives ""."""
    text = read_text(path, notes)
    if not text or text.isspace():
        raise InputError(f"{path}: the file is empty")
    if is_json := _JSON_START.match(text):
        text = "\n" * is_json[0].count("\n") + text[is_json.end() :]
    for line, cells in (_json_rows if is_json else _csv_rows)(path, text, columns, notes):
        if not all(cells):
            for column, cell in zip(columns, cells, strict=True):
                if column.required and not cell:
                    raise InputError(f"{path}, line {line}: the {column.names[0]} is missing")
        yield line, cells


@lru_cache(maxsize=1024)
def _key(name: str) -> str:
    """'Created At (UTC)' and 'created_at' are the same column."""
    return re.sub(r"[\W_]+", "", re.sub(r"\(.*\)\s*$", "", name)).lower()


def _match(header: Sequence[str], column: Column) -> list[int]:
    """The places in the header that could be this column, the best first."""
    keys = [_key(name) for name in header]
    return [place for name in column.names for place, key in enumerate(keys) if key == name]


def _choose(
    where: str, header: Sequence[str], columns: Sequence[Column], notes: list[str]
) -> list[int | None]:
    places: list[int | None] = []
    for column in columns:
        found = _match(header, column)
        places.append(found[0] if found else None)
        if len(found) > 1:
            best, other = (header[place].strip() for place in found[:2])
            if _key(best) == _key(other):
                raise InputError(f"{where}: two columns are named {shown(best)}; rename one")
            note = f"The {column.names[0]} is read from {shown(best)}, not {shown(other)}."
            if _key(best) != column.names[0] and note not in notes:
                notes.append(note)
    return places


def _missing(where: str, header: Sequence[str], columns: Sequence[Column]) -> InputError:
    names = " and ".join(c.names[0] for c in columns if c.required and not _match(header, c))
    found = ", ".join(shown(name.strip()) for name in header[:8]) or "nothing"
    return InputError(f"{where}: no column is named {names}; found {found}")


def _json_rows(path: Path, text: str, columns: Sequence[Column], notes: list[str]) -> Iterator[Row]:
    layouts: dict[tuple[str, ...], list[str | None]] = {}
    line, counted, at = 1, 0, 0
    while (gap := _BETWEEN_OBJECTS.match(text, at)) and gap.end() < len(text):
        line, counted = line + text.count("\n", counted, gap.end()), gap.end()
        try:
            record, at = _JSON.raw_decode(text, counted)
        except (json.JSONDecodeError, RecursionError) as error:
            cause = error.msg if isinstance(error, json.JSONDecodeError) else "nested too deeply"
            raise InputError(f"{path}, line {line}: not valid JSON ({cause})") from error
        if not isinstance(record, dict):
            raise InputError(f"{path}, line {line}: each line must be a JSON object")
        if (header := tuple(record)) not in layouts:
            where = f"{path}, line {line}"
            if any(column.required and not _match(header, column) for column in columns):
                raise _missing(where, header, columns)
            places = _choose(where, header, columns, notes)
            layouts[header] = [None if place is None else header[place] for place in places]
        cells = []
        for key in layouts[header]:
            value = None if key is None else record[key]
            if value is not None and not isinstance(value, str):
                raise InputError(f"{path}, line {line}: {key!r} must be text or a number")
            cells.append((value or "").strip())
        yield line, cells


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

    def fits(self, line: str) -> bool:
        """Whether this line would be a row, if it stood alone under the header."""
        cells = [cell.strip(' "') for cell in line.split(self.delimiter)]
        return len(cells) >= len(self.names) and all(
            (column.recognises or _is_word)(cells[_match(self.names, column)[0]])
            for column in self.columns
            if column.required
        )


def _is_word(cell: str) -> bool:
    return len(cell.split()) == 1


def _csv_rows(path: Path, text: str, columns: Sequence[Column], notes: list[str]) -> Iterator[Row]:
    csv.field_size_limit(_LONGEST_CELL)
    lines = text.split("\n")
    header = _find_header(path, lines, columns)
    top, delimiter, width = header.line, header.delimiter, len(header.names)
    _check_title(path, lines[: top - 1], header, notes)
    places = _choose(f"{path}, line {top}", header.names, columns, notes)
    picks = [width if place is None else place for place in places]
    names = [name.strip().lower() for name in header.names]
    picked_names = [[*names, ""][pick] for pick in picks]
    body = (lines[number] + "\n" for number in range(top, len(lines)))
    reader = csv.reader(body, delimiter=delimiter, skipinitialspace=True)
    last, doubt = top, None
    for record in reader:
        line, last = last + 1, top + reader.line_num
        if last > line:
            found = _check_quotes(path, line, lines[line - 1 : last], header)
            doubt = doubt or found
        if len(record) > width and "".join(record[width:]).strip():
            raise InputError(
                f"{path}, line {line}: {len(record)} cells under a header of {width}; "
                f"a cell that holds {delimiter!r} needs quotes"
            )
        record += [""] * (width + 1 - len(record))
        cells = [record[pick].strip() for pick in picks]
        if cells[0].lower() in names:  # joined files repeat their header
            if [cell.lower() for cell in cells] == picked_names:
                continue
            if {cell.strip().lower() for cell in record} >= set(picked_names):
                raise InputError(f"{path}, line {line}: a second header has another column order")
        if any(cells) or "".join(record).strip():
            yield line, cells
    if doubt:
        notes.append(f"Line {doubt} of {shown(path.name)} is read as quoted text, not as a row.")


def _find_header(path: Path, lines: list[str], columns: Sequence[Column]) -> _Header:
    """The first line that names every required column. Lines above it are a title."""
    needed = [column for column in columns if column.required]
    candidates = []
    for number, line in enumerate(lines[:_MOST_TITLE_LINES], 1):
        readings = []
        for delimiter in _DELIMITERS:
            names = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
            found = sum(bool(_match(names, column)) for column in needed)
            readings.append((found, len(names), delimiter, names))
        found, width, delimiter, names = max(readings)
        if found == len(needed):
            return _Header(number, delimiter, names, columns)
        candidates.append((found, width > 1, -number, names))
    _, _, place, names = max(candidates)
    raise _missing(f"{path}, line {-place}", names, columns)


def _check_title(path: Path, title: list[str], header: _Header, notes: list[str]) -> None:
    """Sorting a sheet can move its header below rows, which must not pass for a title."""
    rows = [number for number, line in enumerate(title, 1) if header.fits(line)]
    if len(rows) > (0 if header.knows_rows else 2):
        raise InputError(
            f"{path}, line {header.line}: the header must come before the rows, "
            f"and line {rows[0]} looks like one"
        )
    notes += (f"Line {row} of {shown(path.name)} is read as a title, not as a row." for row in rows)


def _check_quotes(path: Path, line: int, record: list[str], header: _Header) -> int | None:
    """A quoted cell may span lines, but a stray quote would silently take rows with it.

    Gives the number of a line that could be either text or a row.
    """
    continued = [(number, text) for number, text in enumerate(record[1:], line + 1) if text.strip()]
    suspects = [number for number, text in continued if header.fits(text)]
    try:
        unpadded = (re.sub(r'" +', '"', text) + "\n" for text in record)
        list(csv.reader(unpadded, delimiter=header.delimiter, skipinitialspace=True, strict=True))
        lost = suspects if header.knows_rows else []  # one stray quote can close another
    except csv.Error:
        lost = suspects or [number for number, _ in continued]
    if lost:
        raise InputError(
            f"{path}, line {line}: a quote is not closed, so the row on line {lost[0]} "
            "would be lost"
        )
    return suspects[0] if suspects else None
