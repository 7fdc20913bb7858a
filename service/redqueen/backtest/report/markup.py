"""One self-contained HTML page: no script, and nothing to fetch."""

from collections.abc import Callable, Iterable, Sequence
from html import escape
from importlib.resources import files

from redqueen.backtest.report.charts import NARROW, WIDE
from redqueen.backtest.report.tables import Table

_PAPER = (
    "RedQueen is the algorithm of Zarezade, Upadhyay, Rabiee and Gomez-Rodriguez (WSDM 2017). "
    "karimi is the method of Karimi et al. (KDD 2016)."
)


def page(title: str, subtitle: str, sections: Iterable[str], notes: Sequence[str] = ()) -> str:
    style = files(__package__).joinpath("report.css").read_text(encoding="utf-8")
    return f"""<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>{escape(title)}</title>
<style>{style}</style>
<main>
<h1>{escape(title)}</h1>
<p class="muted">{escape(subtitle)}</p>
{"".join(f'<p class="note">{escape(note)}</p>' for note in notes)}
{"".join(sections)}
<footer>{_PAPER}</footer>
</main>
</html>
"""


def section(heading: str, explanation: str, *markup: str) -> str:
    intro = f'<p class="muted">{escape(explanation)}</p>' if explanation else ""
    return f"<section><h2>{escape(heading)}</h2>{intro}{''.join(markup)}</section>\n"


def scrolling(markup: str) -> str:
    """For what may be wider than a phone."""
    return f'<div class="scrolling" tabindex="0">{markup}</div>'


def at_both_widths(draw: Callable[[int], str]) -> str:
    """A chart that is only scaled down has text too small to read on a phone."""
    return f'<div class="wide">{draw(WIDE)}</div><div class="narrow">{draw(NARROW)}</div>'


def html_table(
    table: Table, *, is_markup: bool = False, is_prose: bool = False, is_stacked: bool = False
) -> str:
    """The first cell of each row is its heading. On a phone, a stacked table has it above."""
    head = "".join(f'<th scope="col">{escape(name)}</th>' for name in table.header[1:])
    corner = f'<th scope="col">{escape(table.header[0])}</th>' if table.header[0] else "<td></td>"
    rows = []
    for row in table.rows:
        first, *rest = row if is_markup else map(escape, row)
        cells = "".join(f"<td>{cell}</td>" for cell in rest)
        rows.append(f'<tr><th scope="row">{first}</th>{cells}</tr>')
    kind = ' class="prose"' if is_prose else ' class="stacked"' if is_stacked else ""
    body = f"<thead><tr>{corner}{head}</tr></thead><tbody>{''.join(rows)}</tbody>"
    legend = "".join(f'<p class="legend">{escape(text)}</p>' for text in table.legend)
    return scrolling(f"<table{kind}>{body}</table>") + legend
