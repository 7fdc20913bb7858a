import time

import pytest

from redqueen.store import records
from tests.support.api import path, seconds


def send(api, name, route, at, id_=None):
    fields = {"at": at} | ({"id": id_.replace("#", name)} if id_ else {})
    api.posted(name, **fields) if route == "report" else api.events({"author": name} | fields)


def charged(api, name):
    api.change(name)
    with api.service.store_client() as store:
        state = records.decode_state(store.hget(*store.keys(f"*:head:{name}"), "state"))
    return round(state.clock.ledger.surplus)


@pytest.mark.parametrize(
    ("posts", "count", "latest"),
    [
        ([("report", 0), ("event", 40)], 1, 40),
        ([("event", 0), ("report", 40)], 1, 40),
        ([("report", 40), ("event", 0, "#")], 1, 40),
        ([("report", 0, "auto-1"), ("event", 200, "#")], 1, 200),
        ([("report", 0, "#"), ("event", 400, "#")], 1, 0),
        ([("report", 0, "#-1"), ("event", 40, "#-2")], 2, 40),
        ([("report", 0), ("event", 400)], 2, 400),
        ([("report", 0), ("report", 40)], 2, 40),
        ([("event", 0), ("event", 40)], 2, 40),
        ([("report", 0), ("event", 10), ("event", 20), ("event", 30)], 3, 30),
        ([("report", 0), ("report", 20), ("event", 5), ("event", 25)], 2, 25),
    ],
)
def test_one_post_by_two_routes_counts_once(embedded, name, posts, count, latest):
    start = round(time.time()) - 1000
    embedded.create(name, posts_per_day=4)
    embedded.story(name, at=start + 22)
    for route, offset, *id_ in posts:
        send(embedded, name, route, start + offset, *id_)
    noted = embedded.ok("GET", path(name, "history"))["posts"]
    assert (len(noted), charged(embedded, name)) == (count, count)
    state = embedded.state(name)
    assert seconds(noted[-1]) == seconds(state["last_post_at"]) == start + latest
    assert state["mean_rank"] == (latest < 22)


def test_a_report_is_known_again_after_the_store_has_forgotten_its_id(embedded, name):
    embedded.create(name)
    embedded.follow(name, {"f": [f"{name}-a"]})
    embedded.posted(name, id="p")
    embedded.story(name)
    with embedded.service.store_client() as store:
        store.delete(*store.keys("*:seen"), *store.keys("*:seen-order"))
    state = embedded.posted(name, id="p")
    assert (state["posts_today"], state["mean_rank"]) == (1, 1)
