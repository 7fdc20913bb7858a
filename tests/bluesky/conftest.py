import socket
from contextlib import AsyncExitStack, ExitStack, closing

import pytest

from redqueen.bluesky import position
from redqueen.bluesky.network import Network
from redqueen.bluesky.observer import Observer
from redqueen.bluesky.outside import HttpSink
from redqueen_client import AsyncClient
from tests.bluesky.scene import Scene
from tests.bluesky.stand_in import Api, Jetstream
from tests.bluesky.world import SECOND, World


class Listener(Observer):
    def __init__(self):
        self.notes = []
        self.alerts = []

    def note(self, text):
        self.notes.append(text)

    def alert(self, handle, alert):
        self.alerts.append(alert)

    def heard(self, words):
        return any(words in note for note in self.notes)


@pytest.fixture
def listener():
    return Listener()


@pytest.fixture
def world():
    return World()


@pytest.fixture
def api(world):
    with closing(Api(world)) as api:
        yield api


@pytest.fixture
def start_jetstream(world):
    with ExitStack() as stack:
        yield lambda **kind: stack.enter_context(closing(Jetstream(world, **kind)))


@pytest.fixture
def jetstream(start_jetstream):
    return start_jetstream()


@pytest.fixture
async def network(api, listener):
    async with Network(api.url, api.url, listener) as network:
        yield network


@pytest.fixture
def closed_port():
    """A loopback port that is ours, and on which nothing listens."""
    with socket.socket() as holder:
        holder.bind(("127.0.0.1", 0))
        yield holder.getsockname()[1]


@pytest.fixture
async def scene_on(world, api, jetstream, listener, tmp_path, monkeypatch):
    monkeypatch.setattr(position, "END_OF_REPLAY", SECOND // 2)
    # The connector gives up on a slow API, which a busy machine must not be taken for.
    monkeypatch.setattr("redqueen.bluesky.audiences._PATIENCE", 45)
    monkeypatch.setattr("redqueen.bluesky.account._GAP_CHECK_SECONDS", 45)
    monkeypatch.setattr("redqueen.bluesky.stream._BATCH_SECONDS", 0.02)
    monkeypatch.setattr("redqueen.bluesky.outside._RETRY_EVERY", 0.1)
    monkeypatch.setattr("redqueen.cli._watch._RETRY_EVERY", 0.1)
    async with AsyncExitStack() as stack:

        async def scene_on(service):
            client = await stack.enter_async_context(AsyncClient(service.url, retries=0))
            scene = Scene(world, api, jetstream, listener, client, service.url, tmp_path)
            stack.push_async_callback(scene.stop)
            return scene

        yield scene_on


@pytest.fixture
async def scene(scene_on, service):
    return await scene_on(service)


@pytest.fixture
def sent(monkeypatch):
    """The ids of all events sent. The service would hide a repeat for its first two hours."""
    ids, send = [], HttpSink.send

    async def recording(self, events):
        await send(self, events)
        ids.extend(event.id for event in events)

    monkeypatch.setattr(HttpSink, "send", recording)
    return ids
