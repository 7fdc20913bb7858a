"""The best schedules in hindsight, by position and by the paper's loss."""

import math

import numpy as np

from redqueen.backtest.arrays import Floats
from redqueen.backtest.errors import InputError
from redqueen.backtest.feed import Feed
from redqueen.backtest.policies.quadratic import QuadraticProgramme
from redqueen.backtest.scores import score
from redqueen.core.position import Plan, best_of_size, best_posts


def position_oracle(feed: Feed, *, posts: int | None = None, price: float | None = None) -> Floats:
    """The post times with the lowest position: at most `posts` of them, or each at a `price`.

    The price is in units of the integral of the mean rank: ranks times seconds.
    """
    _check_one(posts, price, "price")
    return best_posts(feed.times, feed.reach, feed.start, feed.end, posts=posts, price=price or 0.0)


def quadratic_oracle(feed: Feed, *, posts: int | None = None, q: float | None = None) -> Floats:
    """The paper's Algorithm 2: the post times with the lowest `Scores.loss(q)`.

    With `posts` in place of `q`, the lowest `quadratic_loss` that at most so many posts allow.
    """
    _check_one(posts, q, "q")
    programme = QuadraticProgramme(feed)

    def solve(price: float) -> Plan:
        return Plan(*programme.solve(price))

    if posts is None:
        return solve((q or 0.0) / 2).times
    never = Plan(feed.times[:0], score(feed, []).quadratic_loss)
    near = score(feed, position_oracle(feed, posts=posts)).quadratic_loss
    always = Plan(np.unique(feed.times), 0.0)
    return best_of_size(solve, posts, never, always, 2 * near / (posts + 1), power=3)


def _check_one(posts: int | None, price: float | None, name: str) -> None:
    if (posts is None) == (price is None):
        raise InputError(f"give either posts or {name}")
    if not 0 <= (posts or price or 0) < math.inf:
        raise InputError(f"{name if posts is None else 'posts'} must be finite and at least 0")
