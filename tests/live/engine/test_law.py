"""The rule's law, as users see it: the integral of u from a post to the next alert is Exp(1)."""

import os
import signal
import time

import numpy as np
import pytest
from scipy.stats import kstest, pearsonr

from tests.support.api import Api, path, receive, seconds
from tests.support.servers import Service
from tests.support.waiting import eventually

IDS = [f"b{n:03}" for n in range(150)]
NEVER_READ, OFTEN_READ, OFTEN_CHANGED = IDS[:50], IDS[50:100], IDS[100:]
ROOT_Q = 1e5


@pytest.fixture(scope="module")
def api(tmp_path_factory):
    """Identical broadcasters, on two workers."""
    flags = ("--seed", 1, "--workers", 2)
    with Service(tmp_path_factory.mktemp("law"), *flags) as service, Api(service) as client:
        for id_ in IDS:
            client.create(id_, {"f": ["a"]}, q=ROOT_Q**2)
        yield client


def states(api, **page):
    return api.ok("GET", "/v1/broadcasters", **{"limit": 1000} | page)["broadcasters"]


def send_stories(api, count, witness):
    """Returns when they arrived."""
    api.events(*[{"author": "a"}] * count)
    return [seconds(api.state(witness)["last_story_at"])] * count


def test_the_law_is_the_same_however_often_a_broadcaster_is_read_or_changed(api):
    after_never_read = api.ok("GET", "/v1/broadcasters", limit=len(NEVER_READ))["next_cursor"]
    integrals, moves = [], []
    for _ in range(4):
        api.events(*({"author": id_} for id_ in IDS))
        arrived, seen = [], []
        for number, count in enumerate((1, 3, 1, 1, 2, 1)):
            arrived += send_stories(api, count, OFTEN_READ[0])
            seen.append([s["next_post_at"] for s in states(api, cursor=after_never_read)])
            for id_ in OFTEN_CHANGED[number % 2 :: 2]:
                api.change(id_)
        assert (np.array(seen[1:]) <= np.array(seen[:-1])).all()
        moves += [later != earlier for later, earlier in zip(seen[-1], seen[-2], strict=True)]
        rings = np.array([seconds(state["next_post_at"]) for state in states(api)])
        integrals.append((rings[:, None] - arrived).sum(axis=1) / ROOT_Q)

    for group in np.split(np.array(integrals), 3, axis=1):
        assert kstest(group.ravel(), "expon").pvalue > 0.001
    assert np.mean(moves) == pytest.approx(
        1 / 9, abs=0.05
    )  # the last of nine clocks is the earliest
    integrals = np.array(integrals)
    assert len(np.unique(integrals)) == integrals.size
    assert pearsonr(integrals[:, ::2].ravel(), integrals[:, 1::2].ravel()).pvalue > 0.001
    assert pearsonr(integrals[:-1].ravel(), integrals[1:].ravel()).pvalue > 0.001


def test_the_law_holds_across_the_death_of_the_lookouts_worker(api):
    root_q = 12.0
    api.events(*({"author": id_} for id_ in IDS))
    for id_ in IDS:
        api.change(id_, q=root_q**2)
    with api.service.store_client() as store:
        (log,) = store.keys("*:log")
        api.events({"author": "a"}, {"author": "a"})
        doomed = int(eventually(lambda: store.hget(log, "lookout")).split(b"-")[0])
        os.kill(doomed, signal.SIGKILL)
        with Api(api.service) as survivor:
            time.sleep(0.2)
            for count in (1, 2, 15):
                survivor.events(*[{"author": "a"}] * count)
                time.sleep(0.3)
        # No request may fire the timers, so only the store is asked.
        eventually(lambda: len(store.keys("*:alerts:*")) == len(IDS), timeout=60)

    with Api(api.service) as survivor:
        rows = survivor.get(path(IDS[0], "export") + "/posts.jsonl").text.splitlines()[-20:]
        arrived = np.array([seconds(row.split('"')[3]) for row in rows])
        due = np.array([seconds(state["open_alert"]["due_at"]) for state in states(survivor)])
        with survivor.subscribe(IDS[0]) as socket:
            assert [receive(socket)["type"] for _ in range(2)] == ["hello", "post_now"]
    integrals = np.maximum(due[:, None] - arrived, 0).sum(axis=1) / root_q
    assert kstest(integrals, "expon").pvalue > 0.001
