"""How many Jetstream frames a second the service's sources handle, and in how much memory.

The service loads the accounts from the stand-in, then reads a stream that sends as fast as it is
read. The run ends when every account shows the right ranks. Meanwhile a broadcaster apart gets
alerts, whose lateness is measured. Linux only. From the project's root:

    .venv/bin/python -m benchmarks.bluesky [--accounts N] [--frames N] [--relevant SHARE] [--v2]
"""

import argparse
import asyncio
import itertools
import multiprocessing
import random
import sys
import tempfile
import threading
import time
from collections import Counter, defaultdict
from contextlib import ExitStack, closing, contextmanager
from types import SimpleNamespace

from websockets.sync.server import serve

from benchmarks.harness import (
    cpu_seconds,
    milliseconds,
    probing,
    redis_mb,
    report,
    resident_mb,
    run,
    started,
)
from redqueen_client import Client
from tests.bluesky.stand_in import V1, V2, Api, frame
from tests.bluesky.world import FOLLOW, POST, REPOST, Event, World, iso, now
from tests.support.servers import Service

FOLLOWERS, FOLLOWS, AUTHORS = 300, 400, 200_000
ACCOUNTS_FOLLOWED = 1.5  # by the average follower
CID = "bafyrei" + "a" * 52


class Network(World):
    """Audiences that overlap, and authors of whom a few are followed by many."""

    def __init__(self, accounts):
        super().__init__()
        rng, self._followers = random.Random(0), defaultdict(list)
        self.watched, self.authors = self.accounts("w", accounts), self.accounts("a", AUTHORS)
        fans = self.accounts("f", max(FOLLOWERS, round(accounts * FOLLOWERS / ACCOUNTS_FOLLOWED)))
        for account in self.watched:
            self._followers[account] = rng.sample(fans, FOLLOWERS)
            for fan in self._followers[account]:
                self.follows[fan][next(self._keys)] = account
        popularity = list(itertools.accumulate(1 / (rank + 100) for rank in range(AUTHORS)))
        self.fans = list(self.follows)
        for fan in self.fans:
            chosen = dict.fromkeys(rng.choices(self.authors, cum_weights=popularity, k=2 * FOLLOWS))
            self.follows[fan] |= zip(self._keys, list(chosen)[:FOLLOWS], strict=False)

    def followers(self, did):
        return self._followers[did]

    def rank_sums(self, stories, replies):
        """For each account, given each author's stories and replies to the first author."""
        ranks = {}
        for fan in self.fans:
            follows = self.follows[fan].values()
            seen = (stories, replies) if self.authors[0] in follows else (stories,)
            ranks[fan] = sum(counts.get(author, 0) for counts in seen for author in follows)
        return {account: sum(map(ranks.get, self.followers(account))) for account in self.watched}


def templates(v2, popular):
    """(frame, what it is to its author's readers), mixed as in the network's own stream."""
    link, known = (
        {"uri": f"at://{d}/{POST}/3mbd2222k222b", "cid": CID} for d in ("did:a:b", popular)
    )
    post = {"text": "Some words, as many as a post tends to have. " * 4, "langs": ["en"]}
    kinds = [
        (POST, post, "story", 5),
        (POST, post | {"reply": {"root": link, "parent": link}}, None, 4),
        (POST, post | {"reply": {"root": known, "parent": known}}, "reply", 1),
        (REPOST, {"subject": link}, "story", 10),
        (FOLLOW, {"subject": f"did:plc:{'c' * 24}"}, None, 6),
    ]
    mix = []
    for collection, fields, kind, weight in kinds:
        record = {"$type": collection, "createdAt": "%(date)s", **fields}
        commit = {"rev": "%(n)013d", "operation": "create", "collection": collection}
        commit |= {"rkey": "%(n)013d", "cid": CID, "record": record}
        text = frame(Event("%(did)s", 10**15, commit), 987654321, v2).decode()
        text = text.replace(iso(10**15), "%(date)s").replace(str(10**15), "%(time)d")
        mix += [(text.replace("987654321", "%(n)d"), kind)] * weight
    return mix


