import argparse
import os
import platform
import subprocess
import sys

NAMES = (
    *("accounts", "throughput", "lateness", "audience", "broadcasters", "memory", "release"),
    *("refusals", "backtest", "bluesky", "forecast", "scorecard"),
)

parser = argparse.ArgumentParser(description="Measure RedQueen on loopback.")
parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(NAMES)}; default: all")
names = parser.parse_args().names or NAMES
if unknown := set(names) - set(NAMES):
    parser.error(f"no benchmark {unknown.pop()}")

print(f"{platform.system()}, {os.cpu_count()} cores, Python {platform.python_version()}")
for name in names:
    print(f"\n== {name}", flush=True)
    # Each in a new process: a child's peak memory counts that of the process that started it.
    subprocess.run(
        [sys.executable, "-c", f"from benchmarks.{name} import main; main()"], check=True
    )
