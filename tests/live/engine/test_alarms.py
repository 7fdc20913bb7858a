"""The lookout's arrays, held against the states that transactions compute. No loop runs here."""

import math
import random
import time
import uuid

import numpy as np
import pytest

from redqueen.core.settings import Settings
from redqueen.live.engine.alarms import Alarms
from redqueen.live.engine.engine import Engine
from redqueen.live.engine.ranks import edit_followers
from redqueen.live.engine.reach import Reach
from redqueen.live.ingest.events import Events, batches
from redqueen.store import log
from redqueen.store.database import Location, Store
from redqueen.store.graph import NewFollower
from redqueen.store.log import UNDATED
from tests.support.servers import RedisServer

AUTHORS = [f"a{n}" for n in range(6)]
PROFILES = {"p": {"values": [0, 1, 9, 0.25] * 6}}


@pytest.fixture(scope="module")
def redis(tmp_path_factory):
    with RedisServer(tmp_path_factory.mktemp("redis"), "--appendonly", "no") as server:
        yield server


@pytest.fixture
async def engine(redis):
    store = Store(Location(redis.url, uuid.uuid4().hex, False, 1))
    yield Engine(store, seed=1)
    await store.close()


async def create(engine, id_, followers, **settings):
    settings = Settings.model_validate(settings)
    await engine.change(id_, lambda each: edit_followers(each, followers), create_with=settings)


async def send(engine, *events):
    """Returns the window of the rows that the (author, date) events became."""
    authors, dates = zip(*events, strict=True)
    (batch,) = batches(Events([None] * len(events), list(authors), np.array(dates), {}))
    mark, _, rows, _ = await log.Appender(engine.store.partitions[0]).append(batch)
    return await engine.tails[0].window(mark.end - len(rows), mark) if len(rows) else None


async def itself(broadcaster):
    return broadcaster


@pytest.mark.parametrize("seed", range(8))
async def test_an_alarm_is_never_late_and_is_exact_in_the_plain_case(engine, seed):
    draws, alarms, timers, rings = random.Random(seed), Alarms(), {}, {}
    ids = [f"b{n}" for n in range(12)]
    plain = ids[:2]  # who never post, and have a fixed q and no profile

    async def checkpoint(id_):
        broadcaster = await engine.change(id_, alarms.learn_graph)
        stored = await engine.peek(id_, itself)
        alarms.set(stored, is_checkpoint=True)
        timers[id_], rings[id_] = broadcaster.transaction.wake_at, stored.scheduler.due().at

    for number, id_ in enumerate(ids):
        prices = [{"q": 1e10}] if id_ in plain else [{"q": 1e10}, {"posts_per_day": 5}]
        extras = [{}] if id_ in plain else [{}, {"profiles": PROFILES}, {"min_gap": 20_000}]
        settings = draws.choice(prices) | draws.choice(extras)
        followers = {
            f"f{n}": NewFollower(
                draws.sample(AUTHORS + ids[2:], 6),
                draws.choice([0, 1, 7]),
                draws.choice(["", *settings.get("profiles", ())]),
            )
            for n in range(4)
        }
        await create(engine, id_, followers, policy=("redqueen", "steady")[number % 2], **settings)
        await checkpoint(id_)

    for _ in range(25):
        now = time.time()
        dates = draws.choice([[UNDATED], [UNDATED, now - 0.05, now - 0.5, now - 1000]])
        size = draws.choice([1, 1, 3, 8])
        events = [(draws.choice(AUTHORS * 3 + ids[2:]), draws.choice(dates)) for _ in range(size)]
        if window := await send(engine, *events):
            alarms.hear(window, 0, len(window.at))
        for id_ in ids:
            alarm = alarms.earliest([other for other in ids if other != id_])
            present = await engine.peek(id_, itself)
            assert min(alarm, timers[id_]) <= present.wake_at() + 1e-3
            if id_ in plain and (due_at := present.scheduler.due().at) < now + 1e9:
                assert min(alarm, rings[id_]) == pytest.approx(due_at, abs=1e-3)
            if alarm < time.time() or draws.random() < 0.1:
                await checkpoint(id_)


