"""`redqueen bluesky`: live alerts, or history to backtest, from nothing but a handle."""

import math
import shlex
from contextlib import AsyncExitStack, closing
from pathlib import Path
from typing import Annotated, Any

import typer

from redqueen.cli import common
from redqueen.cli._display import counted
from redqueen.cli.common import console, fail, option, plain

app = typer.Typer(
    help="Get alerts for a Bluesky account. No login is needed.", no_args_is_help=True
)

_HANDLE_HELP = "alice.example, a DID, or a link to the profile."
_MOST_FOLLOWS = 49_999  # the service takes 50,000 authors for a feed, the follower among them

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
MaxFollowersOption = Annotated[
    int, option("max-followers", "Take a uniform sample of this many followers.", min=1)
]
MaxFollowsOption = Annotated[
    int,
    option(
        "max-follows", "Leave out followers who follow more accounts.", min=1, max=_MOST_FOLLOWS
    ),
]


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
    max_followers: MaxFollowersOption = 300,
    max_follows: MaxFollowsOption = 2_000,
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
        float, option("stream-timeout", "Seconds of silence before the next host is tried.")
    ] = 30,
) -> None:
    """Follow the feeds of an account's followers, and say when to post.

    Starts a service unless --server names one. Settings not given stay as they are.
    """
    from redqueen.bluesky.identifiers import parse_actor
    from redqueen.bluesky.network import Network
    from redqueen.bluesky.sample import Limits, Sample
    from redqueen.bluesky.service import Service
    from redqueen.bluesky.state import State, state_file
    from redqueen.bluesky.stream import PUBLIC_HOSTS, Host
    from redqueen.bluesky.watch import Watcher
    from redqueen.cli._connector import Terminal, check_settings, open_client, run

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
    if not 0 < stream_timeout <= 86_400:
        fail("--stream-timeout must be above 0 seconds, and at most a day", 2)
    folder = data_dir or common.default_data_dir()
    limits = Limits(max_followers, max_follows)
    terminal = Terminal()

    async def main() -> None:
        actors = [parse_actor(handle) for handle in handles]
        hosts = [Host(url) for url in jetstream_url or PUBLIC_HOSTS]
        async with AsyncExitStack() as stack:
            network = await stack.enter_async_context(Network(api_url, plc_url, terminal))
            found = [await network.find(actor) for actor in actors]
            accounts = list({account.did: account for account in found}.values())
            state = stack.enter_context(closing(State(state_file(folder, network.api_url, server))))
            client = await stack.enter_async_context(open_client(server, token, folder, port))
            samples = [Sample(a, state.roster(a.did), network, limits) for a in accounts]
            service = Service(client, accounts, settings, terminal)
            await Watcher(samples, network, service, state, terminal).run(hosts, stream_timeout)

    run(main(), code_if_stopped=0)


@app.command()
def export(
    handle: Annotated[str, typer.Argument(metavar="HANDLE", help=_HANDLE_HELP)],
    days: Annotated[float, option("days", "How far back to read.")] = 14,
    out: Annotated[
        Path | None,
        option("out", "The folder to write to.", metavar="DIR", show_default="HANDLE-history"),
    ] = None,
    max_followers: MaxFollowersOption = 25,
    max_follows: MaxFollowsOption = 2_000,
    api_url: ApiUrlOption = None,
    plc_url: PlcUrlOption = None,
) -> None:
    """Save what followers' feeds showed, as the two files that `redqueen backtest` reads."""
    from redqueen.bluesky.export import read_history
    from redqueen.bluesky.identifiers import parse_actor
    from redqueen.bluesky.network import Network
    from redqueen.bluesky.records import DAY, now
    from redqueen.bluesky.sample import Limits, Sample
    from redqueen.bluesky.state import State
    from redqueen.cli._connector import Terminal, check_writable, run

    if not 0 < days < math.inf:
        fail("--days must be a number above 0", 2)
    terminal = Terminal()

    async def main() -> None:
        async with Network(api_url, plc_url, terminal) as network:
            account = await network.find(parse_actor(handle))
            folder = out or Path(account.handle.replace(":", "-") + "-history")
            with closing(State()) as state:
                limits = Limits(max_followers, max_follows)
                sample = Sample(account, state.roster(account.did), network, limits)
                await sample.load(terminal)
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
            account.did,
        ]
        if all(author != account.did for _, author in history.posts):
            command += ["--posts-per-day", "3"]  # there are no real posts to match
        console.print(" ", plain(shlex.join(map(str, command))))

    run(main(), code_if_stopped=130)
