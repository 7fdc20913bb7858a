"""The position of a schedule of posts, and the schedule with the lowest.

Position is the time average of the followers' mean rank.

The best posts come right after stories, and the cost of the stretch between two posts satisfies
the quadrangle inequality. So the lowest cost is convex in the number of posts, and a search over
the price of a post finds the best schedule of any size.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

_GUESSES = 8  # at the price; then, or once the counts are close, chords make sure of an end


class Plan(NamedTuple):
    times: Floats
    cost: float  # without the price of its posts


def position(times: Floats, reach: Floats, posts: Floats, start: float, end: float) -> float:
    """The position from `start`, where ranks are 0, to `end`.

    The story at each of `times` adds its `reach` to the mean rank until the next post. Stories and
    posts are sorted and lie in the window. At equal times a post comes after the stories.
    """
    ends = np.append(posts, end)
    stories = np.diff(np.searchsorted(times, ends, side="right"), prepend=0)
    waits = np.repeat(ends, stories) - times
    return float(reach @ waits) / (end - start)


def best_posts(
    times: Floats,
    reach: Floats,
    start: float,
    end: float,
    *,
    posts: int | None = None,
    price: float = 0.0,
) -> Floats:
    """The post times with the lowest `position`: at most `posts` of them, or each at a `price`.

    The price is in units of the integral of the mean rank: ranks times seconds.
    """
    moments, moment_of = np.unique(times, return_inverse=True)
    arrived = np.cumsum(np.bincount(moment_of, reach))
    moments = moments[moments < end]
    levels, left = arrived[: len(moments)].tolist(), (end - moments).tolist()

    def plan(schedule: Floats) -> Plan:
        return Plan(schedule, position(times, reach, schedule, start, end) * (end - start))

    def solve(price: float) -> Plan:
        return plan(moments[_lowest_position(levels, left, price)])

    if posts is None:
        return solve(price).times
    never = plan(moments[:0])
    return best_of_size(solve, posts, never, plan(moments), never.cost / (posts + 1) ** 2, power=2)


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


def best_of_size(
    solve: Callable[[float], Plan], size: int, few: Plan, many: Plan, guess: float, power: int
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
