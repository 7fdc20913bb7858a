"""Keeps worker processes running, and ends them in bounded time.

Uvicorn's own supervisor waits out its whole health check for a worker that dies during one, deaf to
signals meanwhile, and cannot tell when a worker's event loop, and so its timers, have stalled.
"""

import ctypes
import logging
import multiprocessing
import signal
import sys
import threading
import time
from collections.abc import Callable
from multiprocessing import resource_tracker

from redqueen.api.signals import held_back

log = logging.getLogger(__name__)

Pulse = ctypes.c_uint64  # shared with a worker, which adds to it for as long as it is well
Work = Callable[[Pulse], None]

_SPAWN = multiprocessing.get_context("spawn")
_TICK = 0.2
_TIME_TO_START = 120.0


class WorkersFailed(Exception):
    """No worker ever came to serve, so starting more would not help."""


class _Worker:
    def __init__(self, work: Work, patience: float) -> None:
        self._patience = patience
        self._pulse: Pulse = _SPAWN.RawValue(Pulse)
        self._beats = 0
        # Counted in ticks, so that a time in which the whole service was suspended is not held
        # against the worker.
        self._time_left = _TIME_TO_START
        self.process = _SPAWN.Process(target=work, args=(self._pulse,))
        with held_back(signal.SIGINT):  # Ctrl-C is for the supervisor, which stops its workers
            self.process.start()

    @property
    def has_served(self) -> bool:
        return self._pulse.value > 0

    def kill_if_silent(self) -> None:
        self._time_left -= _TICK
        if self._pulse.value != self._beats:
            self._beats, self._time_left = self._pulse.value, self._patience
        elif self._time_left <= 0:
            log.error("Worker %s is silent; killing it", self.process.pid)
            self.process.kill()
            self._time_left = self._patience


def supervise(
    work: Work, count: int, stopping: threading.Event, *, patience: float, grace: float
) -> None:
    """Run `count` workers until `stopping` is set, and replace any that ends.

    One whose pulse stands still for `patience` seconds is killed, as is one that outlasts SIGTERM
    by `grace`.
    """
    if sys.platform != "win32":
        resource_tracker.ensure_running()  # which the first worker would do, unblocking SIGINT
    workers: list[_Worker] = []
    any_served = False
    try:
        while not stopping.is_set():
            any_served = any_served or any(worker.has_served for worker in workers)
            for worker in list(workers):
                code = worker.process.exitcode
                if code is None:
                    worker.kill_if_silent()
                    continue
                if code > 0 and not any_served:
                    raise WorkersFailed(f"a worker failed to start, with exit code {code}")
                log.error("Worker %s ended with code %d; replacing it", worker.process.pid, code)
                workers.remove(worker)
            while len(workers) < count:
                workers.append(_Worker(work, patience))
            time.sleep(_TICK)  # not the event's wait, whose lock a signal handler could need
    finally:
        _stop(workers, grace)


def _stop(workers: list[_Worker], grace: float) -> None:
    deadline = time.monotonic() + grace
    for worker in workers:
        worker.process.terminate()
    for worker in workers:
        worker.process.join(max(deadline - time.monotonic(), 0))
        if worker.process.is_alive():
            log.error("Worker %s did not stop in time; killing it", worker.process.pid)
            worker.process.kill()
            worker.process.join()
