"""Loading an audience: paging, limits, sampling and resuming."""

import asyncio
import itertools
import sqlite3
import ssl
import time
from contextlib import closing

import httpx
import pytest
from scipy.stats import chisquare

from redqueen.bluesky.errors import ConnectorError, Unreachable
from redqueen.bluesky.followers import Followers
from redqueen.bluesky.network import Account, Network
from redqueen.bluesky.outside import FORMAT, FileMemory
from redqueen.bluesky.records import Story
from redqueen.bluesky.roster import Drawn
from redqueen.bluesky.sample import Limits, Sample
from redqueen.bluesky.sent import Sent
from tests.bluesky.stand_in import INVALID
from tests.bluesky.world import HOUR, now

MISSING = 404, {"error": "NotFound"}


@pytest.fixture
def alice(world):
    return world.account("alice")


@pytest.fixture
def load(alice, network, listener):
    """Each call refreshes the same sample. It returns who fills each feed."""
    samples = {}

    async def load(followers=300, follows=2000, network=network):
        limits = Limits(followers, follows)
        fresh = Sample(Account(alice, "alice.test"), Followers(network), network, limits)
        sample = samples.setdefault(network, fresh)
        sample.limits = limits
        await sample.refresh(listener)
        sample.check()
        listener.note(sample.summary())
        return {did: sample.followers.authors(did) for did in sample.members}

    return load


def feeds_of(world, followers):
    return {did: {did, *world.follows[did].values()} for did in followers}


@pytest.mark.parametrize("missing", [None, "document", "listRecords", "getProfiles"])
async def test_short_and_empty_pages_and_missing_helpers(world, api, alice, load, missing):
    fans = world.accounts("fan", 5, alice, *world.accounts("author", 7))
    api.page_size, api.empty_pages = 3, True
    api.intercept = lambda method, query: MISSING if method == missing else None
    assert await load() == feeds_of(world, fans)
    assert bool(api.calls("getFollows")) == (missing in ("document", "listRecords"))


async def test_a_list_shorter_than_the_count_ends_with_its_cursor(
    world, api, alice, load, listener
):
    fans = world.accounts("fan", 6, alice)
    world.inactive.update(fans[2:4])
    api.page_size = 2
    assert await load() == feeds_of(world, fans[:2] + fans[4:])
    assert len(api.calls("getFollowers")) == 3
    assert listener.notes == ["Using 4 of 4 followers."]


@pytest.mark.parametrize(
    ("cursors", "requests"),
    [(["same"], 2), (["a", "b", "c"], 4), (map(str, itertools.count()), 101)],
    ids=["repeated", "in a circle", "ever new"],
)
async def test_paging_that_leads_nowhere_stops(world, api, alice, load, cursors, requests):
    fan, cursors = world.account("fan", alice), itertools.cycle(cursors)
    api.intercept = lambda method, query: (
        method == "getFollowers" and (200, {"followers": [{"did": fan}], "cursor": next(cursors)})
    )
    assert list(await load()) == [fan]
    assert len(api.calls("getFollowers")) == requests


async def test_a_bad_item_fails_alone(world, api, alice, load):
    good, ancient = world.accounts("fan", 2, alice)
    items = [{"did": 7}, None, {"did": "no did"}, {"did": good, "displayName": "cut \ud83d"}]
    items.append({"did": ancient, "createdAt": "0001-01-01T00:00:00Z", "handle": None})
    api.intercept = lambda method, query: method == "getFollowers" and (200, {"followers": items})
    assert set(await load()) == {good, ancient}


