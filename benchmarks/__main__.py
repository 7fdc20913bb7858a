import argparse
import importlib
import os
import platform

NAMES = ("throughput", "lateness", "audience", "broadcasters", "memory", "backtest", "bluesky")

parser = argparse.ArgumentParser(description="Measure RedQueen on loopback.")
parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(NAMES)}; default: all")
names = parser.parse_args().names or NAMES
if unknown := set(names) - set(NAMES):
    parser.error(f"no benchmark {unknown.pop()}")

print(f"{platform.system()}, {os.cpu_count()} cores, Python {platform.python_version()}")
for name in names:
    print(f"\n== {name}", flush=True)
    importlib.import_module(f"benchmarks.{name}").main()
