"""Runs the service: checks the store, binds the port, and starts the workers."""

import asyncio
import contextlib
import dataclasses
import logging
import multiprocessing
import os
import secrets
import signal
import socket
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from functools import partial

import uvicorn

from redqueen.api.address import announced
from redqueen.api.bodies import LARGE_BODY
from redqueen.api.config import Config, WorkerOptions
from redqueen.api.gate import is_loopback
from redqueen.api.logs import configure_logs
from redqueen.api.signals import held_back
from redqueen.api.workers import Pulse, WorkersFailed, supervise
from redqueen.live.migration import migrate
from redqueen.store.database import StoreRefused
from redqueen.store.startup import keep_token, prepare

log = logging.getLogger(__name__)

_DRAIN_SECONDS = 8  # under the 10 that Docker allows before it kills
_MOST_SILENCE = 30
_SHORT_KEY = 16


class CannotStart(Exception):
    """The message is for the user."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class Options(WorkerOptions):
    host: str
    port: int
    redis_url: str | None = dataclasses.field(repr=False)
    key_prefix: str
    partitions: int | None
    workers: int


def serve(options: Options, show_token: Callable[[str], None]) -> None:
    configure_logs(options.json_logs)
    # Uvicorn passes the signal on once it has drained; exiting then also stops the embedded store.
    for name in (signal.SIGINT, signal.SIGTERM):
        signal.signal(name, _exit_once)
    _allow_many_sockets()
    try:
        with _bind(options.host, options.port) as listener, _redis(options) as url:
            location, warnings = asyncio.run(prepare(url, options.key_prefix, options.partitions))
            for warning in warnings:
                log.warning("%s", warning)
            asyncio.run(migrate(location))
            address, port = listener.getsockname()[:2]
            token = options.token
            if not token and not is_loopback(address):
                token = asyncio.run(keep_token(location, "rq_" + secrets.token_hex(24)))
                show_token(token)
            flags = {f.name: getattr(options, f.name) for f in dataclasses.fields(WorkerOptions)}
            flags |= {"token": token, "secret_key": _secret_key(options)}
            config = Config(location=location, **flags)
            host = f"[{options.host}]" if ":" in options.host else options.host
            kept = "Redis" if options.redis_url else options.data_dir
            listener.listen()  # connections wait from here on, so the next line can be relied on
            log.info("Serving on http://%s:%d (state in %s)", host, port, kept)
            with _announced(options, address, port):
                _run_workers(config, listener, options.workers)
    except (StoreRefused, WorkersFailed) as error:
        raise CannotStart(str(error)) from error


def _exit_once(*_: object) -> None:
    """A second signal would cut short the stopping of the embedded store."""
    for name in (signal.SIGINT, signal.SIGTERM):
        signal.signal(name, signal.SIG_IGN)
    sys.exit(0)


def _bind(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    listener = socket.socket(family, socket.SOCK_STREAM, socket.IPPROTO_TCP)
    try:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind((host, port))
    except (OSError, TypeError) as error:
        listener.close()
        raise CannotStart(
            f"cannot listen on {host} port {port}: {error}. Choose another --host or --port"
        ) from error
    return listener


def _redis(options: Options) -> contextlib.AbstractContextManager[str]:
    if options.redis_url:
        return contextlib.nullcontext(options.redis_url)
    if sys.platform == "win32":
        raise CannotStart(
            "the embedded store needs Linux or macOS: give --redis-url, or use Docker"
        )
    from redqueen.store.embedded import embedded_server

    return embedded_server(options.data_dir)


def _announced(options: Options, host: str, port: int) -> contextlib.AbstractContextManager[None]:
    if options.redis_url:
        return contextlib.nullcontext()
    return announced(options.data_dir, host, port)


def _secret_key(options: Options) -> str | None:
    if options.secret_key and len(options.secret_key) < _SHORT_KEY:
        log.warning("--secret-key is short enough to guess: make one with `openssl rand -hex 32`")
    if options.secret_key or options.redis_url:
        return options.secret_key
    from redqueen.store.embedded import keep_secret_key

    return keep_secret_key(options.data_dir)


def _run_workers(config: Config, listener: socket.socket, count: int) -> None:
    if count == 1:
        _server(config, count).run([listener])
        return
    stopping = threading.Event()
    for name in (signal.SIGINT, signal.SIGTERM):
        signal.signal(name, lambda *_: stopping.set())
    with _shared_metrics():
        work = partial(_work, config, listener, count)
        supervise(work, count, stopping, patience=_MOST_SILENCE, grace=_DRAIN_SECONDS + 1)


def _work(config: Config, listener: socket.socket, count: int, pulse: Pulse) -> None:
    """One of several workers, in a process of its own."""
    configure_logs(config.json_logs)
    server, supervisor = _server(config, count), multiprocessing.parent_process()

    async def beat() -> None:
        pulse.value += 1
        if supervisor and not supervisor.is_alive():
            server.should_exit = True  # which frees the port for the next start

    server.config.callback_notify, server.config.timeout_notify = beat, 0
    server.run([listener])


def _server(config: Config, workers: int) -> uvicorn.Server:
    # An import that is interrupted can fail as another error.
    with held_back(signal.SIGINT, signal.SIGTERM):
        from redqueen.api.app import create_app  # slow, and of no use to a supervisor

        app = create_app(config)
    settings = uvicorn.Config(
        app,
        workers=workers,
        log_config=None,
        access_log=False,
        proxy_headers=False,
        server_header=False,
        backlog=4096,
        timeout_keep_alive=75,
        timeout_graceful_shutdown=_DRAIN_SECONDS,
        ws="redqueen.api.sockets:BytesOnly",
        # Room to answer a frame that is too large with an error, and stay open.
        ws_max_size=2 * LARGE_BODY,
        ws_per_message_deflate=False,
        ws_ping_interval=45,  # within the minute after which proxies tend to drop a quiet socket
    )
    return uvicorn.Server(settings)


@contextlib.contextmanager
def _shared_metrics() -> Iterator[None]:
    with tempfile.TemporaryDirectory(prefix="redqueen-metrics-") as folder:
        os.environ["PROMETHEUS_MULTIPROC_DIR"] = folder
        yield


def _allow_many_sockets() -> None:
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        wanted = 65_536 if hard == resource.RLIM_INFINITY else min(hard, 65_536)
        with contextlib.suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))
