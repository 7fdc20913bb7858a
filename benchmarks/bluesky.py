"""How many Jetstream frames a second `redqueen bluesky watch` handles, and in how much memory.

The real command runs between a real service and a stream that sends as fast as it is read. The
run ends when the service shows every story that was sent. Linux only. From the project's root:

    .venv/bin/python -m benchmarks.bluesky [--frames N] [--relevant SHARE]
"""

import argparse
import os
import random
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import ExitStack, closing
from pathlib import Path

from websockets.sync.server import serve

from redqueen.cli.local import local_service
from redqueen_client import Client, NotFound
from tests.bluesky.stand_in import V1, V2, Api, frame
from tests.bluesky.world import FOLLOW, POST, REPOST, Event, World, iso, now
from tests.support.servers import REDQUEEN

TARGET = 10_000
FOLLOWERS, FOLLOWS, AUTHORS = 300, 400, 40_000
CID = "bafyrei" + "a" * 52


def templates(v2):
    """(frame, whether it is a story for every reader), mixed as in the network's own stream."""
    link = {"uri": f"at://did:plc:{'b' * 24}/{POST}/3mbd2222k222b", "cid": CID}
    post = {"text": "Some words, as many as a post tends to have. " * 4, "langs": ["en"]}
    kinds = [
        (POST, post, True, 5),
        (POST, post | {"reply": {"root": link, "parent": link}}, False, 5),
        (REPOST, {"subject": link}, True, 10),
        (FOLLOW, {"subject": f"did:plc:{'c' * 24}"}, False, 6),
    ]
    mix = []
    for collection, fields, counts, weight in kinds:
        record = {"$type": collection, "createdAt": "%(date)s", **fields}
        commit = {"rev": "%(n)013d", "operation": "create", "collection": collection}
        commit |= {"rkey": "%(n)013d", "cid": CID, "record": record}
        text = frame(Event("%(did)s", 10**15, commit), 987654321, v2).decode()
        text = text.replace(iso(10**15), "%(date)s").replace(str(10**15), "%(time)d")
        mix += [(text.replace("987654321", "%(n)d"), counts)] * weight
    return mix


class Firehose:
    """Makes `count` frames, and the sum of the ranks that they must cause. Sends them on `go`."""

    def __init__(self, readers, count, relevant, v2):
        self.ready, self.go = threading.Event(), threading.Event()
        self.share_sent = self.rank_sum = self.text_bytes = 0
        self._texts = self._make(readers, count, relevant, templates(v2))
        self._server = serve(self._send, "127.0.0.1", 0, ping_interval=None)
        self.url = f"ws://127.0.0.1:{self._server.socket.getsockname()[1]}{V2 if v2 else V1}"
        threading.Thread(target=self._server.serve_forever, daemon=True).start()

    def close(self):
        self._server.shutdown()

    def _make(self, readers, count, relevant, mix):
        rng, authors = random.Random(0), sorted(readers)
        for n in range(count):
            if n % 100 == 0:
                fields = {"time": now(), "date": iso(now())}
            known = rng.random() < relevant
            did = rng.choice(authors) if known else f"did:plc:{rng.getrandbits(96):024x}"
            template, counts = rng.choice(mix)
            text = (template % (fields | {"did": did, "n": n})).encode()
            self.text_bytes += len(text)
            self.rank_sum += readers[did] if known and counts else 0
            yield text

    def _send(self, connection):
        # Framed and compressed beforehand, or this process would be what is measured.
        with tempfile.TemporaryFile() as wire:
            for text in self._texts:
                connection.protocol.send_text(text)
                wire.writelines(connection.protocol.data_to_send())
            size = wire.tell()
            wire.seek(0)
            self.ready.set()
            self.go.wait()
            while chunk := wire.read(2**16):
                connection.socket.sendall(chunk)
                self.share_sent = wire.tell() / size
        for _ in connection:
            pass


def usage(pid):
    """Seconds of processor time, and resident megabytes."""
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    seconds = (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")
    return seconds, int(fields[21]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def audience():
    rng, world = random.Random(0), World()
    account, authors = world.account("alice"), world.accounts("author", AUTHORS)
    readers = {}
    for number in range(FOLLOWERS):
        followed = rng.sample(authors, FOLLOWS)
        world.account(f"fan{number}", account, *followed)
        for author in followed:
            readers[author] = readers.get(author, 0) + 1
    return world, account, readers


def rank_sum(client, account):
    try:
        state = client.state(account)
    except NotFound:
        return None
    return round(state.mean_rank * FOLLOWERS) if state.followers == FOLLOWERS else None


def measure(count, relevant, v2):
    world, account, readers = audience()
    with ExitStack() as stack:
        api = stack.enter_context(closing(Api(world)))
        hose = stack.enter_context(closing(Firehose(readers, count, relevant, v2)))
        server = stack.enter_context(local_service())
        client = stack.enter_context(Client(server))
        command = [*REDQUEEN, "bluesky", "watch", account, "--q", "1e30"]
        command += ["--server", server, "--api-url", api.url, "--plc-url", api.url]
        command += ["--jetstream-url", hose.url, "--stream-timeout", "3600"]
        command += ["--data-dir", stack.enter_context(tempfile.TemporaryDirectory())]
        watch = stack.enter_context(subprocess.Popen(command, stdout=subprocess.DEVNULL))
        stack.callback(watch.terminate)
        os.sched_setaffinity(watch.pid, {max(os.sched_getaffinity(0))})
        deadline = time.monotonic() + 120 + count / 1000

        def pause():
            if watch.poll() is not None or time.monotonic() > deadline:
                sys.exit("The connector stopped, or did not deliver every story in time.")
            time.sleep(0.1)

        while not hose.ready.is_set() or rank_sum(client, account) != 0:
            pause()
        began, (cpu_before, _) = time.monotonic(), usage(watch.pid)
        hose.go.set()
        memory = [0.0] * 4
        while hose.share_sent < 1 or rank_sum(client, account) != hose.rank_sum:
            quarter = min(int(4 * hose.share_sent), 3)
            memory[quarter] = max(memory[quarter], usage(watch.pid)[1])
            pause()
        elapsed, cpu = time.monotonic() - began, usage(watch.pid)[0] - cpu_before
    print(
        f"{'v2' if v2 else 'v1, deflated':<14}{hose.text_bytes / count:>6.0f}"
        f"{count / elapsed:>12,.0f}{count / cpu:>16,.0f}  ",
        ", ".join(f"{size:.0f}" for size in memory),
    )
    return count / elapsed


def main(frames=1_000_000, relevant=0.1):
    print(
        f"{frames:,} frames, {relevant:.0%} by accounts in the feeds of {FOLLOWERS} followers"
        f" with {FOLLOWS} follows each\n"
        f"{'format':<14}{'bytes':>6}{'frames/s':>12}{'per CPU second':>16}   peak MB by quarter"
    )
    slowest = min(measure(frames, relevant, v2) for v2 in (False, True))
    print(f"Target of {TARGET:,} frames/s: {'met' if slowest >= TARGET else 'MISSED'}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__.partition("\n")[0], argument_default=argparse.SUPPRESS
    )
    parser.add_argument("--frames", type=int)
    parser.add_argument("--relevant", type=float, help="share of frames by followed accounts")
    main(**vars(parser.parse_args()))
