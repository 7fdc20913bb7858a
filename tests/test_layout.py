import ast
from importlib import import_module
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
MAY_IMPORT = {
    "core": set(),
    "store": {"core"},
    "live": {"core", "store"},
    "api": {"core", "store", "live", "bluesky"},
    "backtest": {"core"},
    "replay": {"core", "backtest", "redqueen_client"},
    "bluesky": {"core", "redqueen_client"},
    "redqueen_client": set(),
}


def imported(folder):
    for file in folder.rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("package", MAY_IMPORT)
def test_imports_point_one_way(package):
    parent = "clients/python" if package == "redqueen_client" else "service/redqueen"
    names = {
        name.removeprefix("redqueen.").split(".")[0] for name in imported(ROOT / parent / package)
    }
    assert names
    assert names & {"cli", *MAY_IMPORT} <= MAY_IMPORT[package] | {package}
    assert package == "store" or "redis" not in names
    assert package != "core" or not names & {"asyncio", "random", "time", "os"}


@pytest.mark.parametrize("package", ["cli", "replay"])
def test_no_other_packages_private_names_are_imported(package):
    """Where a package lists its names in `__all__`, those that it leaves out are private."""
    own = f"redqueen.{package}."
    names = {n for n in imported(ROOT / "service/redqueen" / package) if n.startswith("redqueen")}
    assert names
    for name in sorted(name for name in names if not name.startswith(own)):
        assert "._" not in name
        if name.startswith(("redqueen.backtest.", "redqueen.replay.", "redqueen_client.")):
            parent, _, last = name.rpartition(".")
            is_package = (ROOT / "service" / name.replace(".", "/")).is_dir()
            assert is_package or last in getattr(import_module(parent), "__all__", ()), name
