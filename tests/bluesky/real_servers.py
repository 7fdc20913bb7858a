"""Bluesky's own directory, PDS and AppView on loopback, for the checks in `scripts/`."""

import os
import shutil
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

import platformdirs

from tests.support.servers import free_port

ROOT = Path(__file__).resolve().parents[2]
DEV_ENV = "@atproto/dev-env@0.3.215"  # later ones need Node 22


def add_packages_argument(parser):
    cache = platformdirs.user_cache_path("redqueen", appauthor=False) / "bluesky-servers"
    parser.add_argument("--packages", type=Path, default=cache, help="where npm's packages go")


def install(packages):
    if not (shutil.which("node") and shutil.which("npm")):
        sys.exit("This needs Node 20 and npm.")
    if not (shutil.which("initdb") or any(Path("/usr/lib/postgresql").glob("*/bin/initdb"))):
        sys.exit("This needs PostgreSQL's server programs.")
    if (packages / "node_modules/better-sqlite3/build/Release/better_sqlite3.node").exists():
        return
    print(f"Installing {DEV_ENV} in {packages}", flush=True)
    packages.mkdir(parents=True, exist_ok=True)
    npm = ["npm", "--prefix", str(packages)]
    subprocess.run([*npm, "install", "--ignore-scripts", "--save-exact", DEV_ENV], check=True)
    # Built here from Node's own headers, where its install script would fetch a binary.
    headers = Path(shutil.which("node")).resolve().parent.parent
    build = {"npm_config_nodedir": str(headers), "npm_config_build_from_source": "true"}
    subprocess.run([*npm, "rebuild", "better-sqlite3"], env=os.environ | build, check=True)


@contextmanager
def running(command, **options):
    with subprocess.Popen(command, **options) as process:
        try:
            yield process
        finally:
            process.terminate()


@contextmanager
def postgres(port):
    initdb = shutil.which("initdb") or max(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
    control = Path(initdb).with_name("pg_ctl")
    user = "nobody" if os.geteuid() == 0 else None  # PostgreSQL refuses to run as root
    with tempfile.TemporaryDirectory() as folder:
        if user:
            shutil.chown(folder, user)
        options = {"user": user, "cwd": folder, "check": True, "stdout": subprocess.DEVNULL}
        subprocess.run([initdb, "-D", "db", "-U", "bsky", "-A", "trust", "-E", "UTF8"], **options)
        flags = f"-h 127.0.0.1 -p {port} -k '' -c fsync=off"
        subprocess.run([control, "-D", "db", "-l", "log", "-o", flags, "start"], **options)
        try:
            yield f"postgresql://bsky@127.0.0.1:{port}/postgres"
        finally:
            subprocess.run([control, "-D", "db", "-m", "immediate", "stop"], **options)


@contextmanager
def real_servers(packages, scratch):
    """Yields the addresses of the directory, the PDS and the API."""
    database_port, *ports = (free_port() for _ in range(4))
    with postgres(database_port) as database:
        command = [
            "node",
            "--no-deprecation",
            ROOT / "scripts/bluesky-servers.cjs",
            database,
            *map(str, ports),
        ]
        env = os.environ | {"NODE_PATH": str(packages / "node_modules"), "TMPDIR": str(scratch)}
        with running(command, env=env, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as node:
            if b"ready\n" not in node.stdout:
                sys.exit("The Bluesky servers did not start.")
            yield [f"http://127.0.0.1:{port}" for port in ports]
