"""Printing and writing, for the commands that read recorded history."""

import math
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TypeVar

from rich.progress import MofNCompleteColumn, Progress

from redqueen.cli.common import console, errors, fail, plain

Item = TypeVar("Item")


def print_text(text: str, style: str | None = None) -> None:
    console.print(plain(text), style=style, soft_wrap=not console.is_terminal)


def print_notes(notes: Iterable[str]) -> None:
    for note in notes:
        errors.print(f"[yellow]Note:[/yellow] {plain(note)}")


def sparkline(values: Sequence[float], width: int = 1) -> str:
    """A bar for each value, and a gap for a zero."""
    bars = " ▁▂▃▄▅▆▇█" if console.encoding.startswith("utf") else " _.:-=+*#"
    return "".join(width * bars[math.ceil(8 * (value / max(values)))] for value in values)


def with_progress(items: Iterable[Item], total: int, description: str) -> list[Item]:
    """Collect the items under a progress bar on stderr."""
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=errors, redirect_stdout=False) as progress:
        return list(progress.track(items, total, description=description))


def check_outputs(outputs: Sequence[Path | None], inputs: Sequence[Path | None]) -> None:
    """Fail before the work, not after it."""
    taken = {os.path.realpath(path) for path in inputs if path}
    for path in filter(None, outputs):
        if os.path.realpath(path) in taken:
            fail(f"{path}: this would overwrite another file of this command", 2)
        if os.path.isdir(path):
            fail(f"{path}: this is a folder; give a file name", 2)
        if not os.path.isdir(path.parent):
            fail(f"{path}: the folder {path.parent} does not exist", 2)
        taken.add(os.path.realpath(path))


def write(path: Path, text: str) -> None:
    try:
        path.write_text(text, encoding="utf-8", errors="backslashreplace")
    except OSError as error:
        fail(f"{path}: {error.strerror or error}")
    errors.print(f"Wrote {plain(path)}")
