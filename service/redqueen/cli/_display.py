"""States, alerts and settings, put into words for a terminal."""

import json
import os
import sys
from collections.abc import Iterable
from datetime import datetime
from typing import TYPE_CHECKING

from rich.cells import cell_len
from rich.table import Table

from redqueen.cli.common import console, errors, plain

if TYPE_CHECKING:
    from redqueen_client import Alert, Notice, Source, State, Webhook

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


def local(at: datetime) -> str:
    return f"{at.astimezone():%Y-%m-%d %H:%M %Z}"


def clock(at: datetime, now: datetime) -> str:
    """A time of day on this machine's clock, with its day unless that is today."""
    at, now = at.astimezone(), now.astimezone()
    if at.date() == now.date():
        return f"{at:%H:%M}"
    return f"{at:%a %H:%M}" if 0 < (at.date() - now.date()).days < 7 else f"{at:%Y-%m-%d %H:%M}"


def next_alert(state: "State") -> str:
    """The forecast in words: around 14:10 (13:20 to 15:30)."""
    now, forecast = state.as_of, state.expected_post
    if forecast is None:
        return moment(state.next_post_at, now)
    if (forecast.latest - now).total_seconds() < 120:
        return f"in about {duration(max((forecast.at - now).total_seconds(), 1))}"
    at, earliest, latest = (
        clock(t, now) for t in (forecast.at, forecast.earliest, forecast.latest)
    )
    return f"at {at}" if earliest == latest else f"around {at} ({earliest} to {latest})"


def source_status(source: "Source") -> str:
    status = source.status.replace("_", " ")
    if source.status == "loading" and source.progress is not None:
        status += f", {source.progress:.0%}"
    return f"{status}. {source.detail}" if source.detail else status


def webhook_trouble(webhook: "Webhook") -> str:
    disabled = "It is off until `redqueen webhooks test` succeeds." if webhook.disabled else None
    return " ".join(filter(None, [webhook.failing, disabled]))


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
    cells = [list(row) for row in rows]
    table = Table(box=None, pad_edge=False)
    for heading, numeric in headings.items():
        table.add_column(heading, justify="right" if numeric else "left", overflow="fold")
    # The first column has the id that the next command needs, so the others give way to it.
    widest = max((cell_len(str(row[0])) for row in cells), default=0)
    table.columns[0].no_wrap = widest <= console.width // 2
    for row in cells:
        table.add_row(*map(plain, row))
    console.print(table, soft_wrap=False)


def title(state: "State") -> str:
    name = state.settings.get("name")
    return state.id if name in (None, state.id) else f"{name} ({state.id})"


def print_state(state: "State", source: "Source | None", webhooks: Iterable["Webhook"]) -> None:
    budget = state.settings.get("posts_per_day")
    pace = f"{budget:g} posts a day" if budget else f"q = {state.settings.get('q'):g}"
    fields: list[tuple[str, object]] = [
        ("Broadcaster", title(state)),
        *(("Notice", notice_text(notice, state.as_of)) for notice in state.notices),
        ("Status", state.reason),
        ("Followers", f"{state.followers:,}"),
        ("Mean rank", f"{state.mean_rank:,.1f}"),
        ("Next alert", next_alert(state)),
        ("Last post", moment(state.last_post_at, state.as_of)),
        ("Posts today", state.posts_today),
        ("Policy", f"{state.settings.get('policy')}, {pace}"),
    ]
    if alert := state.open_alert:
        fields.append(("Open alert", f"{alert.id}, until {moment(alert.expires_at, state.as_of)}"))
    if source:
        fields.append(("Source", f"{source.handle}, {source_status(source)}"))
    elif feed := state.feed:
        fields.append(("Feed", f"{feed.source}, {feed.status.replace('_', ' ')}"))
    if (queue := state.drafts) and (queue.queued or queue.failed or queue.publisher):
        failed = f", {queue.failed:,} failed" if queue.failed else ""
        publisher = f"published as {queue.publisher}" if queue.publisher else "no publisher"
        fields.append(
            ("Drafts", f"{queue.queued + queue.publishing:,} queued{failed}; {publisher}")
        )
    for webhook in webhooks:
        if trouble := webhook_trouble(webhook):
            fields.append(("Webhook", f"{webhook.id} ({webhook.format}): {trouble}"))
    print_fields(fields)


def notice_text(notice: "Notice", now: datetime) -> str:
    since = f", since {clock(notice.since, now)}" if notice.since else ""
    return f"{notice.detail} ({notice.code}{since})"


def print_notice_change(notice: "Notice") -> None:
    label = "[yellow]Notice:[/yellow]" if notice.state == "raised" else "[green]Cleared:[/green]"
    errors.print(f"{label} {plain(notice.detail)} [dim]({plain(notice.code)})[/dim]")


def calls_for_a_post(alert: "Alert") -> bool:
    """One that is caught up on may be over. With `assume_posted`, firing is its answer."""
    is_current = alert.outcome == "open" or alert.answered_at == alert.fired_at
    return is_current and not alert.automatic  # A script that posted too would double the post.


def print_alert(alert: "Alert") -> None:
    label = "[dim]Auto    [/dim]" if alert.automatic else "[dim]Over    [/dim]"
    if calls_for_a_post(alert):
        label = "[bold red]POST NOW[/bold red]"
    outcome = "" if alert.outcome == "open" else f", {alert.outcome}"
    console.print(
        f"{alert.fired_at.astimezone():%H:%M:%S}  {label}  "
        f"{plain(alert.reason)} [dim]({plain(alert.id + outcome)})[/dim]"
    )
    if alert.draft:
        console.print(f"{'':<10}Draft     {plain(alert.draft.text)}")
    if alert.trouble:
        console.print(f"{'':<10}[yellow]Held up[/yellow]   {plain(alert.trouble)}")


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
