"""Reading users' files. These names are for the commands; `redqueen.backtest` has the public."""

from redqueen.backtest.files.columns import Column
from redqueen.backtest.files.formats import read_rows
from redqueen.backtest.files.own_posts import WHAT_IS_NEEDED
from redqueen.backtest.files.significance import read_profiles, read_significance
from redqueen.backtest.files.times import DateOrder, TimeError, parse_times

__all__ = [
    "WHAT_IS_NEEDED",
    "Column",
    "DateOrder",
    "TimeError",
    "parse_times",
    "read_profiles",
    "read_rows",
    "read_significance",
]
