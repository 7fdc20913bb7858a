"""The commands that run and look after the service."""

import contextlib
import re
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from redqueen.cli.common import DataDirOption, console, default_data_dir, fail, option, plain

app = typer.Typer()


class LogFormat(StrEnum):
    text = "text"
    json = "json"


@app.command()
def serve(
    context: typer.Context,
    host: Annotated[str, option("host", "Anything but loopback requires a token.")] = "127.0.0.1",
    port: Annotated[int, option("port", "0 picks a free one.", min=0, max=65_535)] = 8000,
    data_dir: DataDirOption = None,
    redis_url: Annotated[
        str | None,
        option(
            "redis-url",
            "Use this Redis 7+ or Valkey, not the embedded one: redis://, rediss://, unix://, "
            "a node of a cluster, or redis+sentinel://HOST,HOST/NAME.",
            metavar="URL",
        ),
    ] = None,
    workers: Annotated[int, option("workers", "Worker processes.", min=1, max=256)] = 1,
    token: Annotated[
        str | None,
        option("token", "Require this bearer token. Off loopback, one is made if none is set."),
    ] = None,
    allow_private_webhooks: Annotated[
        bool, option("allow-private-webhooks", "Let webhooks reach private and local addresses.")
    ] = False,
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
    if not re.fullmatch(r"[\w.:-]{1,64}", key_prefix, re.ASCII):
        fail("--key-prefix may hold up to 64 letters, digits and the signs _ . : -", 2)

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
        json_logs=log_format is LogFormat.json,
    )
    try:
        with contextlib.suppress(KeyboardInterrupt):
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
