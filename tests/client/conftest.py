import asyncio
import inspect
from contextlib import ExitStack

import pytest

from redqueen_client import AsyncClient, Client, _link


class Awaited:
    """`AsyncClient` behind a blocking face, so that one test serves both clients."""

    def __init__(self, runner, client):
        self._runner, self._client = runner, client

    def __getattr__(self, name):
        def call(*args, **kwargs):
            result = getattr(self._client, name)(*args, **kwargs)
            return self._iterate(result) if inspect.isasyncgen(result) else self._run(result)

        return call

    def _run(self, awaitable):
        return self._runner.get_loop().run_until_complete(awaitable)

    def _iterate(self, items):
        try:
            while True:
                yield self._run(anext(items))
        except StopAsyncIteration:
            return
        finally:
            self._run(items.aclose())


@pytest.fixture(params=["sync", "async"])
def connect(request, monkeypatch):
    """Makes clients of each kind in turn, with a short back-off."""
    monkeypatch.setattr(_link, "_FIRST_WAIT", 0.005)
    with asyncio.Runner() as runner, ExitStack() as stack:

        def connect(*args, **kwargs):
            if request.param == "sync":
                client = Client(*args, **kwargs)
            else:
                client = Awaited(runner, AsyncClient(*args, **kwargs))
            stack.callback(client.close)
            return client

        yield connect
