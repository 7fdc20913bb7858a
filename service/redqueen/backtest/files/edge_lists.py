"""A graph as SNAP publishes it: two ids a line, comments, and no header."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path

from redqueen.backtest.errors import InputError, shown
from redqueen.backtest.files.columns import Column, lacking
from redqueen.backtest.files.table import Table

PLACES = ("1", "2")  # the names of the two columns, for the flags that choose them

_EXTRA = re.compile(r"[-+.\de]+|\{\}")  # a weight, a time, or networkx's empty attributes


def read_edge_list(path: Path, lines: list[str], columns: Sequence[Column]) -> Table | None:
    """The table of `columns`, a follower and a followee, or None if this is no edge list."""
    numbers = [n for n, line in enumerate(lines, 1) if line.strip()[:1] not in ("", "#", "%")]
    if not numbers:
        return None
    first = lines[numbers[0] - 1]
    delimiter = next((mark for mark in ",;" if mark in first), None)

    def split(number: int) -> list[str]:
        line = lines[number - 1].partition(" #")[0].lstrip("#% ")
        return [cell.strip(' \t"') for cell in line.split(delimiter)]

    top = numbers[0]
    width = len(split(top))
    # The columns may yet be named, with spaces between them or in the comment just above.
    for number in (top, top - 1) if top > 1 else (top,):
        if len(header := split(number)) == width and not lacking(header, columns):
            numbers = numbers[number == top :]
            fields = zip(header, _columns(path, numbers, split, width), strict=True)
            return Table(path, number, numbers, list(fields))
    chosen = [column.chosen for column in columns[:2]]
    if not {None, *PLACES} >= set(chosen) or not _is_edge(split(top), columns):
        return None
    is_reversed = chosen[0] == PLACES[1] or chosen[1] == PLACES[0]
    try:
        left, right, *_ = _columns(path, numbers, split, width)
    except InputError:
        if top > 1 or all(map(str.isdigit, split(top))) or any(chosen):
            raise
        return None
    if not any(chosen) and _begins_with_header(left, right, is_strict=delimiter is not None):
        return None
    pair = (right, left) if is_reversed else (left, right)
    fields = zip((c.chosen or c.role for c in columns[:2]), pair, strict=True)
    table = Table(path, top, numbers, list(fields))
    if not any(chosen):
        table.notes.append(
            f"{shown(path.name)} has no header, so the first id of each line is assumed to follow "
            "the second. For the other direction, give --follower-column 2 --followee-column 1."
        )
    return table


def _is_edge(cells: list[str], columns: Sequence[Column]) -> bool:
    is_named = any(column.places(cells) for column in columns if not column.chosen)
    is_pair = len(cells) >= 2 and all(len(cell.split()) == 1 for cell in cells[:2])
    return is_pair and not is_named and all(map(_EXTRA.fullmatch, cells[2:]))


def _begins_with_header(left: list[str], right: list[str], *, is_strict: bool) -> bool:
    """Names that we do not know are words that never come back as ids.

    CSV nearly always has a header, so that is enough. Elsewhere the ids must also be numbers.
    """
    first, rest = {left[0], right[0]}, {*left[1:], *right[1:]}
    if first & rest or any(map(str.isdigit, first)):
        return False
    return is_strict or (bool(rest) and all(map(str.isdigit, rest)))


def _columns(
    path: Path, numbers: list[int], split: Callable[[int], list[str]], width: int
) -> list[list[str]]:
    cells: list[str] = []
    for number in numbers:
        if len(row := split(number)) != width:
            cause = f"{len(row)} values, where the first line of this edge list has {width}"
            raise InputError(f"{path}, line {number}: {cause}")
        cells += row
    return [cells[place::width] for place in range(width)]
