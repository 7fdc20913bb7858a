"""The service watching accounts itself, between real workers and the stand-in."""

import json
import os
import signal
import sqlite3
import threading
from contextlib import ExitStack, closing

import pytest

from redqueen.bluesky.format_one import FormatOne
from redqueen.bluesky.roster import Drawn
from tests.bluesky import stand_in
from tests.bluesky.world import HOUR, World, now
from tests.support.api import AT_ONCE, NEVER, Api, assert_problem, path, receive
from tests.support.servers import Service
from tests.support.waiting import eventually

TOKEN = "main-token"


class Desk(Api):
    """A service, and the small Bluesky that it is pointed at."""

    def __init__(self, stack, folder, *flags, legacy=False):
        self.world = World()
        self.bluesky = stack.enter_context(closing(stand_in.Api(self.world)))
        self.jetstream = stack.enter_context(closing(stand_in.Jetstream(self.world, legacy=legacy)))
        flags = [*flags, "--token", TOKEN, "--bluesky-stream-timeout", 300]
        flags += ["--bluesky-api-url", self.bluesky.url, "--bluesky-plc-url", self.bluesky.url]
        flags += ["--bluesky-jetstream-url", self.jetstream.address + stand_in.V1]
        super().__init__(stack.enter_context(Service(folder, *flags)), TOKEN)
        stack.callback(self.close)
        self.stranger = self.world.account("stranger")

    def audience(self, name):
        """An account, its one follower, and the one author whom that follower follows too."""
        account, author = self.world.account(name), self.world.account(f"{name}-author")
        return account, self.world.account(f"{name}-fan", account, author), author

    def add(self, account, **settings):
        body = {"network": "bluesky", "account": account, "settings": {"q": NEVER} | settings}
        return self.post("/v1/sources", json=body)

    def source(self, account):
        return self.ok("GET", f"/v1/sources/{account}")

    def until(self, account, status):
        def has_it():
            self.world.post(self.stranger)  # a real stream is never quiet
            source = self.source(account)
            return source["status"] == status and source

        return eventually(has_it, timeout=60, interval=0.05)

    def watch(self, account, **settings):
        assert self.add(account, **settings).is_success
        return self.until(account, "live")

    def comes_to(self, account, ranks):
        def agrees():
            assert self.ranks(account) == ranks
            return True

        eventually(agrees)

    def stored(self):
        with self.service.store_client() as store:
            hashes = [key for key in store.scan_iter() if store.type(key) == b"hash"]
            return repr([*store.scan_iter(), *map(store.hkeys, hashes)])


@pytest.fixture(scope="module")
def shared_desk(tmp_path_factory):
    with ExitStack() as stack:
        yield Desk(stack, tmp_path_factory.mktemp("sources"), legacy=True)


@pytest.fixture
def desk(shared_desk):
    yield shared_desk
    shared_desk.bluesky.intercept = lambda method, query: None
    shared_desk.jetstream.down = shared_desk.jetstream.replays_everything = False
    assert "Traceback" not in shared_desk.service.output


@pytest.fixture
def start_desk(tmp_path):
    with ExitStack() as stack:
        yield lambda *flags: Desk(stack, tmp_path, *flags)


def test_from_a_handle_to_an_alert_and_its_answer(desk):
    alice, fan, author = desk.audience("alice")
    added = desk.add("@Alice.test", q=AT_ONCE)
    assert (added.status_code, added.json()["id"]) == (201, alice)
    assert desk.state(alice)["feed"]["source"] == "bluesky"
    source = desk.until(alice, "live")
    assert (source["handle"], source["progress"], source["problem"]) == ("alice.test", 1, None)
    with desk.subscribe("alice.test") as socket:
        assert receive(socket)["state"]["settings"]["name"] == "alice.test"
        desk.world.post(author)
        assert receive(socket)["broadcaster"] == alice
    desk.world.post(alice)
    desk.comes_to("@ALICE.test", {fan: 0})
    assert [alert["outcome"] for alert in desk.alerts("alice.test")] == ["posted"]

    follows = desk.get(path("alice.test", "export", "follows.jsonl")).text.splitlines()
    assert json.loads(follows[0])["followee_handle"] == "alice.test"

    desk.bluesky.intercept = lambda method, query: (404, {})
    again = desk.post(
        "/v1/sources", json={"network": "bluesky", "account": alice, "settings": {"min_gap": 5}}
    )
    assert (again.status_code, again.json()) == (200, source)
    assert [desk.state(alice)["settings"][name] for name in ("q", "min_gap")] == [AT_ONCE, 5]