async def test_the_matrix_equals_a_plain_one_through_edits_and_merges():
    draws, reach, plain = np.random.default_rng(0), Reach(), np.zeros((30, 5000))
    for step in range(200):
        column = int(draws.integers(30))
        reach.remove(column)
        plain[column] = 0
        if step % 7:
            origins = np.unique(draws.integers(5000, size=draws.choice([1, 50, 4000])))
            plain[column, origins] = draws.uniform(1, 2, len(origins))
            reach.add(column, origins.astype(np.uint64), plain[column, origins])
        if step % 3:
            await reach.merge()
        origins = np.unique(draws.integers(5000, size=draws.choice([1, 20])))
        stories = draws.integers(1, 4, len(origins))
        reached, gains = reach.gains(origins.astype(np.uint64), stories)
        expected = plain[:, origins] @ stories
        assert reached.tolist() == expected.nonzero()[0].tolist()
        assert gains == pytest.approx(expected[reached])


async def test_a_post_that_arrives_during_a_firing_stops_it(engine):
    await create(engine, "b", {"f": NewFollower(["a"], 1, "")}, q=1e-12)
    await send(engine, ("a", UNDATED))
    to_send = [("b", UNDATED)]

    async def post_meanwhile(_):
        if to_send:
            await send(engine, to_send.pop())

    state = (await engine.change("b", post_meanwhile)).state
    assert (state.alerts, state.mean_rank) == (0, 0)


async def test_a_read_writes_nothing_and_a_checkpoint_changes_nothing(engine, redis):
    await create(engine, "b", {"f": NewFollower(["a"], 1, "")}, q=1e12)
    for _ in range(20):
        await send(engine, ("a", UNDATED))
    with redis.client() as store:
        writes = store.info("persistence")["rdb_changes_since_last_save"]
        rings = [(await engine.read("b")).state.clock.rings_at for _ in range(2)]
        assert store.info("persistence")["rdb_changes_since_last_save"] == writes
    rings.append((await engine.change("b")).state.clock.rings_at)
    rings.append((await Engine(engine.store, seed=2).read("b")).state.clock.rings_at)
    assert len(set(rings)) == 1
    assert rings[0] < math.inf


async def test_a_story_frees_a_ring_that_waits_for_an_hour_in_which_a_follower_counts(engine):
    hour = time.gmtime().tm_hour
    values = [float((each - hour) % 24 not in (2, 3, 4)) for each in range(24)]
    followers = {"f": NewFollower(["a"], 1e12, "p"), "g": NewFollower(["c"], 1e-20, "")}
    await create(engine, "b", followers, q=1, min_gap=3 * 3600, profiles={"p": {"values": values}})
    await send(engine, ("b", UNDATED), ("a", UNDATED))
    alarms = Alarms()
    alarms.set(before := await engine.change("b", alarms.learn_graph), is_checkpoint=True)
    alarms.hear(await send(engine, ("c", UNDATED)), 0, 1)
    due_at = (await engine.read("b")).scheduler.due().at
    assert alarms.earliest([]) <= due_at < before.scheduler.due().at


def test_a_failing_broadcaster_holds_its_unread_rows_for_a_while_and_then_says_so(caplog):
    alarms = Alarms()
    alarms.set_failing("b", 0.0, unread_from=7, log_end=1000)
    assert (alarms.first_unread(), alarms.earliest([]), caplog.text) == (7, 0.0, "")
    alarms.set_failing("b", 1.0, unread_from=math.inf, log_end=3 * log.CHECKPOINT_ROWS)
    assert alarms.first_unread() == math.inf
    assert "will miss stories" in caplog.text
