import pytest

from tests.live.delivery.drafts.writer import TOKEN, Writer
from tests.support.api import Api
from tests.support.pds import Pds
from tests.support.servers import Service


@pytest.fixture(scope="session")
def _pds():
    with Pds() as pds:
        yield pds


@pytest.fixture
def pds(_pds):
    usual = _pds.intercept
    _pds.calls.clear()
    yield _pds
    _pds.intercept, _pds.refuse_text = usual, None


@pytest.fixture(scope="session")
def api(tmp_path_factory, _pds):
    directory = ("--bluesky-api-url", _pds.url, "--bluesky-plc-url", _pds.url)
    flags = ("--allow-private-webhooks", "--token", TOKEN, *directory)
    with Service(tmp_path_factory.mktemp("drafts"), *flags) as service, Api(service, TOKEN) as api:
        yield api


@pytest.fixture
def by_hand(api, pds, name):
    """A broadcaster that alerts at each story, and has no publisher."""
    writer = Writer(api, pds, name)
    yield writer
    api.delete(writer.path())


@pytest.fixture
def writer(by_hand):
    by_hand.connect()
    return by_hand
