"""The commands that run and look after the service."""

import math
import re
import signal
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any
from urllib.parse import urlsplit

import typer

from redqueen.api.signals import held_back
from redqueen.cli.common import (
    DataDirOption,
    console,
    default_data_dir,
    fail,
    option,
    plain,
    secret_option,
)

app = typer.Typer()


class LogFormat(StrEnum):
    text = "text"
    json = "json"


def _bluesky_option(name: str, help_text: str) -> Any:
    return option(f"bluesky-{name}-url", help_text, metavar="URL", show_default="the public one")


def _address(flag: str, url: str | None, *schemes: str) -> str | None:
    if not url:
        return None
    try:
        parts = urlsplit(url)
        is_whole = parts.scheme in schemes and parts.hostname and parts.port != 0
    except ValueError:
        is_whole = False
    if not is_whole or not url.isprintable() or " " in url:
        fail(f"{flag} must be a whole address, such as {schemes[0]}://example.org", 2)
    return url.rstrip("/")


@app.command()
def serve(
    context: typer.Context,
    host: Annotated[str, option("host", "Anything but loopback requires a token.")] = "127.0.0.1",
    port: Annotated[int, option("port", "0 picks a free one.", min=0, max=65_535)] = 8000,
    data_dir: DataDirOption = None,
    redis_url: Annotated[
        str | None,
        secret_option(
            "redis-url",
            "Use this Redis 7+ or Valkey, not the embedded one: redis://, rediss://, unix://, "
            "a node of a cluster, or redis+sentinel://HOST,HOST/NAME.",
            metavar="URL",
        ),
    ] = None,
    workers: Annotated[int, option("workers", "Worker processes.", min=1, max=256)] = 1,
    token: Annotated[
        str | None,
        secret_option(
            "token", "Require this bearer token. Off loopback, one is made if none is set."
        ),
    ] = None,
    token_min_gap: Annotated[
        float,
        option(
            "token-min-gap",
            "The least gap between alerts, which a broadcaster's own token cannot go under.",
            min=0,
            metavar="SECONDS",
        ),
    ] = 1,
    secret_key: Annotated[
        str | None,
        secret_option(
            "secret-key",
            "Encrypts publishers' passwords. The embedded store makes its own.",
            metavar="KEY",
        ),
    ] = None,
    public_url: Annotated[
        str | None,
        option(
            "public-url", "Where people reach this service, for links in alerts.", metavar="URL"
        ),
    ] = None,
    allow_private_webhooks: Annotated[
        bool,
        option(
            "allow-private-webhooks",
            "Let webhooks, publishers and link cards reach private and local addresses.",
        ),
    ] = False,
    bluesky_api_url: Annotated[
        str | None, _bluesky_option("api", "The Bluesky API to ask.")
    ] = None,
    bluesky_plc_url: Annotated[
        str | None, _bluesky_option("plc", "The directory of Bluesky's DIDs.")
    ] = None,
    bluesky_jetstream_url: Annotated[
        list[str] | None,
        _bluesky_option("jetstream", "The whole address of a Jetstream. Repeat it to name spares."),
    ] = None,
    bluesky_stream_timeout: Annotated[
        float, option("bluesky-stream-timeout", "Seconds of silence before the next one is tried.")
    ] = 30,
    log_size: Annotated[
        int, option("log-size", "The most that the log of stories keeps.", min=1, metavar="MB")
    ] = 256,
    log_format: Annotated[
        LogFormat, option("log-format", "How logs are written.")
    ] = LogFormat.text,
    key_prefix: Annotated[
        str, option("key-prefix", "Starts every key, so that services can share a Redis.")
    ] = "redqueen",
    partitions: Annotated[
        int | None,
        option(
            "partitions",
            "For a new store: into how many parts broadcasters are hashed.",
            min=1,
            max=256,
            show_default="1, or 16 on a cluster",
        ),
    ] = None,
    seed: Annotated[int | None, option("seed", "Seed the random draws, for experiments.")] = None,
) -> None:
    """Run the service, with its dashboard at / and its API reference at /docs."""
    sources = (context.get_parameter_source(name) for name in ("data_dir", "redis_url"))
    dir_is_flag, url_is_flag = (source and source.name == "COMMANDLINE" for source in sources)
    if dir_is_flag and url_is_flag:
        fail("give --data-dir or --redis-url, not both", 2)
    if token and not re.fullmatch(r"[!-~]+", token):
        fail("--token may hold only printable ASCII characters, and no spaces", 2)
    if not 0 < bluesky_stream_timeout <= 86_400:
        fail("--bluesky-stream-timeout must be above 0 seconds, and at most a day", 2)
    streams = [
        _address("--bluesky-jetstream-url", url, "wss", "ws", "https", "http")
        for url in bluesky_jetstream_url or ()
    ]
    if not re.fullmatch(r"[\w.:-]{1,64}", key_prefix, re.ASCII):
        fail("--key-prefix may hold up to 64 letters, digits and the signs _ . : -", 2)
    if not math.isfinite(token_min_gap):
        fail("--token-min-gap must be a number of seconds", 2)
    if public_url and re.search(r"[?#@]", public_url):
        fail("--public-url may have a path, but no query, fragment or password", 2)
    if public_url and not public_url.isascii():  # it goes into headers
        fail("--public-url must be written in ASCII: use punycode and percent-encoding", 2)

    with held_back(signal.SIGINT):  # an import that is interrupted can fail as another error
        from redqueen.api import server

    options = server.Options(
        host=host,
        port=port,
        data_dir=data_dir or default_data_dir(),
        redis_url=None if dir_is_flag else redis_url,
        key_prefix=key_prefix,
        partitions=partitions,
        workers=workers,
        token=token or None,
        allow_private_webhooks=allow_private_webhooks,
        seed=seed,
        secret_key=secret_key or None,
        public_url=_address("--public-url", public_url, "https", "http"),
        token_min_gap=token_min_gap,
        log_bytes=log_size * 2**20,
        bluesky_api_url=_address("--bluesky-api-url", bluesky_api_url, "https", "http"),
        bluesky_plc_url=_address("--bluesky-plc-url", bluesky_plc_url, "https", "http"),
        bluesky_jetstream_urls=tuple(filter(None, streams)),
        bluesky_stream_timeout=bluesky_stream_timeout,
        json_logs=log_format is LogFormat.json,
    )
    try:
        server.serve(options, show_token=lambda made: print(f"Token: {made}", flush=True))
    except server.CannotStart as error:
        fail(error)


@app.command()
def backup(
    file: Annotated[Path, typer.Argument(help="Where to write the snapshot.", show_default=False)],
    data_dir: DataDirOption = None,
) -> None:
    """Save a snapshot of the running embedded store.

    To restore it, put it into an empty data folder as dump.rdb, and serve that folder.
    """
    from redqueen.store.database import StoreRefused
    from redqueen.store.embedded import back_up

    try:
        back_up(data_dir or default_data_dir(), file)
    except StoreRefused as error:
        fail(error)
    console.print(f"Saved {plain(file)}")


@app.command()
def repair(data_dir: DataDirOption = None) -> None:
    """Cut the embedded store's damaged log at the damage, so that it starts again.

    All that was written after the damage is given up. A copy of the log is kept.
    """
    from redqueen.store import embedded
    from redqueen.store.database import StoreRefused

    try:
        repaired = embedded.repair(data_dir or default_data_dir())
    except StoreRefused as error:
        fail(error)
    if repaired:
        console.print(f"Gave up {repaired[0]:,} bytes. The log as it was is {plain(repaired[1])}")
    else:
        console.print("Found no damage that cutting the log would mend; nothing was changed.")
