import os
import signal
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest

from redqueen.api.workers import WorkersFailed, supervise
from tests.support.waiting import eventually


def test_a_worker_that_dies_while_unresponsive_is_replaced_and_holds_up_no_exit(start_service):
    service = start_service("--workers", 2)
    doomed = eventually(service.worker_pids)[0]
    os.kill(doomed, signal.SIGSTOP)
    time.sleep(1)
    os.kill(doomed, signal.SIGKILL)
    # Well under the 30 s after which mere silence would have it replaced.
    eventually(lambda: len(set(service.worker_pids()) - {doomed}) == 2, timeout=20)
    assert f"Worker {doomed} ended" in service.output
    service.stop()  # while the new worker is still starting
    assert service.process.returncode == 0
    assert "Traceback" not in service.output


def beat_then_hang(folder, pulse):
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    pulse.value += 1
    (folder / str(os.getpid())).touch()
    time.sleep(120)


def fail(pulse):
    sys.exit(3)


def test_a_hung_worker_is_replaced_and_one_that_will_not_stop_is_killed(tmp_path, caplog):
    stopping, work = threading.Event(), partial(beat_then_hang, tmp_path)
    with ThreadPoolExecutor(1) as pool:  # the supervisor handles signals, so it needs this thread
        replaced = pool.submit(eventually, lambda: len(list(tmp_path.iterdir())) >= 2, timeout=60)
        replaced.add_done_callback(lambda _: stopping.set())
        supervise(work, 1, stopping, patience=0.5, grace=0.2)
    assert replaced.result()
    assert "is silent" in caplog.text
    assert "did not stop" in caplog.text
    for file in tmp_path.iterdir():
        with pytest.raises(ProcessLookupError):
            os.kill(int(file.name), 0)


def test_workers_that_cannot_start_end_the_service():
    with pytest.raises(WorkersFailed, match="exit code 3"):
        supervise(fail, 1, threading.Event(), patience=30, grace=1)
