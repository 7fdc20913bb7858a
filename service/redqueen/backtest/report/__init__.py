"""Results as JSON, tables, advice and pages. These names are for the commands."""

from redqueen.backtest.report.advice import Advice, account_advice, summary_advice
from redqueen.backtest.report.documents import accounts_json, times_csv
from redqueen.backtest.report.pages import accounts_report
from redqueen.backtest.report.tables import (
    Hours,
    Table,
    accounts_table,
    full_table,
    headline,
    hours_of_day,
    main_table,
    summary_table,
)

__all__ = [
    "Advice",
    "Hours",
    "Table",
    "account_advice",
    "accounts_json",
    "accounts_report",
    "accounts_table",
    "full_table",
    "headline",
    "hours_of_day",
    "main_table",
    "summary_advice",
    "summary_table",
    "times_csv",
]