@pytest.mark.parametrize(
    ("account", "status", "detail"),
    [
        ("nobody.test", 422, "account: There is no Bluesky account with the handle nobody.test."),
        ("nobody", 422, "did you mean nobody.bsky.social?"),
        ("did:plc:nobody", 422, "is unknown, deactivated or suspended"),
        ("stranger.test", 422, "account: stranger.test has no followers"),
        ("outage.test", 502, "network: Bluesky cannot be reached."),
    ],
)
def test_an_account_that_cannot_be_watched_is_refused_whole(desk, account, status, detail):
    desk.bluesky.intercept = lambda method, query: (
        query.get("handle") == "outage.test" and (404, {})
    )
    before = desk.ok("GET", "/v1/broadcasters")["broadcasters"]
    assert_problem(desk.add(account), status, detail)
    looked_up = desk.get("/v1/sources/lookup", params={"network": "bluesky", "account": account})
    assert_problem(looked_up, status, detail)
    assert len(desk.ok("GET", "/v1/broadcasters")["broadcasters"]) == len(before)


def test_bad_settings_are_named(desk):
    assert_problem(desk.add("alice.test", timezone="Mars/Olympus"), 422, "settings.timezone")


def test_a_load_shows_its_progress_and_holds_nobody_elses_alerts(desk):
    old, shared_fan, author = desk.audience("old")
    new, fan, new_author = desk.audience("new")
    desk.world.follow(shared_fan, new)
    desk.watch(old, q=AT_ONCE)
    go_on = threading.Event()
    desk.bluesky.intercept = lambda method, query: query.get("repo") == fan and not go_on.wait(60)
    desk.add(new)
    eventually(lambda: desk.source(new)["detail"] == "Reading whom they follow: 1 of 2.")
    assert (desk.source(new)["status"], desk.source(new)["progress"]) == ("loading", 0.5)
    desk.world.post(author)
    eventually(lambda: desk.alerts(old))
    desk.world.post(new_author)
    go_on.set()
    desk.until(new, "live")
    desk.world.post(author)
    desk.comes_to(new, {shared_fan: 1, fan: 1})
    assert [query["repo"] for query in desk.bluesky.calls("listRecords")].count(shared_fan) == 1
    assert len(desk.jetstream._sockets) == 1

    page = desk.ok("GET", "/v1/sources", limit=1)
    rest = desk.ok("GET", "/v1/sources", cursor=page["next_cursor"])
    ids = [source["id"] for source in page["sources"] + rest["sources"]]
    assert (ids, rest["next_cursor"]) == (sorted({*ids, old, new}), None)


def test_a_replay_of_a_whole_segment_counts_nothing_from_before_the_load(desk):
    first, first_fan, first_author = desk.audience("first")
    second, second_fan, second_author = desk.audience("second")
    desk.watch(first)
    desk.world.post(first_author, arrived=now() - HOUR)
    desk.world.post(second_author)
    desk.world.post(first_author)
    desk.comes_to(first, {first_fan: 1})
    desk.watch(second)
    desk.service.stop()
    desk.jetstream.replays_everything = True
    desk.world.post(first_author)
    desk.world.post(second_author)
    desk.bluesky.requests.clear()
    desk.service.start()
    desk.until(second, "live")
    assert (desk.ranks(first), desk.ranks(second)) == ({first_fan: 2}, {second_fan: 1})
    assert desk.bluesky.calls("listRecords") == desk.bluesky.calls("getFollowers") == []


def test_a_source_that_fails_says_why_and_mends_by_itself(desk):
    account, fan, author = desk.audience("flaky")
    desk.bluesky.intercept = lambda method, query: method == "getFollowers" and (404, {})
    desk.add(account)
    assert "answered HTTP 404" in desk.until(account, "failing")["detail"]
    desk.bluesky.intercept = lambda method, query: None
    desk.until(account, "live")
    desk.jetstream.down = True
    desk.jetstream.cut()
    source = desk.until(account, "failing")
    assert (source["problem"], "Cannot reach the stream" in source["detail"]) == (
        "unreachable",
        True,
    )
    assert desk.state(account)["feed"]["status"] == "catching_up"
    desk.world.post(author)
    desk.jetstream.down = False
    desk.until(account, "live")
    assert desk.ranks(account) == {fan: 1}


def test_a_lease_from_a_clock_that_was_ahead_blocks_nobody(desk):
    account, fan, author = desk.audience("skewed")
    desk.watch(account)
    connections = len(desk.jetstream.connections)
    with desk.service.store_client() as store:
        (lease,) = store.keys("*sources-lease")
        store.hset(lease, mapping={"worker": "dead", "until": store.time()[0] + 8 * 3600})
    eventually(lambda: len(desk.jetstream.connections) > connections)
    desk.world.post(author)
    desk.comes_to(account, {fan: 1})


