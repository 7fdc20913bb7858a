from itertools import combinations

import numpy as np
import pytest

from redqueen.backtest import (
    InputError,
    position_oracle,
    quadratic_oracle,
    score,
    synthetic_feed,
)
from redqueen.backtest.policies import quadratic
from redqueen.backtest.scores import score_all
from tests.backtest.feeds import World


def every_schedule(feed):
    times = np.unique(feed.times)
    sizes = range(len(times) + 1)
    return score_all(feed, [np.array(c) for n in sizes for c in combinations(times, n)], 1)


@pytest.mark.parametrize("seed", range(30))
def test_both_oracles_equal_exhaustive_search(seed, monkeypatch):
    monkeypatch.setattr(quadratic, "_SMALLEST_BLOCK", [1, 3, 96][seed % 3])
    feed = World(seed, stories=min(seed, 10), weighted=seed % 4 > 0).feed
    everything, window = every_schedule(feed), feed.end - feed.start
    for posts in range(12):
        allowed = [each for each in everything if each.posts <= posts]
        for oracle, measure in (
            (position_oracle, "position"),
            (quadratic_oracle, "quadratic_loss"),
        ):
            found = score(feed, oracle(feed, posts=posts))
            best = min(getattr(each, measure) for each in allowed)
            assert found.posts <= posts
            assert getattr(found, measure) == pytest.approx(best, abs=1e-6)
    for price in (0, 0.5, 1e3, 3e4, 1e5, 1e6, 1e8):
        found = score(feed, quadratic_oracle(feed, q=price))
        best = min(each.loss(price) for each in everything)
        assert found.loss(price) == pytest.approx(best, abs=1e-6)
        found = score(feed, position_oracle(feed, price=price))
        best = min(each.position * window + price * each.posts for each in everything)
        assert found.position * window + price * found.posts == pytest.approx(best)


def algorithm_2(times, end, q):
    """The paper's table, for one follower."""
    widths = np.diff([*times, end])
    to_go = np.arange(len(times) + 1) ** 2 / 2
    for width in widths[::-1]:
        ranks = np.arange(1, len(to_go))
        to_go = np.minimum(q / 2 + to_go[0], width * ranks**2 / 2 + to_go[1:])
    return to_go[0]


@pytest.mark.parametrize("q", [0.01, 3, 300, 1e5, 1e8, 1e12])
def test_a_long_feed_matches_the_papers_table(q):
    times = np.random.default_rng(1).pareto(1.5, 1500).cumsum()
    feed = synthetic_feed([times], times[-1] + 1)
    assert score(feed, quadratic_oracle(feed, q=q)).loss(q) == pytest.approx(
        algorithm_2(times, feed.end, q), rel=1e-9, abs=1e-5
    )


@pytest.mark.parametrize("posts", [17, 23, 26, 41])
def test_every_size_is_reached_where_many_tie_at_one_price(posts):
    feed = synthetic_feed([np.arange(1.0, 60)], 60.0)
    length, longer = divmod(60, posts + 1)
    stretches = [length + 1] * longer + [length] * (posts + 1 - longer)
    found = score(feed, position_oracle(feed, posts=posts))
    assert found.posts == posts
    assert found.position == pytest.approx(sum(n * (n - 1) / 2 for n in stretches) / 60)
    assert len(quadratic_oracle(feed, posts=posts)) == posts


@pytest.mark.parametrize("arguments", [{}, {"posts": 1, "q": 1}, {"posts": -1}, {"q": np.inf}])
def test_one_usable_size_or_price_is_needed(arguments):
    with pytest.raises(InputError):
        quadratic_oracle(synthetic_feed([[1.0]], 2.0), **arguments)
