"""A service of their own, for the commands that were given no --server."""

import contextlib
import os
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import httpx

from redqueen.cli.common import fail

# The child stops when its standard input closes, so it cannot outlive a killed parent.
_CHILD = """
import os, signal, threading
from redqueen.cli import main
stop = lambda: (os.read(0, 1), os.kill(os.getpid(), signal.SIGTERM))
threading.Thread(target=stop, daemon=True).start()
main()
"""


@contextlib.contextmanager
def local_service(
    data_dir: Path | None = None, port: int = 0, flags: Sequence[str] = ()
) -> Iterator[str]:
    """Run `redqueen serve` on loopback, and yield its address. No `data_dir` keeps nothing."""
    with contextlib.ExitStack() as stack:
        folder = data_dir or stack.enter_context(tempfile.TemporaryDirectory(prefix="redqueen-"))
        port = _free_port(port)
        flags = [f"--port={port}", f"--data-dir={folder}", *flags]
        output = stack.enter_context(tempfile.TemporaryFile("w+", errors="replace"))
        child = subprocess.Popen(
            [sys.executable, "-P", "-c", _CHILD, "serve", *flags],
            stdin=subprocess.PIPE,
            stdout=output,
            stderr=output,
            env={k: v for k, v in os.environ.items() if not k.startswith("REDQUEEN_")},
            process_group=0,  # Ctrl-C reaches the command first, which still needs the service
        )
        stack.callback(_stop, child)
        url = f"http://127.0.0.1:{port}"
        with httpx.Client(trust_env=False, verify=False) as http:
            while not _answers(http, url):
                if child.poll() is not None:
                    output.seek(0)
                    cause = output.read().strip().removeprefix("Error: ")
                    fail(f"the service did not start: {cause}")
                time.sleep(0.05)
        yield url


def _free_port(wanted: int) -> int:
    try:
        with socket.create_server(("127.0.0.1", wanted)) as probe:
            return int(probe.getsockname()[1])
    except (OSError, OverflowError) as error:
        fail(f"cannot listen on port {wanted}: {error}")


def _answers(http: httpx.Client, url: str) -> bool:
    try:
        return http.get(url + "/healthz").is_success
    except httpx.TransportError:
        return False


def _stop(child: "subprocess.Popen[bytes]") -> None:
    try:
        child.communicate(timeout=30)
    except subprocess.TimeoutExpired:
        child.kill()
        child.wait()
