"""One self-contained HTML page: no script, and nothing to fetch."""

from collections.abc import Iterable, Sequence
from html import escape
from importlib.resources import files

from redqueen.backtest.report.output import Table

_PAPER = (
    "RedQueen is the algorithm of Zarezade, Upadhyay, Rabiee and Gomez-Rodriguez (WSDM 2017). "
    "karimi is the method of Karimi et al. (KDD 2016)."
)


def page(
    title: str, subtitle: str, lead: str, sections: Iterable[str], notes: Sequence[str]
) -> str:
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
{f'<p class="lead">{escape(lead)}</p>' if lead else ""}
{"".join(sections)}
<footer>{"".join(f"<p>{escape(note)}</p>" for note in [*notes, _PAPER])}</footer>
</main>
</html>
"""


def section(heading: str, explanation: str, *markup: str) -> str:
    body = "".join(f'<div class="wide">{part}</div>' for part in markup)
    top = f'<h2>{escape(heading)}</h2><p class="muted">{escape(explanation)}</p>'
    return f"<section>{top}{body}</section>\n"


def html_table(table: Table, *, is_markup: bool = False, is_prose: bool = False) -> str:
    """The first cell of each row is its heading."""
    head = "".join(f'<th scope="col">{escape(name)}</th>' for name in table.header)
    rows = []
    for row in table.rows:
        first, *rest = row if is_markup else map(escape, row)
        cells = "".join(f"<td>{cell}</td>" for cell in rest)
        rows.append(f'<tr><th scope="row">{first}</th>{cells}</tr>')
    kind = ' class="prose"' if is_prose else ""
    return f"<table{kind}><thead><tr>{head}</tr></thead><tbody>{''.join(rows)}</tbody></table>"
