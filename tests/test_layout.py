import ast
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
MAY_IMPORT = {
    "core": set(),
    "store": {"core"},
    "live": {"core", "store"},
    "api": {"core", "store", "live", "bluesky"},
    "backtest": {"core"},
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
