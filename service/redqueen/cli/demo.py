"""`redqueen demo`: the real service with a simulated audience."""

import time
from contextlib import suppress
from typing import TYPE_CHECKING, Annotated

import typer
from rich.live import Live
from rich.text import Text

from redqueen.cli._display import counted, print_alert
from redqueen.cli._remote import service_errors, stop_on_sigterm
from redqueen.cli.common import PolicyName, console, option

if TYPE_CHECKING:
    from redqueen_client import Alert, State

app = typer.Typer()


class _Terminal:
    def __init__(self, live: Live) -> None:
        self._live = live

    def alerted(self, alert: "Alert") -> None:
        print_alert(alert)

    def posted(self) -> None:
        console.print(f"{time.strftime('%H:%M:%S')}  [green]Posted[/green]    On top.")

    def looked(self, state: "State") -> None:
        gauge = f"Mean rank {state.mean_rank:5.1f} {'#' * min(round(state.mean_rank * 2), 40)}"
        self._live.update(Text(gauge, style="dim", no_wrap=True), refresh=True)


@app.command()
def demo(
    duration: Annotated[
        float | None, option("duration", "Stop after this many seconds.", min=0, max=1e9)
    ] = None,
    count: Annotated[int | None, option("count", "Stop after this many alerts.", min=1)] = None,
    policy: Annotated[PolicyName, option("policy", "The posting rule.")] = PolicyName.steady,
    port: Annotated[
        int, option("port", "The dashboard's port.", min=0, max=65535, show_default="a free one")
    ] = 0,
    seed: Annotated[int, option("seed", "Picks the audience and its stories.", min=0)] = 0,
) -> None:
    """Watch RedQueen work for a simulated audience, until Ctrl-C.

    It starts a real service on a temporary store, and keeps nothing afterwards.
    """
    import asyncio

    from redqueen.cli.local import local_service
    from redqueen.core.simulation import AUTHORS, FOLLOWERS
    from redqueen.replay import SECONDS_BETWEEN_POSTS, Demo
    from redqueen_client import AsyncClient

    async def perform(url: str) -> None:
        async with AsyncClient(url) as client:
            live = Live(console=console, transient=True, auto_refresh=False)
            show = Demo(client, _Terminal(live), policy.value, seed)
            try:
                with live:
                    await show.run(count, duration)
            finally:
                console.print(f"\nStopping after {counted(show.alerts, 'alert')}.")

    stop_on_sigterm()
    console.print("Starting a service on a temporary store...")
    with suppress(KeyboardInterrupt), local_service(port=port) as url, service_errors():
        console.print(
            f"Dashboard: [bold]{url}/[/bold]\n\n"
            f"{FOLLOWERS} simulated followers see stories by {AUTHORS} "
            "other authors, which push your post down.\n"
            f'RedQueen says "post now" about every {SECONDS_BETWEEN_POSTS} seconds, '
            "and the demo posts for you. Ctrl-C stops.\n"
        )
        asyncio.run(perform(url))
