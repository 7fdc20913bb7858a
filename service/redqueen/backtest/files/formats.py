"""A table from a file of any format. The content decides, not the name."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from redqueen.backtest.errors import InputError, shown
from redqueen.backtest.files.columns import Column, MissingColumn
from redqueen.backtest.files.delimited import read_delimited
from redqueen.backtest.files.edge_lists import PLACES, read_edge_list
from redqueen.backtest.files.own_posts import own_posts_error
from redqueen.backtest.files.parquet import read_parquet
from redqueen.backtest.files.records import json_records, json_start, read_records
from redqueen.backtest.files.table import Table
from redqueen.backtest.files.text import decode
from redqueen.backtest.files.unpack import ZIP, read_bytes
from redqueen.backtest.files.workbooks import read_workbook

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


def read_table(path: Path, columns: Sequence[Column], *, is_graph: bool = False) -> Table:
    """The rows that are not empty. A graph (`columns` begin with its two ends) needs no header."""
    data = read_bytes(path)
    if data.startswith((ZIP, _OLD_EXCEL)):
        return read_workbook(path, data, columns)
    if data.startswith(b"PAR1"):
        return read_parquet(path, data, columns)
    if data[257:262] == b"ustar":
        archive = InputError(f"{path}: this is a tar archive; unpack it and name one file")
        raise own_posts_error(path) if b"outbox.json\0" in data else archive
    text, is_code_page, damaged_line = decode(path, data)
    del data
    table = _read_text(path, text, columns, is_graph)
    notes = []
    if is_code_page:
        table.is_code_page = True
        notes.append(f"{shown(path.name)} is not UTF-8, and was read as Windows-1252.")
    if damaged_line:
        table.is_damaged = True
        notes.append(
            f"{shown(path.name)} has bytes that are not UTF-8 text, first on line {damaged_line}, "
            "but in no column that is read."
        )
    table.notes[:0] = notes
    return table


def read_rows(
    path: Path, columns: Sequence[Column], notes: list[str]
) -> Iterator[tuple[str, list[str]]]:
    """Each row's place, for messages, and its cells. An optional column that is absent gives ""."""
    table = read_table(path, columns)
    taken = [table.take(column).cells for column in columns]
    notes += table.notes
    for line, *cells in zip(table.lines, *taken, strict=True):
        yield f"{path}, {table.unit} {line}", cells


def _read_text(path: Path, text: str, columns: Sequence[Column], is_graph: bool) -> Table:
    if not text or text.isspace():
        raise InputError(f"{path}: the file is empty")
    if text[:100].lstrip().startswith(("window.YTD.", "Grailbird.data.")):
        raise own_posts_error(path)
    if (start := json_start(text)) is not None:
        return read_records(path, json_records(path, text, start), columns)
    lines = text.rstrip("\n").split("\n")
    by_place = is_graph and any(column.chosen in PLACES for column in columns)
    if by_place and (table := read_edge_list(path, lines, columns)):
        return table
    try:
        return read_delimited(path, lines, columns)
    except MissingColumn:
        if is_graph and (table := read_edge_list(path, lines, columns)):
            return table
        raise
