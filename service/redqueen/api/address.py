"""Where the service that is using a data folder listens, for commands given that folder."""

import contextlib
import sys
from collections.abc import Iterator
from pathlib import Path

if sys.platform != "win32":  # which has no embedded store
    import fcntl

_FILE = "service.url"
_EVERY_INTERFACE = {"0.0.0.0": "127.0.0.1", "::": "::1"}


@contextlib.contextmanager
def announced(data_dir: Path, host: str, port: int) -> Iterator[None]:
    """The file is locked meanwhile, so one that a killed service left misleads nobody."""
    host = _EVERY_INTERFACE.get(host, host)
    with (data_dir.expanduser() / _FILE).open("w") as file:
        print(f"http://{f'[{host}]' if ':' in host else host}:{port}", file=file, flush=True)
        fcntl.flock(file, fcntl.LOCK_EX)
        yield


def running_service(data_dir: Path) -> str | None:
    with contextlib.suppress(OSError), (data_dir.expanduser() / _FILE).open() as file:
        try:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            return file.read().strip()
    return None