@pytest.mark.parametrize("with_counts", [True, False])
async def test_who_is_left_out_and_why(world, api, alice, load, listener, with_counts):
    authors = world.accounts("author", 30)
    at_the_limit = world.account("fan", alice, *authors[:4])
    greedy = world.account("greedy", alice, *authors)
    gone, broken = world.account("gone", alice), world.account("broken", alice)
    answers = {gone: INVALID, broken: (200, {"unexpected": 1})}

    def intercept(method, query):
        if method == "getProfiles" and not with_counts:
            return 200, {"profiles": [{"did": did} for did in query["actors"]]}
        return answers.get(query.get("repo") or query.get("actor"))

    api.page_size, api.intercept = 4, intercept
    assert list(await load(follows=5)) == [at_the_limit]
    (summary,) = listener.notes
    assert "Using 1 of 4 followers" in summary
    for reason in ("1 following more than 5", "1 deactivated", "1 that could not be read"):
        assert reason in summary
    pages = [query for query in api.calls("listRecords") if query["repo"] == greedy]
    assert len(pages) == (0 if with_counts else 2)
    assert set(await load(follows=31)) == {at_the_limit, greedy}
    assert list(await load(follows=5)) == [at_the_limit]


async def test_the_sample_is_full_stable_and_costs_no_more_than_its_size(
    world, api, alice, load, listener
):
    fans = world.accounts("fan", 120, alice)
    world.accounts("greedy", 40, alice, *fans[:3])
    first = await load(followers=10, follows=2)
    assert len(first) == len(api.calls("listRecords")) == 10
    assert set(first) <= set(fans)
    assert listener.heard("Using 10 of 160 followers")
    assert await load(followers=10, follows=2) == first
    assert set(await load(followers=4, follows=2)) < set(first) < set(await load(12, 2))