def test_a_changed_handle_follows_its_did(desk):
    account, _, _ = desk.audience("before")
    desk.watch(account)
    desk.world.rename(account, "after.test")
    eventually(lambda: desk.source(account)["handle"] == "after.test")
    state = desk.state("after.test")
    assert (state["id"], state["settings"]["name"]) == (account, "after.test")
    assert_problem(desk.get(path("before.test")), 404)


def test_an_id_goes_before_a_handle_and_a_token_reaches_only_its_own(desk):
    desk.create("taken.test")
    (taken, _, _), (own, _, _) = desk.audience("taken"), desk.audience("own")
    desk.add(taken)
    desk.add(own)
    assert (desk.state("taken.test")["id"], desk.state("@taken.test")["id"]) == (
        "taken.test",
        taken,
    )
    with Api(desk.service, desk.ok("POST", path("own.test", "tokens"))["token"]) as owner:
        assert owner.state("own.test")["id"] == owner.ok("GET", "/v1/sources/own.test")["id"] == own
        for request in ["GET /v1/broadcasters/@taken.test", "GET /v1/sources", "GET /v1/sources/B"]:
            assert_problem(owner.request(*request.split()), 403)
        assert_problem(owner.delete("/v1/sources/own.test"), 403)


def test_another_worker_takes_over_and_without_sources_nothing_is_left(start_desk):
    desk = start_desk("--workers", 2, "--partitions", 3)
    (alice, fan, author), (bob, bobs_fan, _) = desk.audience("alice"), desk.audience("bob")
    assert desk.bluesky.requests == desk.jetstream.connections == []
    desk.watch(alice)
    desk.watch(bob)
    desk.world.post(author)
    desk.comes_to(alice, {fan: 1})
    assert len(desk.jetstream.connections) == 1
    for pid in desk.service.worker_pids():
        os.kill(pid, signal.SIGKILL)
    desk.world.post(author)
    eventually(lambda: len(desk.jetstream.connections) == 2, timeout=90)
    desk.until(alice, "live")
    assert (desk.ranks(alice), len(desk.bluesky.calls("listRecords"))) == ({fan: 2}, 2)

    desk.ok("DELETE", path("bob.test"))
    assert_problem(desk.get(f"/v1/sources/{bob}"), 404)
    eventually(lambda: bob not in desk.stored() and bobs_fan not in desk.stored())
    desk.ok("DELETE", "/v1/sources/alice.test")
    assert (desk.state(alice)["feed"], desk.ranks(alice)) == (None, {fan: 2})
    assert_problem(desk.delete(f"/v1/sources/{alice}"), 404, "not being watched")
    eventually(lambda: "sources-" not in desk.stored())
    assert [socket.state.name for socket in desk.jetstream._sockets] == ["CLOSED"] * 2
    assert "Traceback" not in desk.service.output


FORMAT_ONE = """
CREATE TABLE accounts (did TEXT PRIMARY KEY, listing, cursor, listed_at, loaded, position BLOB);
CREATE TABLE followers (account, draw, did, listing, size, expires_at, follows BLOB);
PRAGMA user_version = 1;
"""


def test_what_format_1_of_watch_stored_is_taken_over_once(desk):
    world, (account, fan, author) = desk.world, desk.audience("earlier")
    desk.create(account, {fan: [account, author, fan]})
    desk.service.stop()
    world.streaming = True
    counted = world.post(author)
    position = json.dumps({"time": counted.arrived, "host": "a.test", "sequence": 7}).encode()
    follows = json.dumps(world.follows[fan]).encode()
    earlier = FormatOne(desk.service.data_dir, desk.bluesky.url)
    earlier.path.parent.mkdir()
    with closing(sqlite3.connect(earlier.path)) as db, db:
        db.executescript(FORMAT_ONE)
        db.execute("INSERT INTO accounts VALUES (?, 1, NULL, ?, 1, ?)", (account, now(), position))
        row = account, Drawn(account, 0).draw(fan), fan, now() + HOUR, follows
        db.execute("INSERT INTO followers VALUES (?, ?, ?, 1, 2, ?, ?)", row)
    world.post(author)
    desk.bluesky.requests.clear()
    desk.service.start()
    desk.watch(account)
    assert desk.ranks(account) == {fan: 1}
    world.unfollow(fan, author)
    desk.comes_to(account, {fan: 0})
    assert desk.bluesky.calls("listRecords") == []
    assert earlier.accounts() == set()
