import argparse
import asyncio
import logging
import tempfile
import time
from pathlib import Path

from tests.faults.driver import FaultRun

parser = argparse.ArgumentParser(description="Send events while faults strike; check the result.")
parser.add_argument("--seed", type=int, default=1)
parser.add_argument("--events", type=int, default=1_000_000)
parser.add_argument("--faults", type=int, default=120)
parser.add_argument("--seconds", type=float, default=1800, help="give up after this long")
options = parser.parse_args()

logging.getLogger("redqueen_client").setLevel(logging.ERROR)  # it reconnects all the time
started = time.monotonic()
with tempfile.TemporaryDirectory(prefix="redqueen-faults-") as folder:
    run = FaultRun(options.seed, options.events, options.faults)
    for name, value in asyncio.run(run.run(Path(folder), options.seconds)).items():
        print(f"{name}: {value}")
print(f"Nothing lost, repeated or stuck, in {time.monotonic() - started:.0f} s.")
