from dataclasses import asdict

import numpy as np
import pytest

from redqueen.backtest import Feed, InputError, Posts, Significance, mean_rank, score
from tests.backtest.feeds import DAY, MONDAY, World

FOLLOWS = {"f": ["me", "a"], "g": ["me", "a", "b", "b"], "stranger": ["c"]}
ROWS = [(0, "c"), (2, "a"), (2, "a"), (4, "b"), (4, "me"), (6, "b"), (10, "c")]


def test_a_feed_worked_out_by_hand():
    feed = Feed.build(Posts.from_rows(ROWS), FOLLOWS, "me")
    assert (feed.followers, len(feed.times), feed.start, feed.end) == (2, 4, 0, 10)
    scores = score(feed, feed.own_posts, top_k=2)
    # Both are at rank 2 from 2 to 4. The post at 4 covers b's at 4; g is at 1 from 6.
    assert scores.position == pytest.approx((4 + 4 + 4) / 20)
    assert scores.time_at_top == pytest.approx((8 + 4) / 20)
    assert scores.time_in_top_k == pytest.approx(16 / 20)
    assert scores.loss(q=3) == pytest.approx((8 + 8 + 4 + 1 + 3) / 2)


@pytest.mark.parametrize("seed", range(24))
def test_scores_match_a_walk_through_time(seed):
    # New York's clocks go back in this window.
    world = World(seed, stories=seed, start=MONDAY + 26 * DAY)
    rng = np.random.default_rng(seed)
    choices = [world.start, world.end, *world.feed.times, *rng.uniform(world.start, world.end, 5)]
    posts = rng.choice(choices, seed % 7).tolist()
    assert asdict(score(world.feed, posts, top_k=3)) == pytest.approx(
        world.scores(posts, 3), abs=1e-6
    )
    assert mean_rank(world.feed, posts, choices) == pytest.approx(
        [world.ranks(posts, at).mean() for at in choices]
    )


def test_part_of_a_window_starts_at_rank_zero():
    feed = Feed.build(Posts.from_rows(ROWS), FOLLOWS, "me").between(5, 9)
    assert (len(feed.own_posts), score(feed, []).position) == (0, pytest.approx(0.5 * 3 / 4))


@pytest.mark.parametrize(
    ("account", "options", "message"),
    [
        ("ME", {}, "'ME' is unknown; did you mean 'me'"),
        ("f", {}, "'f' has no followers"),
        ("me", {"start": 4, "end": 4}, "span no time"),
        ("me", {"significance": Significance(weights={"f": -1})}, "significance of 'f'"),
        ("me", {"significance": Significance(profile_of={"f": "eu"})}, "'eu', which is not given"),
        ("me", {"significance": Significance(profiles={"eu": {"values": [1]}})}, "24 values"),
    ],
)
def test_a_feed_that_cannot_be_built_says_why(account, options, message):
    with pytest.raises(InputError, match=message):
        Feed.build(Posts.from_rows(ROWS), FOLLOWS, account, **options)


@pytest.mark.parametrize("post", [-1, 11, np.nan])
def test_a_post_outside_the_window_is_refused(post):
    with pytest.raises(InputError, match="inside the feed's window"):
        score(Feed.build(Posts.from_rows(ROWS), FOLLOWS, "me"), [5, post])
