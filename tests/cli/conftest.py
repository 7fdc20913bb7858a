import pytest
from typer.testing import CliRunner

from redqueen.cli import app
from redqueen_client import Client
from tests.support.outside import Outside
from tests.support.servers import Service


@pytest.fixture
def client(service):
    with Client(service.url) as client:
        yield client


@pytest.fixture
def run(service):
    """Run a command against the shared service, expecting the exit status `code`."""

    def run(*args, code=0, input=None, columns=200):
        env = {"REDQUEEN_SERVER": service.url, "COLUMNS": str(columns)}
        result = CliRunner().invoke(app, list(map(str, args)), input, env, catch_exceptions=False)
        assert result.exit_code == code, result.output
        return result

    return run


@pytest.fixture(scope="session")
def outside():
    with Outside() as running:
        yield running


@pytest.fixture(scope="session")
def connected_service(outside, tmp_path_factory):
    """A service that can reach the stand-ins for Bluesky, and the receiver."""
    with Service(tmp_path_factory.mktemp("connected"), env=outside.environment) as running:
        yield running


@pytest.fixture
def write_history(tmp_path):
    """Write (time, author) and (follower, followee) rows, and give the arguments that read them."""

    def write(posts, follows, broadcaster):
        for file, rows in {
            "posts.csv": [("time", "author"), *posts],
            "follows.csv": [("follower", "followee"), *follows],
        }.items():
            (tmp_path / file).write_text("".join(f"{left},{right}\n" for left, right in rows))
        files = [tmp_path / "posts.csv", "--follows", tmp_path / "follows.csv"]
        return [*map(str, files), "--broadcaster", broadcaster]

    return write
