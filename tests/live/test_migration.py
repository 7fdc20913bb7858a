"""Stores that the release with format 1 really wrote."""

import asyncio
import itertools
import json
import os
import signal
import time

import pytest

from redqueen.live.migration import migrate
from redqueen.store.database import Location
from redqueen.store.partition import Partition
from tests.support import release
from tests.support.api import AT_ONCE, Api, assert_problem, path, receive, seconds
from tests.support.receiver import Receiver
from tests.support.servers import REDQUEEN, RedisServer, Service
from tests.support.waiting import eventually

PAST = 1_700_000_000
FLAGS = ("--partitions", 2, "--allow-private-webhooks", "--token", "main")
GRAPH = {f"f{n}": [f"a{k}" for k in range(n, 3 * n + 2)] for n in range(700)}  # several blocks
VIEWS = ("ranks", "followers", "alerts", "tokens", "webhooks", "export/follows.jsonl")
# The release's worker takes no inbox in while the file `stall` exists.
STALLABLE = """
import asyncio, os, runpy, sys
from redqueen.live.engine import Engine
advance = Engine._advance
async def stalling(*arguments):
    while os.path.exists(os.environ["STALL"]):
        await asyncio.sleep(0.05)
    return await advance(*arguments)
Engine._advance = stalling
runpy.run_module("redqueen", run_name="__main__")
"""


class Release(Service):
    def command(self):
        return [REDQUEEN[0], "-c", STALLABLE, *super().command()[3:]]


def is_within(old, new):
    """A later version may add fields."""
    if isinstance(old, dict):
        return all(is_within(value, new[key]) for key, value in old.items() if key != "as_of")
    if isinstance(old, list):
        return len(old) == len(new) and all(map(is_within, old, new))
    return old == new


def lines(api, url):
    return [json.loads(line) for line in api.get(url).text.splitlines()]


class Written:
    """The release still runs, with acknowledged events in its inboxes."""

    def __init__(self, api, redis, receiver, stall):
        self.api, self.redis, self.receiver = api, redis, receiver
        api.create("me/😀", GRAPH)
        api.create("talker", {"f": ["a1", "me/😀"]}, q=AT_ONCE, on_alert="assume_posted")
        api.create("waiting", q=AT_ONCE)
        api.create("budget", {"f": ["a1"]}, posts_per_day=4, policy="steady")
        self.token = api.ok("POST", path("talker", "tokens"))["token"]
        api.ok("POST", path("talker", "webhooks"), {"url": receiver.url + "/hook"})
        api.posted("me/😀", at=PAST, id="p")
        api.story("waiting")
        for n in range(3):
            api.events({"id": f"e{n}", "author": "a1", "at": PAST + 10 + n}, {"author": "a2000"})
            api.events({"author": "me/😀", "at": PAST + 1 + n}, {"author": "a1"})
            eventually(lambda: api.state("talker")["mean_rank"] == 0)
        eventually(lambda: len(receiver.received) == len(api.alerts("talker")))
        self.open_alert = eventually(lambda: api.state("waiting")["open_alert"])
        self.views = {
            (id_, view): lines(api, f"{path(id_)}/{view}")
            for id_, view in itertools.product(("me/😀", "talker", "waiting"), VIEWS)
        }
        self.history = api.ok("GET", path("me/😀", "history"))
        self.exported = lines(api, path("me/😀", "export") + "/posts.jsonl")

        stall.touch()
        api.events({"id": "e3", "author": "a2", "at": PAST + 20}, {"followers": ["f0"]})
        api.events({"author": "me/😀", "at": PAST + 11, "followers": []}, {"author": "waiting"})
        api.events({"author": "a0"})
        with redis.client() as store:
            assert len(store.keys("*:inbox:*")) == 2
            self.dump = {key: store.dump(key) for key in store.scan_iter()}
        stories = {"a1": 1 + 3, "a2000": 3, "a2": 1, "a0": 1}
        self.ranks = {f: sum(stories.get(a, 0) for a in follows) for f, follows in GRAPH.items()}
        self.ranks["f0"] += 1

    def check(self, api):
        assert api.ranks("me/😀") == self.ranks
        assert api.state("me/😀")["mean_rank"] == sum(self.ranks.values()) / len(GRAPH)
        assert [(a["id"], a["outcome"]) for a in api.alerts("waiting")] == [
            (self.open_alert["id"], "posted")
        ]
        changed = {("me/😀", "ranks"), ("me/😀", "export/follows.jsonl")}
        changed |= {("waiting", "ranks"), ("waiting", "alerts")}
        for (id_, view), old in self.views.items():
            assert (id_, view) in changed or is_within(old, lines(api, f"{path(id_)}/{view}")), view
        exported = lines(api, path("me/😀", "export") + "/posts.jsonl")
        assert len(exported) == len(self.exported) + 4
        assert all(row in exported for row in self.exported)
        history = api.ok("GET", path("me/😀", "history"))
        assert all(point in history["points"] for point in self.history["points"][:-1])
        assert history["posts"][:-1] == self.history["posts"]


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    folder = tmp_path_factory.mktemp("format-1")
    env = release.environment_of(release.FORMAT_1, folder / "code")
    if not env:
        pytest.skip(f"needs the commit {release.FORMAT_1} from the git history")
    env["STALL"] = str(folder / "stall")
    with (
        Receiver() as receiver,
        RedisServer(folder / "redis") as redis,
        Release(folder, "--redis-url", redis.url, *FLAGS, env=env) as service,
        Api(service, "main") as api,
    ):
        yield Written(api, redis, receiver, folder / "stall")
        service.kill()


