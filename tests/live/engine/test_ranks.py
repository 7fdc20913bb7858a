import json
import math
import random
import time
import uuid

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.api import NEVER, path
from tests.support.model import PlainService
from tests.support.shared import shared_path
from tests.support.waiting import eventually

PAST = 1_700_000_000
authors = st.sampled_from(["a", "b", "c", "d", "one", "two"])
followers = st.sampled_from(["f", "g", "h"])
broadcasters = st.sampled_from(["one", "two"])
dates = st.integers(PAST, PAST + 12)
events = st.fixed_dictionaries({"author": authors}, optional={"at": dates}) | st.fixed_dictionaries(
    {"followers": st.lists(followers, max_size=3)}, optional={"at": dates, "author": authors}
)
follower = st.tuples(followers, st.lists(authors, max_size=4), st.sampled_from([1, 0, 0.3, 1e6]))
steps = st.one_of(
    st.tuples(st.just("events"), st.lists(events, max_size=6)),
    st.tuples(st.just("events"), st.lists(events.map(lambda e: {"at": PAST + 6} | e), max_size=6)),
    st.tuples(st.just("follow"), broadcasters, st.lists(follower, max_size=3)),
    st.tuples(st.just("unfollow"), broadcasters, followers),
    st.tuples(st.just("post"), broadcasters, dates | st.none()),
    st.tuples(st.just("repeat")),
)


class Both:
    """Does each step to the service and to the plain model, under names of its own."""

    def __init__(self, api):
        self.api, self.prefix, self.accepted = api, uuid.uuid4().hex[:8], []
        self.model = PlainService([self.prefix + "one", self.prefix + "two"])
        for id_ in self.model.broadcasters:
            api.ok("PUT", path(id_), {"q": NEVER, "profiles": {"p": {"values": [1] * 7}}})

    def events(self, events):
        named = [event | {"id": uuid.uuid4().hex} for event in events]
        for event in named:
            if "author" in event:
                event["author"] = self.prefix + event["author"]
            if "followers" in event:
                event["followers"] = [self.prefix + each for each in event["followers"]]
        named += named[:1]
        assert self.api.events(*named) == self.model.events(named)
        self.accepted += [event for event in named if event["id"] in self.model.seen]

    def repeat(self):
        # Whatever the graph has become, a story is never counted a second time.
        assert self.api.events(*self.accepted[-4:])["accepted"] == 0

    def follow(self, broadcaster, changes):
        listed = [
            {"id": self.prefix + id_, "follows": [self.prefix + a for a in follows]}
            | {"significance": significance, "profile": "p" if len(follows) % 2 else None}
            for id_, follows, significance in changes
        ]
        self.api.follow(self.prefix + broadcaster, listed)
        model = self.model.broadcasters[self.prefix + broadcaster]
        model.followers |= {f["id"]: (set(f["follows"]), f["significance"]) for f in listed}

    def unfollow(self, broadcaster, id_):
        known = self.model.broadcasters[self.prefix + broadcaster].followers.pop(
            self.prefix + id_, 0
        )
        response = self.api.delete(path(self.prefix + broadcaster, "followers", self.prefix + id_))
        assert response.status_code == (204 if known else 404)

    def post(self, broadcaster, at):
        self.api.posted(self.prefix + broadcaster, at=at)
        self.model.broadcasters[self.prefix + broadcaster].post(self.model.time(at))

    def compare(self):
        for id_, model in self.model.broadcasters.items():
            ranks, state = model.ranks(), self.api.state(id_)
            assert self.api.ranks(id_) == ranks
            assert state["followers"] == len(ranks)
            assert state["mean_rank"] == sum(ranks.values()) / (len(ranks) or 1)
            expected = model.pressure() / math.sqrt(NEVER)
            assert state["intensity"] == pytest.approx(expected, rel=1e-9, abs=0)


@settings(max_examples=30)
@given(st.lists(steps, min_size=8, max_size=25))
def test_ranks_equal_the_plain_model(api, script):
    both = Both(api)
    both.follow("one", [("f", ["a", "b", "two"], 1), ("g", ["b", "c"], 0.3)])
    both.follow("two", [("f", ["a", "one"], 1)])
    for step, *arguments in script:
        if step == "repeat" and api.service.flags.count("--workers"):
            continue  # a cluster remembers ids for each partition, so graph edits can matter
        getattr(both, step)(*arguments)
        both.compare()


def test_ranks_equal_the_plain_model_under_churn_at_size(api):
    both, draws = Both(api), random.Random(1)
    for round_ in range(6):
        pool = [f"a{n}" for n in range(round_ * 3000, round_ * 3000 + 6000)]
        both.follow("one", [(f"f{n}", draws.sample(pool, 600), 1) for n in range(15)])
        for _ in range(3):
            both.events(
                [
                    {"author": draws.choice(pool), "at": PAST + round_ * 100 + draws.randrange(100)}
                    for _ in range(4000)
                ]
            )
        both.compare()
        both.post("one", PAST + round_ * 100 + 50 if round_ < 3 else None)
        if round_ >= 3:
            both.events([{"author": draws.choice(pool)} for _ in range(500)])
    both.compare()


