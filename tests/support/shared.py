from pathlib import Path

import pytest

_SHARED = Path(__file__).resolve().parents[3] / "shared"


def shared_path(name):
    """A reference file that is kept outside the project."""
    if not (path := _SHARED / name).exists():
        pytest.skip(f"needs ../shared/{name}, which is not part of the project")
    return path
