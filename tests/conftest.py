import contextlib
import itertools
import os
import shutil
import subprocess
import uuid

import pytest
from hypothesis import HealthCheck, settings

from tests.support.api import Api
from tests.support.cluster import Cluster
from tests.support.servers import RedisServer, Service

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

pytest_plugins = ["tests.support.skips"]

# The tests start hundreds of processes, and each would compile the project again, or start a pool
# of threads that it never uses.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(scope="session")
def service(tmp_path_factory):
    """A service on the embedded store, shared by many tests: use `name` for ids."""
    with Service(tmp_path_factory.mktemp("service")) as running:
        yield running


@pytest.fixture
def name():
    return f"b{uuid.uuid4().hex[:12]}"


@pytest.fixture
def _start(tmp_path):
    numbers = itertools.count()
    with contextlib.ExitStack() as running:
        yield lambda kind, *args, **kwargs: running.enter_context(
            kind(tmp_path / f"server-{next(numbers)}", *args, **kwargs)
        )


@pytest.fixture
def start_service(_start):
    return lambda *flags, **kwargs: _start(Service, *flags, **kwargs)


@pytest.fixture
def start_redis(_start):
    return lambda *options, **kwargs: _start(RedisServer, *options, **kwargs)


@pytest.fixture(scope="session")
def certificate(tmp_path_factory):
    """A self-signed certificate for 127.0.0.1 and hooks.test, and its key."""
    openssl = shutil.which("openssl") or pytest.skip("openssl is not installed")
    folder = tmp_path_factory.mktemp("tls")
    request = (
        "req -x509 -newkey rsa:2048 -nodes -days 2 -subj /CN=test -out cert.pem -keyout key.pem"
    )
    names = ["-addext", "subjectAltName=IP:127.0.0.1,DNS:hooks.test"]
    subprocess.run([openssl, *request.split(), *names], cwd=folder, check=True, capture_output=True)
    return folder / "cert.pem", folder / "key.pem"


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
    flags = ("--workers", 2, "--partitions", 3)  # one on each node; each more costs time while idle
    with (
        Cluster(folder) as cluster,
        Service(folder, "--redis-url", cluster.url, *flags) as service,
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