def test_the_draw_favours_no_part_of_the_list():
    followers = [f"did:plc:{number:04d}" for number in range(200)]
    drawn = [0] * 10
    for account in range(100):
        lowest = Drawn(f"did:plc:account{account}", room=20)
        for did in followers:
            lowest.add(did)
        assert (lowest.dids, lowest.total) == (sorted(followers, key=lowest.draw)[:20], 200)
        for did in lowest.dids:
            drawn[followers.index(did) // 20] += 1
    assert chisquare(drawn).pvalue > 0.01


async def test_a_follower_of_two_accounts_is_read_once_and_dropped_with_the_last(
    world, api, alice, network, listener
):
    bob, author = world.account("bob"), world.account("author")
    fans, followers = world.accounts("fan", 9, alice, bob, author), Followers(network)
    samples = [Sample(Account(did, did), followers, network, Limits(9, 9)) for did in (alice, bob)]
    await asyncio.gather(*(sample.refresh(listener) for sample in samples))
    assert [sample.members for sample in samples] == [set(fans)] * 2
    assert len(api.calls("listRecords")) == len(api.calls("document")) == 9
    await samples[0].close()
    assert set(followers.feeds.readers(author)) == set(fans)
    await samples[1].close()
    assert (list(followers.feeds.readers(author)), followers.known) == ([], {})


async def test_a_day_later_everything_is_read_again(world, alice, load, monkeypatch):
    stays, leaves = world.accounts("fan", 2, alice)
    await load()
    world.unfollow(leaves, alice)
    world.follow(stays, world.account("author"))
    monkeypatch.setattr("redqueen.bluesky.sample.now", lambda: now() + 25 * HOUR)
    monkeypatch.setattr("redqueen.bluesky.followers.now", lambda: now() + 25 * HOUR)
    assert await load() == feeds_of(world, [stays])


@pytest.mark.parametrize("signal", ["Retry-After", "RateLimit-Reset", "nothing", "none left"])
async def test_rate_limits_are_obeyed(world, api, alice, load, signal):
    fans = world.accounts("fan", 2, alice)
    opens_at, early = [], []

    def limit(method, query):
        if opens_at:
            early.extend([method] * (time.time() < opens_at[0]))
        elif method == "getFollowers":
            opens_at.append(time.time() + 0.3)
            reset = {"RateLimit-Reset": opens_at[0], "RateLimit-Remaining": 0}
            if signal == "none left":
                return *api.serve(method, query), reset
            headers = {"Retry-After": {"Retry-After": 0.3}, "RateLimit-Reset": reset}
            return 429, {"error": "RateLimitExceeded"}, headers.get(signal, {})
        return None

    api.intercept = limit
    assert await load() == feeds_of(world, fans)
    assert early == []


async def test_a_passing_error_is_retried(world, api, alice, load):
    fan, errors = world.account("fan", alice), [(502, b"<html>"), (200, b'{"follow')]
    api.intercept = lambda method, query: method == "getFollowers" and errors and errors.pop()
    assert list(await load()) == [fan]


async def test_the_api_stands_in_for_a_home_server_that_is_away(
    world, api, alice, load, closed_port
):
    fans = world.accounts("fan", 9, alice)
    api.pds_url = f"http://127.0.0.1:{closed_port}"
    assert await load() == feeds_of(world, fans)


@pytest.mark.parametrize("fault", [UnicodeError("bad label"), ssl.SSLError("bad record")])
async def test_the_api_stands_in_for_a_home_server_whose_faults_httpx_lets_through(
    world, api, alice, load, monkeypatch, fault
):
    fans, send = world.accounts("fan", 2, alice), httpx.AsyncClient.send

    async def failing(self, request, **options):
        if request.url.path.endswith("listRecords"):
            raise fault
        return await send(self, request, **options)

    monkeypatch.setattr(httpx.AsyncClient, "send", failing)
    assert await load() == feeds_of(world, fans)


async def test_a_home_server_that_lists_no_follows_is_not_believed(world, api, alice, load):
    fans = world.accounts("fan", 2, alice, world.account("author"))
    api.intercept = lambda method, query: method == "listRecords" and (200, {"records": []})
    assert await load() == feeds_of(world, fans)


async def test_another_api_does_not_bring_the_public_directory(world, api, alice, load, listener):
    fan = world.account("fan", alice)
    async with Network(api.url, None, listener) as network:
        assert network._directory is None
        assert list(await load(network=network)) == [fan]
        assert network.requests == len(api.requests)


async def test_a_limit_that_never_lifts_is_an_error(api, load, monkeypatch):
    api.intercept = lambda method, query: (429, {}, {"Retry-After": 0.001})
    monkeypatch.setattr("redqueen.bluesky.xrpc._MOST_RATE_LIMITS", 2)
    with pytest.raises(Unreachable, match="too many requests"):
        await load()


async def test_no_followers_now_is_not_remembered(world, alice, load):
    with pytest.raises(ConnectorError, match="has no followers"):
        await load()
    fan = world.account("fan", alice)
    assert list(await load()) == [fan]


def test_state_of_a_newer_format_is_refused(tmp_path):
    with closing(sqlite3.connect(tmp_path / "state")) as database:
        database.execute(f"PRAGMA user_version = {FORMAT + 1}")
    with pytest.raises(ConnectorError, match="newer RedQueen"):
        FileMemory(tmp_path / "state")


def test_a_damaged_state_file_is_named(tmp_path):
    (tmp_path / "damaged").write_text("no database " * 100)
    with pytest.raises(ConnectorError, match="damaged: file is not a database"):
        FileMemory(tmp_path / "damaged")


async def test_sent_stories_are_remembered_for_as_long_as_they_can_come_again(tmp_path):
    start = now()
    old, recent = (Story(f"{h}", "a", start - h * HOUR, start - h * HOUR) for h in (51, 47))
    ahead = Story("ahead", "a", start, start, ahead=9 * HOUR)
    ahead_again = Story("ahead", "a", start + 3 * HOUR, start + 3 * HOUR, ahead=6 * HOUR)
    with closing(FileMemory(tmp_path / "state")) as memory:
        sent = Sent(memory, [])
        assert await sent.unsent([old, recent, recent, ahead]) == [old, recent, ahead]
        sent.mark([old, recent, ahead])
        await memory.write(sent.take_changes(start))
        assert await Sent(memory, await memory.names()).unsent([old, recent, ahead_again]) == [old]