def restore(store, dump):
    store.flushall()
    for key, value in dump.items():
        store.restore(key, 0, value)


def test_a_migration_that_is_killed_at_any_call_is_finished_by_the_next(
    written, start_redis, monkeypatch
):
    redis = start_redis("--appendonly", "no")
    location, run = Location(redis.url, "redqueen", False, 2), Partition.run
    calls_left = 0

    async def dying(*arguments):
        nonlocal calls_left
        reply = await run(*arguments)
        calls_left -= 1
        if not calls_left:
            raise ProcessLookupError
        return reply

    def summary(store):
        """All that is stored, but for the states, which hold random seeds and the time."""
        keys = sorted(store.scan_iter())
        return [(k, store.get(k) if store.type(k) == b"string" else None) for k in keys]

    monkeypatch.setattr(Partition, "run", dying)
    with redis.client() as store:
        restore(store, written.dump)
        asyncio.run(migrate(location))
        calls, whole = -calls_left, summary(store)
        assert calls > 10
        for last_call in range(1, calls + 1):
            restore(store, written.dump)
            calls_left = last_call
            with pytest.raises(ProcessLookupError):
                asyncio.run(migrate(location))
            asyncio.run(migrate(location))
            assert summary(store) == whole


def test_the_store_opens_whole_and_a_worker_of_the_release_can_do_no_harm(written, start_api):
    old = written.api
    api = start_api("--redis-url", written.redis.url, *FLAGS[:3], token="main")
    os.remove(old.service.env["STALL"])
    for response in (
        old.post("/v1/events", json={"id": "refused", "author": "a1"}),
        old.post("/v1/events", json={"author": "a1"}),
        old.post(path("me/😀", "posts")),
        old.put(path("me/😀"), json={}),
        old.put(path("new"), json={}),
        old.delete(path("me/😀")),
        old.get(path("talker")),
        old.get("/readyz"),
    ):
        assert_problem(response, 503)
    written.check(api)
    old.service.process.send_signal(signal.SIGSTOP)

    ids = [alert["id"] for alert in api.alerts("talker")]
    with Api(api.service, written.token) as creator, creator.subscribe("talker", ids[0]) as socket:
        sent = [{"id": id_, "author": "a1"} for id_ in ("e0", "e3", "refused")]
        assert api.events(*sent) == {"accepted": 1, "duplicates": 2, "ignored": 0}
        frames = [receive(socket) for _ in range(len(ids) + 1)]
    assert [frame.get("id") for frame in frames[:-1]] == [None, *ids[1:]]
    eventually(lambda: frames[-1]["id"].encode() in written.receiver.received[-1].body)
    assert time.time() < seconds(api.state("budget")["next_post_at"])

    # A late post recounts from the logs of both formats; a known one is still known.
    api.posted("me/😀", at=PAST + 15)
    api.posted("me/😀", id="p")
    assert api.ranks("me/😀")["f0"] == 1 + 3 + 1 + 1
    for id_ in ("me/😀", "talker", "waiting", "budget"):
        api.ok("DELETE", path(id_))
    with written.redis.client() as store:
        assert not [key for key in store.scan_iter() if "😀".encode() in key]
