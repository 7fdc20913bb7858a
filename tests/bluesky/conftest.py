import socket
from contextlib import ExitStack, closing

import pytest

from redqueen.bluesky.network import Network
from redqueen.bluesky.observer import Observer
from tests.bluesky.stand_in import Api, Jetstream
from tests.bluesky.world import World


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
