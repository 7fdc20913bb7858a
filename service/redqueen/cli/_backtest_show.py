"""How `backtest` and `reproduce` show their results. Apart, so that --help stays quick."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from redqueen.backtest import Backtest, as_json, html_report, paper, report
from redqueen.backtest.study import Survey
from redqueen.cli import _backtest_io as io
from redqueen.cli._display import counted, print_json, print_table
from redqueen.cli.common import console, plain


@dataclass(frozen=True)
class Outputs:
    as_json: bool
    csv: Path | None
    report: Path | None


def one_account(result: Backtest, file_notes: Sequence[str], outputs: Outputs) -> None:
    io.print_notes(result.notes)
    result = replace(result, notes=(*result.notes, *file_notes))
    account = result.feed.broadcaster
    if outputs.csv:
        schedules = {name: outcome.times for name, outcome in result.policies.items()}
        io.write(outputs.csv, report.times_csv({account: schedules}))
    if outputs.report:
        io.write(outputs.report, html_report(result))
    if outputs.as_json:
        print_json(as_json(result))
        return
    io.print_text(f"{account}: {report.headline(result)}")
    _print_table(report.main_table(result))
    _print_hours(report.hours_of_day(result), result.limits.timezone)
    _print_table(report.full_table(result))
    _print_advice(report.account_advice(result))


def all_accounts(survey: Survey, file_notes: Sequence[str], outputs: Outputs) -> None:
    io.print_notes(survey.notes)
    documents, notes = survey.documents, [*survey.notes, *file_notes]
    if outputs.csv:
        io.write(outputs.csv, report.times_csv(survey.schedules))
    if outputs.report:
        io.write(outputs.report, report.accounts_report(documents, notes))
    if outputs.as_json:
        print_json(report.accounts_json(documents, notes))
        return
    _print_table(report.accounts_table(documents))
    console.print(f"\nMedians over {counted(len(documents), 'account')}:")
    _print_table(report.summary_table(documents))
    _print_advice(report.summary_advice(documents))


def reproduction(experiments: list[paper.Experiment], out: Path | None, *, as_json: bool) -> None:
    if out:
        for name, text in paper.as_files(experiments).items():
            io.write(out / name, text)
    if as_json:
        print_json(paper.as_json(experiments))
        return
    for each in experiments:
        io.print_text(each.title, "bold")
        io.print_text(each.setting)
        _print_table(paper.table(each), prose=True)
        if each.seen:
            _print_table(each.seen)
        print()
    if not out:
        io.print_text("For the plots, add --out DIR.", "dim")


def _print_table(table: report.Table, *, prose: bool = False) -> None:
    if table.rows:
        print()
        numeric = {name: bool(place) and not prose for place, name in enumerate(table.header)}
        print_table(numeric, table.rows)
    if table.rows and table.legend:
        print()
        for text in table.legend:
            io.print_text(text, "dim")


def _print_hours(rows: Sequence[report.Hours], timezone: str) -> None:
    if rows:
        clock = "".join(f"{hour:02}:00   " for hour in range(0, 24, 4))
        console.print(f"\n[bold]{'Hour of the day':<18}{clock}[/bold]({plain(timezone)})")
    for row in rows:
        console.print(f"{row.label:<18}{io.sparkline(row.counts, width=2)}")


def _print_advice(advice: report.Advice) -> None:
    print()
    io.print_text(advice.verdict, "bold")
    for text in advice.details:
        io.print_text(text)
    if advice.command:
        console.print(f"To apply it:\n  {plain(advice.command)}")
