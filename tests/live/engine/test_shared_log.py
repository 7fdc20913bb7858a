"""The log is shared, but a broadcaster's counts and exports are its own."""

import json
import random
import uuid
from collections import Counter

import pytest

from tests.support import congress
from tests.support.api import path
from tests.support.shared import shared_path

PAST = 1_700_000_000
AUTHORS = list("abcdef")


def live_through(api, seed, neighbours):
    """All that `me` shows after each step, under names that no other run has."""
    draws, prefix, shown = random.Random(seed), uuid.uuid4().hex[:8], []
    me, feeds = prefix + "me", [prefix + feed for feed in "fgh"]
    authors = [prefix + author for author in AUTHORS]
    if neighbours:  # who track every author and feed, one of whom posts, before `me` exists
        for id_ in (prefix + "other", authors[0]):
            api.create(id_, dict.fromkeys(feeds, (*authors, me)))
    api.events(*({"author": author, "at": PAST + 500} for author in (*authors, me)))
    api.create(me, {})

    def export(name):
        text = api.get(path(me, "export") + f"/{name}.jsonl").text
        rows = [tuple(json.loads(row).values()) for row in text.splitlines()]
        return sorted((first, second.rpartition("-")[2]) for first, second in rows)

    for step in range(30):
        kind, at = draws.random(), PAST + 10 * step + draws.randrange(-60, 60)
        if kind < 0.3:
            api.follow(me, {draws.choice(feeds): draws.sample(authors, draws.randrange(3))})
        elif kind < 0.35:
            api.delete(path(me, "followers", draws.choice(feeds)))
        elif kind < 0.45:
            api.events({"author": me, "at": at} | draws.choice([{}, {"followers": feeds}]))
        else:
            places = [{"author": author} for author in authors] + [{"followers": feeds[:2]}]
            api.events(*(place | {"at": at} for place in draws.sample(places, 4)))
        state = api.state(me)
        seen = api.ranks(me), state["mean_rank"], state["intensity"], state["last_post_at"]
        exports = (export("posts"), export("follows")) if step % 5 == 4 else ()
        shown.append(json.dumps([*seen, *exports]).replace(prefix, ""))
    return shown


@pytest.mark.parametrize("seed", range(4))
def test_counts_and_exports_do_not_depend_on_who_else_is_there(embedded, seed):
    alone = live_through(embedded, seed, neighbours=False)
    assert live_through(embedded, seed, neighbours=True) == alone
    assert len(json.loads(alone[-1])[4]) > 10


def test_a_late_post_recounts_only_what_reached_the_broadcaster_then(embedded, name):
    author = f"{name}-a"
    embedded.create(f"{name}-other", {"g": [author]})
    embedded.create(name, {"f": []})
    for number, follows in enumerate(([], [author], [], [author])):
        embedded.follow(name, {"f": follows})
        embedded.story(name, 2**number, at=PAST + 10)
    assert embedded.posted(name, at=PAST)["mean_rank"] == 2 + 8


def test_a_post_that_names_feeds_is_no_story_for_its_author(embedded, name):
    feed, other = f"{name}-f", f"{name}-other"
    for id_ in (name, other):
        embedded.create(id_, {feed: []})
    embedded.events({"author": name, "followers": [feed]})
    assert (embedded.ranks(name), embedded.ranks(other)) == ({feed: 0}, {feed: 1})
    assert embedded.get(path(name, "export") + "/posts.jsonl").text.count("\n") == 1


def test_the_congress_stories_give_the_plain_ranks(start_api):
    """For the 25 smallest audiences. `make benchmarks ARGS=accounts` checks all 403."""
    folder, api = shared_path("data/congress-2020"), start_api()
    audiences, stories = congress.read_audiences(folder), congress.read_stories(folder)
    accounts = sorted(audiences, key=lambda account: len(audiences[account]))[:25]
    for account in accounts:
        api.create(account, audiences[account], posts_per_day=3)
    for first in range(0, len(stories), 1000):
        api.events(*({"author": author, "at": at} for at, author in stories[first : first + 1000]))
    totals = Counter()
    for account in accounts:
        ranks = api.ranks(account)
        assert ranks == congress.plain_ranks(account, audiences[account], stories)
        totals.update(ranks)
    assert totals.total() > 10_000
