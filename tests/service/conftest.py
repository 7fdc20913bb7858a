import contextlib
import shutil

import pytest

from tests.support.api import Api
from tests.support.cluster import Cluster
from tests.support.servers import RedisServer, Service


@pytest.fixture(scope="session", params=["embedded", "redis-server", "cluster"])
def api(request):
    """Tests that take this run on each kind of store; on the cluster, with two workers."""
    # Each kind is a fixture of its own, or pytest would restart it for every file.
    names = {"embedded": "embedded", "redis-server": "_on_redis", "cluster": "_on_cluster"}
    return request.getfixturevalue(names[request.param])


@pytest.fixture(scope="session")
def _on_redis(tmp_path_factory):
    binary = shutil.which("redis-server") or pytest.skip("redis-server is not installed")
    folder = tmp_path_factory.mktemp("redis-server")
    with (
        RedisServer(folder / "redis", binary=binary) as redis,
        Service(folder, "--redis-url", redis.url) as service,
        Api(service) as client,
    ):
        yield client


@pytest.fixture(scope="session")
def _on_cluster(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cluster")
    with (
        Cluster(folder) as cluster,
        Service(folder, "--redis-url", cluster.url, "--workers", 2) as service,
        Api(service) as client,
    ):
        yield client


@pytest.fixture(scope="session")
def embedded(service):
    with Api(service) as client:
        yield client


@pytest.fixture
def start_api(start_service):
    """A service of the test's own, and a client for it."""
    with contextlib.ExitStack() as clients:
        yield lambda *flags, token=None, **options: clients.enter_context(
            Api(start_service(*flags, *(["--token", token] if token else []), **options), token)
        )