@pytest.mark.parametrize("index", range(3))
@pytest.mark.parametrize("shuffled", [False, True])
def test_final_ranks_match_the_reference(api, name, index, shuffled):
    feed = json.loads(shared_path("reference/scores.json").read_text())[index]
    api.create(name, {f: [name + a for a in follows] for f, follows in feed["followers"].items()})
    stories = [{"author": name + author, "at": PAST + at} for at, author in feed["events"]]
    stories += [{"author": name, "at": PAST + at} for at in feed["own_posts"]]
    stories.sort(key=lambda event: event["at"])
    if shuffled:
        random.Random(index).shuffle(stories)
    for first in range(0, len(stories), 40):
        api.events(*stories[first : first + 40])
    assert api.ranks(name) == feed["final_ranks"]


def test_ranks_and_followers_are_paged(api, name):
    graph = {f"f/{n}": [f"{name}-{k}" for k in range(n % 4)] for n in range(25)}
    api.create(name, graph)
    api.events(*({"author": f"{name}-{k}"} for k in range(4)))
    ranks, listed, cursor, pages = {}, {}, "", 0
    while cursor is not None:
        page = api.ok("GET", path(name, "ranks"), limit=5, cursor=cursor)
        for each in api.ok("GET", path(name, "followers"), limit=5, cursor=cursor)["followers"]:
            listed[each["id"]] = each["follows"]
        ranks, cursor, pages = ranks | page["ranks"], page["next_cursor"], pages + 1
        assert page["mean_rank"] == 36 / 25
    assert (pages, listed) == (5, graph)
    assert ranks == {id_: len(follows) for id_, follows in graph.items()}


def test_broadcasters_are_paged_in_order(api, name):
    ids = sorted(f"{name}-{n}" for n in range(12))
    for id_ in ids:
        api.create(id_, {})
    listed, cursor = [], ""
    while cursor is not None:
        page = api.ok("GET", "/v1/broadcasters", limit=7, cursor=cursor)
        listed += [state["id"] for state in page["broadcasters"]]
        cursor = page["next_cursor"]
    assert listed == sorted(set(listed))
    assert [id_ for id_ in listed if id_.startswith(name)] == ids


def test_odd_ids_work_and_never_collide(api, name):
    odd = [
        "a/b",
        "a%2Fb",
        "a:b",
        "{a}",
        "}{",
        "a b",
        " a",
        "A",
        "a",
        "😀",
        "a\nb",
        "a\0",
        "a/ranks",
    ]
    ids = [".", "..", "é" * 256, *(name + id_ for id_ in odd)]
    for id_ in ids:
        api.create(id_, {id_: [id_[::-1][:200] + "!"]})
    api.events(*({"author": id_[::-1][:200] + "!"} for n, id_ in enumerate(ids) for _ in range(n)))
    for n, id_ in enumerate(ids):
        assert (api.state(id_)["id"], api.ranks(id_)) == (id_, {id_: n})
        api.ok("DELETE", path(id_, "followers", id_))
        api.ok("DELETE", path(id_))


def test_an_integer_id_means_its_decimal_text(api, name):
    number = time.time_ns() * 10**6
    api.create(name, [{"id": 7, "follows": [number]}, {"id": "007"}])
    sent = [{"id": number, "author": str(number)}, {"id": str(number), "author": number}]
    assert api.events(*sent, {"followers": [name, 7]})["duplicates"] == 1
    assert api.ranks(name) == {"7": 2, "007": 0}
    api.ok("DELETE", path(name))


def test_one_event_reaches_many_broadcasters(api, name):
    ids = [f"{name}-{n}" for n in range(20)]
    for id_ in ids:
        api.create(id_, {"f": [f"{name}-a"]})
    sent = [{"id": f"{name}-{n}", "author": f"{name}-a"} for n in range(6000)]
    assert api.events(*sent[:4000])["accepted"] == 4000
    assert api.events(*sent) == {"accepted": 2000, "duplicates": 4000, "ignored": 0}
    assert [api.ranks(id_) for id_ in ids] == [{"f": 6000}] * 20


def test_ranks_outgrow_the_log_which_stays_bounded(start_api):
    api = start_api("--log-size", 1)  # 32,768 rows, in segments of 8,190

    def logged():
        return api.get(path("b", "export") + "/posts.jsonl").text.count("\n")

    api.create("b")
    for batch in range(6):
        api.story("b", 10_000, at=PAST + batch)
    api.change("b")  # a checkpoint, without which the log would keep its stories a while
    eventually(lambda: logged() < 60_000)
    assert (api.ranks("b"), logged()) == ({"f": 60_000}, 60_000 - 4 * 8_190)
    assert api.posted("b", at=PAST + 3)["mean_rank"] == 20_000


def test_slots_of_unfollowed_authors_are_reused(embedded, name):
    embedded.create(name, {})
    for round_ in range(10):
        embedded.follow(name, {"f": [f"{name}-{round_}-{n}" for n in range(50)]})
        embedded.events({"author": f"{name}-{round_}-0"})
        assert embedded.ranks(name) == {"f": 1}
        embedded.posted(name)
    with embedded.service.store_client() as store:
        (key,) = store.keys(f"*:names:{name}")
        assert store.hlen(key) == 101
    rows = embedded.get(path(name, "export") + "/posts.jsonl").text.splitlines()
    authors = [author for row in rows if (author := json.loads(row)["author"]) != name]
    assert authors == [f"{name}-8-0", f"{name}-9-0"]
