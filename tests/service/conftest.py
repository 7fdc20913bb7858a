import contextlib
import shutil

import pytest

from tests.support.api import Api
from tests.support.cluster import Cluster
from tests.support.servers import RedisServer, Service


@pytest.fixture(scope="session", params=["embedded", "redis-server", "cluster"])
def api(request, tmp_path_factory):
    """Tests that take this run on each kind of store; on the cluster, with two workers."""
    folder = tmp_path_factory.mktemp(request.param)
    with contextlib.ExitStack() as running:
        if request.param == "embedded":
            service = request.getfixturevalue("service")
        elif request.param == "redis-server":
            binary = shutil.which("redis-server") or pytest.skip("redis-server is not installed")
            redis = running.enter_context(RedisServer(folder / "redis", binary=binary))
            service = running.enter_context(Service(folder, "--redis-url", redis.url))
        else:
            cluster = running.enter_context(Cluster(folder))
            service = running.enter_context(
                Service(folder, "--redis-url", cluster.url, "--workers", 2)
            )
        yield running.enter_context(Api(service))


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
