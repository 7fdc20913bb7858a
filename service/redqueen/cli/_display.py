"""States, alerts and settings, put into words for a terminal."""

import json
import os
import sys
from collections.abc import Iterable
from datetime import datetime
from typing import TYPE_CHECKING

from rich.table import Table

from redqueen.cli.common import console, plain

if TYPE_CHECKING:
    from redqueen_client import Alert, State

_UNITS = ((2 * 86400, 86400, "days"), (2 * 3600, 3600, "hours"), (120, 60, "minutes"))


def duration(seconds: float) -> str:
    for least, length, unit in _UNITS:
        if seconds >= least:
            return f"{seconds / length:,.0f} {unit}"
    return counted(round(seconds), "second")


def counted(count: int, noun: str) -> str:
    plural = noun[:-1] + "ies" if noun.endswith("y") else noun + "s"
    return f"{count:,} {noun if count == 1 else plural}"


def moment(at: datetime | None, now: datetime) -> str:
    """A time on this machine's clock, and how far off it is."""
    if at is None:
        return "-"
    ahead = (at - now).total_seconds()
    distance = f"in {duration(ahead)}" if ahead > 0 else f"{duration(-ahead)} ago"
    return f"{at.astimezone():%Y-%m-%d %H:%M:%S %Z} ({distance})"


def print_json(value: object) -> None:
    import msgspec

    try:
        print(json.dumps(msgspec.to_builtins(value)), flush=True)
    except BrokenPipeError:  # The reader, such as `head`, has had enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise SystemExit(0) from None


def print_fields(fields: Iterable[tuple[str, object]]) -> None:
    fields = list(fields)
    width = max(len(label) for label, _ in fields)
    for label, value in fields:
        console.print(f"[dim]{label:<{width}}[/dim]  {plain(value)}")


def print_table(headings: dict[str, bool], rows: Iterable[Iterable[object]]) -> None:
    """`headings` tells for each column whether it holds numbers."""
    table = Table(box=None, pad_edge=False)
    for heading, numeric in headings.items():
        table.add_column(heading, justify="right" if numeric else "left", overflow="fold")
    for row in rows:
        table.add_row(*map(plain, row))
    console.print(table, soft_wrap=False)


def print_state(state: "State") -> None:
    name, budget = state.settings.get("name"), state.settings.get("posts_per_day")
    pace = f"{budget:g} posts a day" if budget else f"q = {state.settings.get('q'):g}"
    fields: list[tuple[str, object]] = [
        ("Broadcaster", state.id if name in (None, state.id) else f"{name} ({state.id})"),
        ("Status", state.reason),
        ("Followers", f"{state.followers:,}"),
        ("Mean rank", f"{state.mean_rank:,.1f}"),
        ("Next alert", moment(state.next_post_at, state.as_of)),
        ("Last post", moment(state.last_post_at, state.as_of)),
        ("Posts today", state.posts_today),
        ("Policy", f"{state.settings.get('policy')}, {pace}"),
    ]
    if alert := state.open_alert:
        fields.append(("Open alert", f"{alert.id}, until {moment(alert.expires_at, state.as_of)}"))
    if feed := state.feed:
        fields.append(("Feed", f"{feed.source}, {feed.status.replace('_', ' ')}"))
    print_fields(fields)


def calls_for_a_post(alert: "Alert") -> bool:
    """One that is caught up on may be over. With `assume_posted`, firing is its answer."""
    return alert.outcome == "open" or alert.answered_at == alert.fired_at


def print_alert(alert: "Alert") -> None:
    label = "[bold red]POST NOW[/bold red]" if calls_for_a_post(alert) else "[dim]Over    [/dim]"
    outcome = "" if alert.outcome == "open" else f", {alert.outcome}"
    console.print(
        f"{alert.fired_at.astimezone():%H:%M:%S}  {label}  "
        f"{plain(alert.reason)} [dim]({plain(alert.id + outcome)})[/dim]"
    )


def print_settings(state: "State") -> None:
    windows = [
        f"{window['from']}-{window['to']}"
        + ("@" + ",".join(days) if (days := window.get("days")) else "")
        for window in state.settings.get("quiet_hours") or []
    ]
    profiles = state.settings.get("profiles") or {}
    shown = {**state.settings, "quiet_hours": " ".join(windows), "profiles": ", ".join(profiles)}
    print_fields((name, _setting(value)) for name, value in shown.items())


def _setting(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.12g}"
    return "-" if value in (None, "") else str(value)