class Firehose:
    """It is silent until `send`, and counts what its frames must do to the ranks."""

    def __init__(self, v2):
        self.connections, self.counts = [], defaultdict(Counter)
        self._v2, self._closing = v2, threading.Event()
        self._server = serve(self._accept, "127.0.0.1", 0, ping_interval=None)
        self.url = f"ws://127.0.0.1:{self._server.socket.getsockname()[1]}{V2 if v2 else V1}"
        threading.Thread(target=self._server.serve_forever, daemon=True).start()

    def close(self):
        self._closing.set()
        self._server.shutdown()

    def _accept(self, connection):
        self.connections.append(connection)
        self._closing.wait()

    def prepare(self, wire, authors, count, relevant):
        """Frame and compress them beforehand, or this process would be what is measured."""
        (connection,) = self.connections
        rng, mix = random.Random(0), templates(self._v2, authors[0])
        for n in range(count):
            if n % 100 == 0:
                fields = {"time": now(), "date": iso(now())}
            known = rng.random() < relevant
            did = rng.choice(authors) if known else f"did:plc:{rng.getrandbits(96):024x}"
            template, kind = rng.choice(mix)
            self.counts[kind][did] += known
            connection.protocol.send_text((template % (fields | {"did": did, "n": n})).encode())
            wire.writelines(connection.protocol.data_to_send())
        wire.seek(0)

    def send(self, wire):
        while chunk := wire.read(2**16):
            self.connections[0].socket.sendall(chunk)


def _probe(server, pipe):
    async def probe():
        async with probing(server) as samples:
            pipe.send(None)
            await asyncio.to_thread(pipe.recv)
        pipe.send(samples)

    run(probe())


@contextmanager
def alerts_apart(service, measure):
    """From a process of its own, which the stand-in's threads cannot hold up."""
    processes = multiprocessing.get_context("spawn")
    ours, theirs = processes.Pipe()
    address = SimpleNamespace(port=service.port, ws_url=service.ws_url)
    process = processes.Process(target=_probe, args=(address, theirs), daemon=True)
    process.start()
    theirs.close()
    ours.recv()
    yield
    ours.send(None)
    report(f"  Alerts' lateness {measure}", milliseconds(ours.recv()))
    process.join()


def wait_until(check, seconds):
    deadline = time.monotonic() + seconds
    while not check():
        if time.monotonic() > deadline:
            sys.exit("The service did not get there in time.")
        time.sleep(0.25)


def measure(accounts, frames, relevant, v2):
    network = Network(accounts)
    print(
        f"{accounts} accounts of {FOLLOWERS} followers ({len(network.fans):,} people who follow"
        f" {FOLLOWS} each); {frames:,} {'v2' if v2 else 'deflated v1'} frames,"
        f" {relevant:.0%} by the {AUTHORS:,} authors"
    )
    with ExitStack() as stack:
        api, hose = (stack.enter_context(closing(s)) for s in (Api(network), Firehose(v2)))
        flags = ["--bluesky-api-url", api.url, "--bluesky-plc-url", api.url]
        flags += ["--bluesky-jetstream-url", hose.url, "--bluesky-stream-timeout", 3600]
        service = stack.enter_context(started(Service, *flags))
        client, pid = stack.enter_context(Client(service.url)), service.process.pid
        report("  Worker's memory with no source", f"{resident_mb(pid):.0f} MB")

        with alerts_apart(service, "during the load"):
            began = time.monotonic()
            for account in network.watched:
                client.add_source(account, q=1e30)
            wait_until(lambda: {source.status for source in client.sources()} == {"live"}, 850)
            report("  Load", f"{time.monotonic() - began:.0f} s")
        firsts = [query for query in api.calls("listRecords") if "cursor" not in query]
        report("  Lists of follows read", f"{len(firsts):,}, for {len(network.fans):,} people")
        report("  Worker's memory once loaded", f"{resident_mb(pid):.0f} MB")

        wire = stack.enter_context(tempfile.TemporaryFile())
        hose.prepare(wire, network.authors, frames, relevant)
        waiting = network.rank_sums(hose.counts["story"], hose.counts["reply"])
        peak = 0

        def has_all():
            nonlocal peak
            peak = max(peak, resident_mb(pid))
            for account, wanted in list(waiting.items()):
                if round(client.state(account).mean_rank * FOLLOWERS) != wanted:
                    return False
                del waiting[account]
            return True

        with alerts_apart(service, "at full speed"):
            began, cpu = time.monotonic(), cpu_seconds(pid)
            threading.Thread(target=hose.send, args=[wire], daemon=True).start()
            wait_until(has_all, 60 + frames / 1000)
            elapsed, cpu = time.monotonic() - began, cpu_seconds(pid) - cpu
        report("  Frames a second", f"{frames / elapsed:,.0f}")
        report("  Frames per second of the worker's processor time", f"{frames / cpu:,.0f}")
        report("  Peak memory", f"worker {peak:.0f} MB, Redis {redis_mb(service):.0f} MB")


def main(accounts=None, frames=500_000, relevant=0.5, v2=False):
    for count in [accounts] if accounts else [1, 50]:
        measure(count, frames, relevant, v2)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__.partition("\n")[0], argument_default=argparse.SUPPRESS
    )
    parser.add_argument("--accounts", type=int, help="default: 1, then 50")
    parser.add_argument("--frames", type=int)
    parser.add_argument("--relevant", type=float, help="share of frames by followed accounts")
    parser.add_argument("--v2", action="store_true")
    main(**vars(parser.parse_args()))
