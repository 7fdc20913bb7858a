"""Named columns from CSV, TSV or JSON Lines. Every cell stays text and keeps its line number."""

import csv
import json
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from redqueen.backtest._errors import InputError, shown
from redqueen.backtest._text import read_text

_DELIMITERS = ",;\t|"
_MOST_TITLE_LINES = 100
_LONGEST_CELL = 2**31 - 1
# Numbers stay as they were written: 1e3 and 1000 are different ids.
_JSON = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=str)
# What comes before the first object: white space and a bracket, or a few lines of title.
_JSON_START = re.compile(r'[\s\[]*(?=\{)|([^{}\n]*\n){1,10}[ \t]*(?=\{ *"[^"])')
_BETWEEN_OBJECTS = re.compile(r"[\s,\[\]]*")

Row = tuple[int, list[str]]  # the line, and one cell for each column asked for


@dataclass(frozen=True)
class Column:
    names: tuple[str, ...]  # the best first, in lower case and without punctuation
    looks_like: str = r"\S+"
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


def _csv_rows(path: Path, text: str, columns: Sequence[Column], notes: list[str]) -> Iterator[Row]:
    csv.field_size_limit(_LONGEST_CELL)
    lines = text.split("\n")
    top, delimiter, header = _find_header(path, lines, columns)
    places = _choose(f"{path}, line {top}", header, columns, notes)
    width = len(header)
    picks = [width if place is None else place for place in places]
    repeated_header = [[*header, ""][pick].strip() for pick in picks]
    body = (lines[number] + "\n" for number in range(top, len(lines)))
    reader = csv.reader(body, delimiter=delimiter, skipinitialspace=True)
    last = top
    for record in reader:
        line, last = last + 1, top + reader.line_num
        if last > line:
            _refuse_swallowed_rows(path, line, lines[line:last], delimiter, columns, places)
        if len(record) > width and "".join(record[width:]).strip():
            raise InputError(
                f"{path}, line {line}: {len(record)} cells under a header of {width}; "
                f"a cell that holds {delimiter!r} needs quotes"
            )
        record += [""] * (width + 1 - len(record))
        cells = [record[pick].strip() for pick in picks]
        if cells != repeated_header and (any(cells) or "".join(record).strip()):
            yield line, cells


def _find_header(
    path: Path, lines: list[str], columns: Sequence[Column]
) -> tuple[int, str, list[str]]:
    """The header's line number, delimiter and names. Lines above it are a title."""
    needed = [column for column in columns if column.required]
    candidates = []
    for number, line in enumerate(lines[:_MOST_TITLE_LINES], 1):
        readings = []
        for delimiter in _DELIMITERS:
            header = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
            found = sum(bool(_match(header, column)) for column in needed)
            readings.append((found, len(header), delimiter, header))
        found, width, delimiter, header = max(readings)
        if found == len(needed):
            places = [next(iter(_match(header, column)), None) for column in columns]
            # Sorting a sheet can move its header below rows, which must not pass for a title.
            if sum(_is_row(above, delimiter, columns, places) for above in lines[: number - 1]) > 2:
                raise InputError(f"{path}, line {number}: the header must come before the rows")
            return number, delimiter, header
        candidates.append((found, width > 1, -number, header))
    _, _, place, header = max(candidates)
    raise _missing(f"{path}, line {-place}", header, columns)


def _is_row(
    line: str, delimiter: str, columns: Sequence[Column], places: Sequence[int | None]
) -> bool:
    cells = [cell.strip(' "') for cell in line.split(delimiter)]
    return all(
        place < len(cells) and re.fullmatch(column.looks_like, cells[place])
        for column, place in zip(columns, places, strict=True)
        if column.required and place is not None
    )


def _refuse_swallowed_rows(
    path: Path,
    line: int,
    continued: list[str],
    delimiter: str,
    columns: Sequence[Column],
    places: Sequence[int | None],
) -> None:
    """A quoted cell may span lines, but a stray quote would silently take rows with it."""
    for number, text in enumerate(continued, line + 1):
        if _is_row(text, delimiter, columns, places):
            raise InputError(
                f"{path}, line {line}: a quote is not closed, so the row on line {number} "
                "would be lost"
            )
