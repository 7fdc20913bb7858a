"""A load generator light enough to share two cores with what it measures."""

import asyncio
import contextlib
import gc
import itertools
import json
import os
import random
import tempfile
import time
from pathlib import Path

import numpy as np
import uvloop
from websockets.asyncio.client import connect

from tests.support.api import path, seconds
from tests.support.servers import Service

AUTHORS = 10_000
_request_numbers = itertools.count()


def run(work):
    gc.disable()  # a pause of the generator would be measured as the service's
    try:
        uvloop.run(asyncio.wait_for(work, 1800))
    finally:
        gc.enable()


@contextlib.contextmanager
def started(kind=Service, *flags, **options):
    with (
        tempfile.TemporaryDirectory(prefix="redqueen-") as folder,
        kind(folder, *flags, **options) as server,
    ):
        yield server


def report(measure, value, target=""):
    print(f"{measure:<62}{value:>34}  {target and 'target: ' + target}".rstrip(), flush=True)


def milliseconds(samples):
    median, p99, most = 1000 * np.percentile(samples, [50, 99, 100])
    return f"p50 {median:.1f}, p99 {p99:.1f}, max {most:.0f} ms"


class Connection:
    """One keep-alive HTTP connection."""

    def __init__(self, server):
        self._port = server.port

    async def __aenter__(self):
        self._reader, self._writer = await asyncio.open_connection("127.0.0.1", self._port)
        return self

    async def __aexit__(self, *_):
        self._writer.close()

    async def send(self, method, url, body=b""):
        body = body if isinstance(body, bytes) else json.dumps(body).encode()
        head = f"{method} {url} HTTP/1.1\r\nhost: localhost\r\ncontent-length: {len(body)}\r\n\r\n"
        self._writer.write(head.encode() + body)
        headers = await self._reader.readuntil(b"\r\n\r\n")
        answer = await self._reader.readexactly(int(headers.split(b"length: ")[1].split()[0]))
        assert headers.startswith(b"HTTP/1.1 200"), answer
        return answer

    async def create(self, broadcaster, follower_bodies, **settings):
        await self.send("PUT", path(broadcaster), settings)
        for body in follower_bodies:
            await self.send("POST", path(broadcaster, "followers"), body)


def audience(followers, authors=AUTHORS, follows=100, prefix="author"):
    """Bodies of 1,000 followers each. Follows are uniform, and every author is followed."""
    draws, names = random.Random(1), [f"{prefix}-{n}" for n in range(authors)]
    listed = [
        {
            "id": f"follower-{n}",
            "follows": names[n * follows :][:follows]
            if (n + 1) * follows <= authors
            else draws.sample(names, follows),
        }
        for n in range(followers)
    ]
    return [
        json.dumps({"followers": listed[n : n + 1000]}).encode() for n in range(0, followers, 1000)
    ]


def following(*authors):
    return [{"followers": [{"id": "follower", "follows": authors}]}]


class Bodies:
    """Endless request bodies of `size` events by uniformly drawn authors, each with a new id."""

    def __init__(self, size, authors=AUTHORS, prefix="author"):
        draws = random.Random(2)
        batches = [
            [
                {"id": f"#-{n}", "author": f"{prefix}-{draws.randrange(authors)}"}
                for n in range(size)
            ]
            for _ in range(max(20_000 // size, 1))
        ]
        self.size = size
        self._templates = itertools.cycle(
            [json.dumps(batch if size > 1 else batch[0]).encode() for batch in batches]
        )

    def next(self):
        return next(self._templates).replace(b"#", b"event-%d" % next(_request_numbers))


async def load(
    server, bodies, connections, duration, *, rate=None, socket=False, result="accepted"
):
    """Events a second. Each connection awaits its answer, which must count every event."""
    expected, sent, start = b'"%s":%d' % (result.encode(), bodies.size), 0, time.monotonic()

    async def send_all(exchange):
        nonlocal sent
        while time.monotonic() < start + duration:
            turn = start + sent / rate if rate else 0
            sent += bodies.size
            if (wait := turn - time.monotonic()) > 0:
                await asyncio.sleep(wait)
            assert expected in (answer := await exchange(bodies.next())), answer

    async def over_http():
        async with Connection(server) as http:
            await send_all(lambda body: http.send("POST", "/v1/events", body))

    async def over_socket():
        async with connect(server.ws_url + "/v1/events", proxy=None) as websocket:

            async def exchange(body):
                await websocket.send(body, text=True)
                return await websocket.recv(decode=False)

            await send_all(exchange)

    await asyncio.gather(*((over_socket if socket else over_http)() for _ in range(connections)))
    return sent / (time.monotonic() - start)


async def settled_rate(server, bodies, connections, duration):
    """Like `load`, but the time runs on until every broadcaster has a new checkpoint."""

    async def renew(ids):
        async with Connection(server) as http:
            for id_ in ids:
                await http.send("PATCH", path(id_), {})

    with server.store_client() as store:
        ids = [id_.decode() for id_ in store.zrange(*store.keys("*:broadcasters"), 0, -1)]
    start = time.monotonic()
    sent = await load(server, bodies, connections, duration) * (time.monotonic() - start)
    await asyncio.gather(*(renew(ids[first::8]) for first in range(8)))
    return sent / (time.monotonic() - start)


@contextlib.asynccontextmanager
async def probing(server):
    """Yields a growing list: for a broadcaster apart, seconds from due time to receipt."""
    samples, name = [], f"probe-{next(_request_numbers)}"

    async def probe():
        while True:
            await http.send("POST", "/v1/events", {"author": f"{name}-author"})
            samples.append(lateness(await websocket.recv()))

    async with Connection(server) as http:
        # A mean wait of 20 ms, so that some alerts fall due before the story is even stored.
        await http.create(name, following(f"{name}-author"), q=0.02**2, on_alert="assume_posted")
        async with subscribe(server, name) as websocket:
            await websocket.recv()
            task = asyncio.create_task(probe())
            yield samples
            assert not task.done(), task.exception()
            task.cancel()


def subscribe(server, broadcaster):
    url = server.ws_url + path(broadcaster, "alerts")
    return connect(url, proxy=None, compression=None, ping_interval=None, open_timeout=60)


def lateness(frame):
    return time.time() - seconds(json.loads(frame)["due_at"])


def cpu_seconds(pid):
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def resident_mb(pid):
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def redis_mb(server):
    with server.store_client() as store:
        return store.info("memory")["used_memory"] / 1e6


@contextlib.contextmanager
def longest_script(server, measure):
    with server.store_client() as store:
        store.config_set("slowlog-log-slower-than", 1000, "slowlog-max-len", 100_000)
        store.slowlog_reset()
        yield
        longest = max((entry["duration"] for entry in store.slowlog_get(100_000)), default=1000)
    report(measure, f"{longest / 1000:.0f} ms", "50 ms")


def sync_milliseconds(folder):
    """What one disk sync costs here: every acknowledgement and every alert waits for one."""
    samples = []
    with open(Path(folder) / "sync-probe", "wb", buffering=0) as file:
        for _ in range(500):
            start = time.perf_counter()
            file.write(bytes(200))
            os.fdatasync(file.fileno())
            samples.append(time.perf_counter() - start)
    return milliseconds(samples)
