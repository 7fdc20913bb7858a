"""How commands reach a running service."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import TYPE_CHECKING, Annotated

import typer

from redqueen.cli.common import DEFAULT_SERVER, fail, option

if TYPE_CHECKING:
    from redqueen_client import Client

BroadcasterArgument = Annotated[
    str, typer.Argument(metavar="ID", help="The broadcaster's id, or a watched account's handle.")
]
JsonOption = Annotated[bool, option("json", "Print JSON, for programs.")]


@contextmanager
def connect(server: str | None, token: str | None) -> Iterator["Client"]:
    """A client whose failures end the command with one clear line."""
    from redqueen_client import Client

    with service_errors(), Client(server or DEFAULT_SERVER, token, retries=2) as client:
        yield client


@contextmanager
def service_errors() -> Iterator[None]:
    from redqueen_client import ApiError, RedQueenError, Unavailable

    try:
        yield
    except ApiError as error:
        hint = "\nGive the service's token with --token or REDQUEEN_TOKEN."
        fail(error.detail + (hint if error.status == 401 else ""))
    except Unavailable as error:
        hint = "\nStart the service with `redqueen serve`, or name it with --server."
        is_there = error.maybe_applied or error.status or "SSL_CERT_FILE" in str(error)
        fail(f"{error}{'' if is_there else hint}")
    except RedQueenError as error:
        fail(error)
    except ValueError as error:  # an address, a token or an id that cannot be sent
        fail(error, 2)


def stop_on_sigterm() -> None:
    """Have SIGTERM unwind the command as Ctrl-C does, so that it stops what it started."""

    def interrupt(number: int, frame: FrameType | None) -> None:
        # While asyncio runs, it has a handler of its own, which cancels the main task.
        handler = signal.getsignal(signal.SIGINT)
        (handler if callable(handler) else signal.default_int_handler)(number, frame)

    signal.signal(signal.SIGTERM, interrupt)
