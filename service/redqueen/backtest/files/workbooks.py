"""Excel and OpenDocument workbooks."""

import io
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from pathlib import Path

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetTypeEnum

from redqueen.backtest.errors import InputError, shown
from redqueen.backtest.files.columns import (
    MOST_TITLE_LINES,
    Column,
    MissingColumn,
    check_title,
    find_header,
    wanted_places,
)
from redqueen.backtest.files.table import Table, cell_text


def read_workbook(path: Path, data: bytes, columns: Sequence[Column]) -> Table:
    """The first sheet that has the columns, so one workbook can hold both posts and follows."""
    tables, errors = [], []
    for sheet in _sheets(path, data):
        try:
            tables.append(_read_sheet(path, sheet, columns))
        except MissingColumn as error:
            errors.append(error)
    if not tables and not errors:
        raise InputError(f"{path}: the file is empty")
    if not tables:
        raise min(errors, key=lambda error: len(error.columns))
    if len(tables) > 1:
        count = f"{len(tables)} sheets of {shown(path.name)}"
        tables[0].notes.append(f"{count} have these columns, and only the first is read.")
    return tables[0]


def _sheets(path: Path, data: bytes) -> Iterator[CalamineSheet]:
    """Those that hold cells."""
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        names = [each.name for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
        yield from (sheet for sheet in map(book.get_sheet_by_name, names) if sheet.start)
    except CalamineError as error:
        cause = f"this workbook cannot be read ({error}); save it as CSV"
        raise InputError(f"{path}: {cause}") from error


def _read_sheet(path: Path, sheet: CalamineSheet, columns: Sequence[Column]) -> Table:
    unit = f"sheet {shown(sheet.name)}, row"
    rows: Iterator[Sequence[object]] = sheet.iter_rows()
    first = [[cell_text(value) or "" for value in row] for row in islice(rows, MOST_TITLE_LINES)]
    top, header = find_header(f"{path}, {unit}", first, columns)
    required = [(column, column.places(header)[0]) for column in columns if column.required]
    above = [
        number
        for number, row in enumerate(first[: top - 1], 1)
        if all(column.fits(row[place]) for column, place in required)
    ]
    notes = check_title(path, unit, top, above, columns)
    places = wanted_places(header, columns)
    names = [header[place] for place in places]
    numbers, body = [], []
    for number, row in enumerate(chain(first[top:], rows), top + 1):
        cells = [cell_text(row[place]) or "" for place in places]
        if cells != names and (any(cells) or any(map(cell_text, row))):
            numbers.append(number)
            body.append(cells)
    fields = [(name, [cells[at] for cells in body]) for at, name in enumerate(names)]
    return Table(path, top, numbers, fields, notes, unit)
