import contextlib
import itertools
import shutil
import subprocess
import uuid

import pytest
from hypothesis import HealthCheck, settings

from tests.support.servers import RedisServer, Service

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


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


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help="fail where a tool is missing")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    # Reference data is kept outside the project, so nobody can be asked to install it.
    if report.skipped and item.config.option.no_skips and "../shared" not in str(report.longrepr):
        report.outcome, report.longrepr = "failed", f"would be skipped: {report.longrepr}"
    return report
