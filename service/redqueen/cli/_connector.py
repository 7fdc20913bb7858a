"""What the Bluesky commands need around the connector: a terminal, checks, and a way out."""

import asyncio
import signal
import sqlite3
import tempfile
import time
from collections.abc import Coroutine
from contextlib import suppress
from pathlib import Path
from typing import Any

import typer
from msgspec.structs import replace
from pydantic import ValidationError
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TaskID, TimeRemainingColumn

from redqueen.bluesky.observer import Observer
from redqueen.cli._display import print_alert
from redqueen.cli.common import console, fail, plain
from redqueen.core.settings import Settings, describe_error
from redqueen.core.sources import SourceError
from redqueen_client import Alert, ApiError, RedQueenError


class Terminal(Observer):
    def __init__(self) -> None:
        self._bars: Progress | None = None
        self._tasks: dict[str, TaskID] = {}

    def note(self, text: str) -> None:
        console.print(f"[dim]{time.strftime('%H:%M:%S')}[/dim]  {plain(text)}")

    def progress(self, task: str, done: int, total: int | None) -> None:
        if not console.is_terminal:
            return
        if self._bars is None:
            columns = "{task.description}", BarColumn(), MofNCompleteColumn(), TimeRemainingColumn()
            self._bars = Progress(*columns, console=console, transient=True)
            self._bars.start()
        if task not in self._tasks:
            self._tasks[task] = self._bars.add_task(plain(task), total=total)
        self._bars.update(self._tasks[task], completed=done, total=total)

    def finished(self) -> None:
        if self._bars is not None:
            self._bars.stop()
        self._bars, self._tasks = None, {}

    def alert(self, handle: str, alert: Alert) -> None:
        """It is time for `handle` to post."""
        console.bell()
        print_alert(replace(alert, reason=f"{handle}: {alert.reason}"))


def check_settings(settings: dict[str, Any]) -> None:
    """Refuse a bad flag now, not after the audience has loaded."""
    try:
        Settings.model_validate(settings)
    except ValidationError as error:
        fail(describe_error(error), 2)


def check_writable(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    tempfile.TemporaryFile(dir=folder).close()


def run(main: Coroutine[Any, Any, None], *, code_if_stopped: int) -> None:
    """Run to the end or to a signal, and turn any failure into one line."""

    async def until_signalled() -> None:
        task = asyncio.ensure_future(main)
        with suppress(NotImplementedError):  # Windows
            asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, task.cancel)
        await task

    try:
        asyncio.run(until_signalled())
    except (KeyboardInterrupt, asyncio.CancelledError):
        raise typer.Exit(code_if_stopped) from None
    except ApiError as error:
        hint = " Give its main token with --token or REDQUEEN_TOKEN."
        field, _, cause = error.detail.partition(": ")
        if field in ("account", "network"):
            fail(cause)
        detail = error.detail.rstrip(".")
        fail(f"The service refused: {detail}.{hint if error.status in (401, 403) else ''}")
    except (SourceError, RedQueenError, ImportError) as error:  # a SOCKS proxy needs a package
        fail(error)
    except sqlite3.Error as error:
        fail(f"Cannot keep state in the `bluesky` folder of the data folder: {error}.")
    except BrokenPipeError:
        raise  # typer ends quietly
    except OSError as error:
        fail(f"{error.filename}: {error.strerror}." if error.filename else error)
