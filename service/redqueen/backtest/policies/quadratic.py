"""The paper's Algorithm 2 for many followers, without its table of stories by stories.

The state is the story after which the last post came. A later post leaves every rank at most as
high, so once it is also as cheap, the earlier state can never win again and is dropped. Stories
are taken a block at a time, as matrix products, and memory holds only the states still alive.
"""

from typing import NamedTuple

import numpy as np

from redqueen.backtest.arrays import Floats, Ints, ranges, running
from redqueen.backtest.feed import Feed

_SMALLEST_BLOCK, _LARGEST_BLOCK = 96, 512


class _Block(NamedTuple):
    """Integrals from a block's first story to each of its later ones, and to the next block's."""

    counts: Floats  # by cohort, the block's stories so far, times sqrt(weight * size)
    exposure: Floats  # of each profile
    linear: Floats  # of profile * counts
    square: Floats  # of profile * counts^2, summed over the cohorts


class QuadraticProgramme:
    def __init__(self, feed: Feed) -> None:
        self._times = times = feed.times
        # Only the last of several stories at one time can be followed by a post.
        self._may_post = np.diff(times, append=np.inf) > 0
        self._terminal = _terminal_costs(feed)
        profiles, self._profile_of = np.unique(
            [cohort.profile for cohort in feed.cohorts], return_inverse=True
        )
        self._members = np.eye(len(profiles))[self._profile_of]
        bounds = np.r_[times, feed.end]
        self._widths = np.diff([feed.exposure(bounds, profile) for profile in profiles]).T
        cohorts, authors = feed.edges
        self._authors = feed.authors
        self._readers = cohorts[np.argsort(authors, kind="stable")]
        self._reader_counts = np.bincount(authors, minlength=feed.author_count)
        self._first_reader = np.cumsum(self._reader_counts) - self._reader_counts
        self._roots = np.sqrt([cohort.size * cohort.weight / 2 for cohort in feed.cohorts])

    def solve(self, price: float) -> tuple[Floats, float]:
        """The best post times at this price for a post, and their loss without it."""
        stories = len(self._times)
        previous = np.full(stories, -1)
        # The live states, oldest first: the story last posted after, cost so far, and ranks.
        posted, costs, ranks = np.array([-1]), np.zeros(1), np.zeros((1, len(self._roots)))
        start = 0
        while start < stories:
            size = min(max(len(posted), _SMALLEST_BLOCK), _LARGEST_BLOCK, stories - start)
            block = self._block(start, start + size)
            squares = (ranks * ranks) @ self._members

            # What is best at the block's end bounds which old states are best before it.
            at_end = costs + _onward(ranks, squares, block, slice(size, None))[:, 0]
            useful = int(at_end.argmin()) + 1
            table = _onward(ranks[:useful], squares[:useful], block, slice(size))
            table += costs[:useful, None]
            fresh = np.where(
                self._may_post[start : start + size], table.min(axis=0) + price, np.inf
            )
            previous[start : start + size] = posted[table.argmin(axis=0)]

            # A post inside the block is an old state whose ranks began below zero.
            debts = -block.counts
            debt_squares = (debts * debts) @ self._members
            unlived = (
                (debt_squares * block.exposure[:-1]).sum(axis=1)
                + 2 * np.einsum("ij,ij->i", debts, block.linear[:-1])
                + block.square[:-1]
            )
            to_end = _onward(debts, debt_squares, block, slice(size, None))[:, 0] - unlived
            if (fresh + to_end).min() < at_end[useful - 1]:
                within = _onward(debts, debt_squares, block, slice(size)) - unlived[:, None] + price
                _post_again(fresh, within, previous[start : start + size], start)

            costs = np.concatenate([at_end, fresh + to_end])
            alive = costs < np.minimum.accumulate(np.append(costs, np.inf)[::-1])[-2::-1]
            ranks = np.concatenate([ranks[alive[:-size]], debts[alive[-size:]]])
            ranks += block.counts[-1]
            posted = np.concatenate([posted, np.arange(start, start + size)])[alive]
            costs = costs[alive]
            start += size

        totals = costs + self._terminal[posted + 1]
        chosen, story = [], int(posted[totals.argmin()])
        while story >= 0:
            chosen.append(story)
            story = int(previous[story])
        return self._times[chosen[::-1]], float(totals.min()) - price * len(chosen)

    def _block(self, start: int, stop: int) -> _Block:
        authors = self._authors[start:stop]
        lengths = self._reader_counts[authors]
        # Column order, in which the sums down the stories are several times faster.
        counts = np.zeros((stop - start, len(self._roots)), order="F")
        readers = self._readers[ranges(self._first_reader[authors], lengths)]
        counts[np.repeat(np.arange(stop - start), lengths), readers] = self._roots[readers]
        np.cumsum(counts, axis=0, out=counts)
        widths = self._widths[start:stop]
        areas = counts * (widths if widths.shape[1] == 1 else widths.T[self._profile_of].T)
        square = running(np.einsum("ij,ij->i", areas, counts))
        return _Block(counts, running(widths), running(areas), square)


def _onward(ranks: Floats, squares: Floats, block: _Block, until: slice) -> Floats:
    """For each state and each story `until`, the integral of profile * (ranks + counts)^2."""
    table = ranks @ block.linear[until].T
    table *= 2
    table += squares @ block.exposure[until].T
    table += block.square[until]
    return table


def _post_again(costs: Floats, within: Floats, previous: Ints, start: int) -> None:
    """Let each post of a block follow an earlier post of the same block."""
    wins = np.triu(costs[:, None] + within < costs, 1).any(axis=0) & (costs < np.inf)
    if not wins.any():
        return
    for story in range(int(wins.argmax()), len(costs)):
        options = costs[:story] + within[:story, story]
        best = int(options.argmin())
        if options[best] < costs[story] < np.inf:
            costs[story], previous[story] = options[best], start + best


def _terminal_costs(feed: Feed) -> Floats:
    """Half the sum of the final ranks' squares, if the stories from each index on stand."""
    added = np.zeros(len(feed.times) + 1)
    for cohort, stories in feed.stories_by_cohort():
        added[stories] += cohort.size * (np.arange(len(stories), 0, -1) - 0.5)
    return np.cumsum(added[::-1])[::-1]
