"""The best schedules in hindsight.

The best posts come right after stories, and the cost of the stretch between two posts satisfies
the quadrangle inequality. So the lowest cost is convex in the number of posts, and a search over
the price of a post finds the best schedule of any size.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from redqueen.backtest.arrays import Floats
from redqueen.backtest.errors import InputError
from redqueen.backtest.feed import Feed
from redqueen.backtest.policies.quadratic import QuadraticProgramme
from redqueen.backtest.scores import position, score

_GUESSES = 8  # at the price; then, or once the counts are close, chords make sure of an end


class _Plan(NamedTuple):
    times: Floats
    cost: float  # without the price of its posts


def position_oracle(feed: Feed, *, posts: int | None = None, price: float | None = None) -> Floats:
    """The post times with the lowest position: at most `posts` of them, or each at a `price`.

    The price is in units of the integral of the mean rank: ranks times seconds.
    """
    _check_one(posts, price, "price")
    times, story_of = np.unique(feed.times, return_inverse=True)
    arrived = np.cumsum(np.bincount(story_of, feed.reach))
    times = times[times < feed.end]
    levels, left = arrived[: len(times)].tolist(), (feed.end - times).tolist()

    def plan(schedule: Floats) -> _Plan:
        return _Plan(schedule, position(feed, schedule) * (feed.end - feed.start))

    def solve(price: float) -> _Plan:
        return plan(times[_lowest_position(levels, left, price)])

    if posts is None:
        return solve(price or 0.0).times
    never = plan(times[:0])
    return _best_of_size(solve, posts, never, plan(times), never.cost / (posts + 1) ** 2, power=2)


def quadratic_oracle(feed: Feed, *, posts: int | None = None, q: float | None = None) -> Floats:
    """The paper's Algorithm 2: the post times with the lowest `Scores.loss(q)`.

    With `posts` in place of `q`, the lowest `quadratic_loss` that at most so many posts allow.
    """
    _check_one(posts, q, "q")
    programme = QuadraticProgramme(feed)

    def solve(price: float) -> _Plan:
        return _Plan(*programme.solve(price))

    if posts is None:
        return solve((q or 0.0) / 2).times
    never = _Plan(feed.times[:0], score(feed, []).quadratic_loss)
    near = score(feed, position_oracle(feed, posts=posts)).quadratic_loss
    always = _Plan(np.unique(feed.times), 0.0)
    return _best_of_size(solve, posts, never, always, 2 * near / (posts + 1), power=3)


def _check_one(posts: int | None, price: float | None, name: str) -> None:
    if (posts is None) == (price is None):
        raise InputError(f"give either posts or {name}")
    if not 0 <= (posts or price or 0) < math.inf:
        raise InputError(f"{name if posts is None else 'posts'} must be finite and at least 0")


def _lowest_position(levels: list[float], left: list[float], price: float) -> list[int]:
    """The convex-hull trick, in O(stories).

    A post at j after one at i saves (levels[j] - levels[i]) * left[j] of the integral, which is
    a line in left[j] for each i. Slopes and queries are both monotone.
    """
    slopes, heights, owners = [0.0], [0.0], [-1]
    previous = []
    head, best, last = 0, 0.0, -1
    for story, (level, x) in enumerate(zip(levels, left, strict=True)):
        top = len(slopes) - 1
        while head < top and heights[head + 1] - heights[head] >= x * (
            slopes[head + 1] - slopes[head]
        ):
            head += 1
        saved = heights[head] + (level - slopes[head]) * x - price
        previous.append(owners[head])
        if saved > best:
            best, last = saved, story
        while top > head and (saved - heights[top]) * (slopes[top] - slopes[top - 1]) >= (
            heights[top] - heights[top - 1]
        ) * (level - slopes[top]):
            del slopes[top], heights[top], owners[top]
            top -= 1
        slopes.append(level)
        heights.append(saved)
        owners.append(story)
    chosen = []
    while last >= 0:
        chosen.append(last)
        last = previous[last]
    return chosen[::-1]


def _best_of_size(
    solve: Callable[[float], _Plan], size: int, few: _Plan, many: _Plan, guess: float, power: int
) -> Floats:
    """Narrow two best plans, of fewer and of more posts. The price goes as size^-power."""
    if size >= len(many.times):
        return many.times
    cheap, dear, guesses, boldness = 0.0, math.inf, _GUESSES, 1
    while len(few.times) < size and few.cost > many.cost:
        spread = len(many.times) - len(few.times)
        is_guess = guesses > 0 and spread > 4 + size / 40 and cheap < guess < dear
        price = guess if is_guess else (few.cost - many.cost) / spread
        plan = solve(price)
        if not is_guess and not len(few.times) < len(plan.times) < len(many.times):
            return _splice(few.times, many.times, size)  # both are best at this price
        if len(plan.times) in (len(few.times), len(many.times)):
            boldness *= 4  # many counts may share one price, with a wide step on either side
        if len(plan.times) <= size:
            few, dear = plan, price
        else:
            many, cheap = plan, price
        guess = price * ((len(plan.times) + 1) / (size + 1)) ** min(power * boldness, 50)
        guesses -= 1
    return few.times


def _splice(few: Floats, many: Floats, size: int) -> Floats:
    """Cross over where a stretch of `many` lies inside one of `few`: the result is as good."""
    extra = size - len(few)
    cut = int(np.argmax(many[extra : size + 1] <= np.r_[few, np.inf]))
    return np.concatenate([many[: cut + extra], few[cut:]])
