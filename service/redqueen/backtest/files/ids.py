"""Ids are exact text. These are the ways in which they get spoilt on the way to a file."""

import re
import unicodedata
from collections.abc import Callable, Set

from redqueen.backtest.errors import InputError, shown
from redqueen.backtest.files.columns import Column
from redqueen.backtest.files.table import Table

# R writes the exact 100000 as 1e+05, so one digit counts as rounded only in a long id.
_SCIENTIFIC = re.compile(r"(\d[.,]\d+)[eE]\+?(\d\d)|(\d)[eE]\+(1\d|2\d)", re.ASCII)
_WHOLE_NUMBER = re.compile(r"0*(\d+?)(\.0+)?|(\d)e\+(0\d)", re.ASCII)
_LONG_NUMBER = re.compile(r"[1-9]\d{15,24}", re.ASCII)
_SPREADSHEET_DIGITS = 15
_MOST_SHOWN = 5
_REMEDY = "export the file again, with ids kept as text"


def take_ids(table: Table, column: Column, known: Set[str] = frozenset()) -> list[str]:
    ids = table.take(column, known).cells
    for text in dict.fromkeys(ids):
        if "\n" in text:
            cause = "spans lines; check its quotes"
        elif _is_scientific(text):
            cause = f"was rounded, as a spreadsheet does to long numbers; {_REMEDY}"
        else:
            continue
        raise InputError(f"{table.where(ids.index(text))}: the id {shown(text)} {cause}")
    return ids


def check_digits(ids: Set[str], others: Set[str], where: Callable[[str], str]) -> None:
    """Refuse one of `ids` that is what a spreadsheet or a float leaves of one of the `others`."""
    for whole in sorted(filter(_LONG_NUMBER.fullmatch, others - ids)):
        for rounded in _roundings(whole):
            if rounded in ids and rounded not in others:
                cause = f"was rounded from {shown(whole)}, which the other file has; {_REMEDY}"
                raise InputError(f"{where(rounded)}: the id {shown(rounded)} {cause}")


def near_misses(authors: Set[str], graph: Set[str]) -> list[str]:
    """A note on ids that are likely one account written in two ways, or nothing."""
    alike: dict[str, list[str]] = {}
    for text in authors | graph:
        alike.setdefault(_loosely(text), []).append(text)
    groups = sorted(sorted(g) for g in alike.values() if len(g) > 1 and not graph.isdisjoint(g))
    if not groups:
        return []
    listed = "; ".join(" and ".join(map(shown, group[:3])) for group in groups[:_MOST_SHOWN])
    more = f"; and {len(groups) - _MOST_SHOWN:,} more" if len(groups) > _MOST_SHOWN else ""
    return [
        "Ids are matched exactly. These differ only in letter case, a leading @, or how an accent "
        f"or a number is written, and count as different accounts: {listed}{more}."
    ]


def as_handle(text: str) -> str:
    return text.removeprefix("@").casefold()


def _loosely(text: str) -> str:
    if number := _WHOLE_NUMBER.fullmatch(text):
        return number[1] or number[3] + "0" * int(number[4])
    return as_handle(unicodedata.normalize("NFKC", text))


def _is_scientific(text: str) -> bool:
    found = _SCIENTIFIC.fullmatch(text)
    return bool(found and (found[3] or len(found[1]) - 1 <= int(found[2])))


def _roundings(whole: str) -> list[str]:
    lost = len(whole) - _SPREADSHEET_DIGITS
    shortest = repr(float(whole)).partition("e")[0].removesuffix(".0").replace(".", "")
    return [
        whole[:_SPREADSHEET_DIGITS] + "0" * lost,  # Excel
        str(round(int(whole), -lost)),
        str(int(float(whole))),  # R, pandas
        shortest.ljust(len(whole), "0"),  # JavaScript
    ]
