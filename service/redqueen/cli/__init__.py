"""The `redqueen` command."""

import io
import sys
from importlib.metadata import version
from typing import Annotated

import typer

from redqueen.cli import (
    audience,
    backtest,
    bluesky,
    demo,
    drafts,
    inspect,
    manage,
    replay,
    serve,
    sources,
    tokens,
    webhooks,
)
from redqueen.cli.environment import ignore_service_link

app = typer.Typer(
    no_args_is_help=True,
    rich_markup_mode=None,  # rich's tables cut long names short in a narrow terminal
    pretty_exceptions_enable=False,  # they could print a token among the local variables
    context_settings={"help_option_names": ["-h", "--help"]},
)
for _module in (serve, demo, replay, backtest, inspect, manage, audience):
    app.add_typer(_module.app)
for _module in (sources, drafts, webhooks, tokens, bluesky):
    app.add_typer(_module.app, name=_module.__name__.rpartition(".")[2])


def _list_whole_summaries(group: typer.Typer) -> None:
    """A list of commands would cut each summary to one line."""
    for command in group.registered_commands:
        command.short_help = (command.callback.__doc__ or "").partition("\n\n")[0]
    for inner in group.registered_groups:
        if inner.typer_instance:
            _list_whole_summaries(inner.typer_instance)


_list_whole_summaries(app)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"redqueen {version('redqueen')}")
        raise typer.Exit


@app.callback()
def _redqueen(
    context: typer.Context,
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Know when to post so as to stay near the top of your followers' feeds."""
    if context.invoked_subcommand in ("serve", "demo", "bluesky"):  # those with a --port
        ignore_service_link()


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):  # an id may not fit the terminal's encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    app(prog_name="redqueen")
