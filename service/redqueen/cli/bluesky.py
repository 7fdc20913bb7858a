"""`redqueen bluesky`: live alerts, or history to backtest, from nothing but a handle."""

import math
import shlex
from pathlib import Path
from typing import Annotated, Any

import typer

from redqueen.cli import common
from redqueen.cli._display import counted
from redqueen.cli.common import console, fail, option, plain
from redqueen.core.sources import MOST_FOLLOWS, SAMPLE_SIZE, USUAL_FOLLOWS

app = typer.Typer(
    help="Get alerts for a Bluesky account. No login is needed.", no_args_is_help=True
)

_HANDLE_HELP = "alice.example, a DID, or a link to the profile."

ApiUrlOption = Annotated[
    str | None,
    option("api-url", "The Bluesky API to ask.", metavar="URL", show_default="the public one"),
]
PlcUrlOption = Annotated[
    str | None,
    option(
        "plc-url",
        "The directory of DIDs.",
        metavar="URL",
        show_default="the public one; none with --api-url",
    ),
]


def _max_followers(**details: Any) -> Any:
    return option(
        "max-followers", "Take a uniform sample of this many followers.", min=1, **details
    )


def _max_follows(**details: Any) -> Any:
    help_text = "Leave out followers who follow more accounts."
    return option("max-follows", help_text, min=1, max=MOST_FOLLOWS, **details)


@app.command()
def watch(
    handles: Annotated[list[str], typer.Argument(metavar="HANDLE", help=_HANDLE_HELP)],
    posts_per_day: common.PostsPerDayOption = None,
    q: common.QOption = None,
    policy: common.PolicyOption = None,
    timezone: common.TimezoneOption = None,
    quiet_hours: common.QuietHoursOption = None,
    min_gap: common.MinGapOption = None,
    max_per_day: common.MaxPerDayOption = None,
    max_followers: Annotated[int | None, _max_followers(show_default=str(SAMPLE_SIZE))] = None,
    max_follows: Annotated[int | None, _max_follows(show_default=str(USUAL_FOLLOWS))] = None,
    server: common.ServerOption = None,
    token: common.TokenOption = None,
    port: Annotated[
        int | None,
        option("port", "For its own service.", min=0, max=65_535, show_default="8000, if free"),
    ] = None,
    data_dir: common.DataDirOption = None,
    api_url: ApiUrlOption = None,
    plc_url: PlcUrlOption = None,
    jetstream_url: Annotated[
        list[str] | None,
        option(
            "jetstream-url",
            "A stream's whole address; its path tells v1 from v2. Repeat it to name spares.",
            metavar="URL",
            show_default="the public ones",
        ),
    ] = None,
    stream_timeout: Annotated[
        float | None,
        option(
            "stream-timeout", "Seconds of silence before the next host is tried.", show_default="30"
        ),
    ] = None,
) -> None:
    """Follow the feeds of an account's followers, and say when to post.

    Uses the service that --server names or that runs on the data folder, or else starts one.
    Settings not given stay as they are.
    """
    from redqueen.cli._connector import Terminal, check_settings, run
    from redqueen.cli._watch import Flags, Watching

    settings: Any = common.settings_from_flags(
        quiet_hours,
        posts_per_day=posts_per_day,
        q=q,
        policy=policy and policy.value,
        timezone=timezone,
        min_gap=min_gap,
        max_per_day=max_per_day,
    )
    check_settings(settings)
    if stream_timeout is not None and not 0 < stream_timeout <= 86_400:
        fail("--stream-timeout must be above 0 seconds, and at most a day", 2)
    limits = {"max_followers": max_followers, "max_follows": max_follows}
    flags = Flags(
        settings=settings,
        limits={name: value for name, value in limits.items() if value},
        server=server,
        token=token,
        port=port,
        data_dir=data_dir or common.default_data_dir(),
        api_url=api_url,
        plc_url=plc_url,
        jetstream_urls=jetstream_url or [],
        stream_timeout=stream_timeout,
    )

    async def main() -> None:
        await Watching(flags, Terminal()).run(handles)

    run(main(), code_if_stopped=0)


@app.command()
def export(
    handle: Annotated[str, typer.Argument(metavar="HANDLE", help=_HANDLE_HELP)],
    days: Annotated[float, option("days", "How far back to read.")] = 14,
    out: Annotated[
        Path | None,
        option("out", "The folder to write to.", metavar="DIR", show_default="HANDLE-history"),
    ] = None,
    max_followers: Annotated[int, _max_followers()] = 25,
    max_follows: Annotated[int, _max_follows()] = USUAL_FOLLOWS,
    api_url: ApiUrlOption = None,
    plc_url: PlcUrlOption = None,
) -> None:
    """Save what followers' feeds showed, as the two files that `redqueen backtest` reads."""
    from redqueen.bluesky.export import read_history
    from redqueen.bluesky.followers import Followers
    from redqueen.bluesky.identifiers import parse_actor
    from redqueen.bluesky.network import Network
    from redqueen.bluesky.records import DAY, now
    from redqueen.bluesky.sample import Limits, Sample
    from redqueen.cli._connector import Terminal, check_writable, run

    if not 0 < days < math.inf:
        fail("--days must be a number above 0", 2)
    terminal = Terminal()

    async def main() -> None:
        async with Network(api_url, plc_url, terminal) as network:
            account = await network.find(parse_actor(handle))
            folder = out or Path(account.handle.replace(":", "-") + "-history")
            limits = Limits(max_followers, max_follows)
            sample = Sample(account, Followers(network), network, limits)
            await sample.refresh(terminal)
            sample.check()
            terminal.note(sample.summary())
            check_writable(folder)
            until = now()
            since = until - round(min(days, 36_500) * DAY)
            history = await read_history(sample, network, since, until, terminal)
        posts, follows = history.write(folder)
        console.print(
            f"Wrote {counted(len(history.posts), 'story')} to {plain(folder)}"
            f" after {counted(network.requests, 'request')} in all. See what you would gain:"
        )
        command = [
            "redqueen",
            "backtest",
            posts,
            "--follows",
            follows,
            "--broadcaster",
            account.handle,
        ]
        if all(author != account.did for _, author in history.posts):
            command += ["--posts-per-day", "3"]  # there are no real posts to match
        console.print(" ", plain(shlex.join(map(str, command))))

    run(main(), code_if_stopped=130)
