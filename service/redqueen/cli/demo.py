"""`redqueen demo`: the real service with a simulated audience."""

from contextlib import suppress
from typing import Annotated

import typer

from redqueen.cli._display import counted
from redqueen.cli._remote import service_errors, stop_on_sigterm
from redqueen.cli.common import PolicyName, PolicyOption, console, option

app = typer.Typer()


@app.command()
def demo(
    duration: Annotated[
        float | None, option("duration", "Stop after this many seconds.", min=0, max=1e9)
    ] = None,
    count: Annotated[int | None, option("count", "Stop after this many alerts.", min=1)] = None,
    policy: PolicyOption = None,
    port: Annotated[
        int, option("port", "The dashboard's port.", min=0, max=65535, show_default="a free one")
    ] = 0,
    seed: Annotated[int, option("seed", "Picks the audience and its stories.", min=0)] = 0,
) -> None:
    """Watch RedQueen work for a simulated audience, until Ctrl-C.

    It starts a real service on a temporary store, and keeps nothing afterwards.
    """
    import asyncio

    from redqueen.cli import _demo_show as simulation
    from redqueen.cli.local import local_service
    from redqueen_client import AsyncClient

    async def perform(url: str) -> None:
        async with AsyncClient(url) as client:
            show = simulation.Show(client, (policy or PolicyName.redqueen).value, seed)
            try:
                await show.run(count, duration)
            finally:
                console.print(f"\nStopping after {counted(show.alerts, 'alert')}.")

    stop_on_sigterm()
    console.print("Starting a service on a temporary store...")
    with suppress(KeyboardInterrupt), local_service(port=port) as url, service_errors():
        console.print(
            f"Dashboard: [bold]{url}/[/bold]\n\n"
            f"{simulation.FOLLOWERS} simulated followers see stories by {simulation.AUTHORS} "
            "other authors, which push your post down.\n"
            f'RedQueen says "post now" about every {simulation.SECONDS_BETWEEN_POSTS} seconds, '
            "and the demo posts for you. Ctrl-C stops.\n"
        )
        asyncio.run(perform(url))
