"""An earlier version of the service, out of this repository's history."""

import io
import subprocess
import tarfile
from pathlib import Path

FORMAT_1 = "28b0afb"
_ROOT = Path(__file__).parents[2]


def environment_of(commit, folder):
    """Variables that make a `Service` run that commit; None if the history lacks it."""
    command = ["git", "-C", _ROOT, "archive", commit, "service", "clients/python"]
    try:
        archive = subprocess.run(command, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        return None
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return {"PYTHONPATH": f"{folder}/service:{folder}/clients/python"}
