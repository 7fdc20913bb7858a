"""Frees the embedded store's replaced log files a little at a time.

Freed at once, a large file keeps the file system busy for over 100 ms, and the store's next sync,
and so every alert, waits for it. A file that is held open is not freed when Valkey removes it.
"""

import contextlib
import os
from pathlib import Path

_BYTES_A_STEP = 4 << 20


class OldLogs:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._held: dict[str, int] = {}

    def step(self) -> None:
        with contextlib.suppress(OSError):  # without this help, files are merely freed at once
            names = set(os.listdir(self._folder))
            for name in names - self._held.keys():
                if name.startswith("appendonly.aof.") and name.endswith((".aof", ".rdb")):
                    self._held[name] = os.open(self._folder / name, os.O_WRONLY)
            if removed := self._held.keys() - names:
                self._shrink(min(removed))

    def _shrink(self, name: str) -> None:
        status = os.fstat(self._held[name])
        if status.st_size and not status.st_nlink:  # a link is somebody's copy
            os.ftruncate(self._held[name], max(status.st_size - _BYTES_A_STEP, 0))
        else:
            os.close(self._held.pop(name))

    def close(self) -> None:
        while self._held:
            os.close(self._held.popitem()[1])
