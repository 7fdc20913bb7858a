import copy
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import kstest, pearsonr

from redqueen.core.clocks import draws
from redqueen.core.rules import Rules
from redqueen.core.scheduler import Clock, Scheduler
from redqueen.core.significance import Profile

START = 1_800_000_000.0
PROFILES = {
    "day": Profile.from_values([0] * 8 + [4] * 8 + [0.25] * 8, "Asia/Kolkata"),
    "night": Profile.from_values([9] * 6 + [0] * 18),
}


@pytest.mark.parametrize("seeds", [(0, 1), (2**64 - 1, 2**63), (12345, 12345 + 2**32)])
def test_draws_are_exponential_and_independent_along_seeds_and_counters(seeds):
    first, second = (draws(seed, np.arange(20_000)) for seed in seeds)
    across = draws(np.arange(20_000), seeds[0])
    for sample in (first, second, across):
        assert kstest(sample, "expon").pvalue > 0.001
        assert pearsonr(sample[1:], sample[:-1]).pvalue > 0.001
    assert pearsonr(first, second).pvalue > 0.001
    assert draws(seeds[0], 77)[0] == first[77]


@settings(max_examples=300)
@given(
    st.sampled_from(["redqueen", "steady"]),
    st.sampled_from([{"q": 1e4}, {"q": 1e9}, {"q": 1e13}, {"posts_per_day": 5}]),
    st.sampled_from([{}, PROFILES]),
    st.sampled_from([1, 60, 600]),
    st.lists(st.integers(1, 25), min_size=1, max_size=3),
    st.integers(0, 2**32),
)
def test_arrivals_in_arrays_equal_stories_one_by_one(policy, price, profiles, gap, sizes, seed):
    random, names = np.random.default_rng(seed), ["", *profiles]
    rules = Rules(policy=policy, profiles=profiles, **price)
    clock = Clock(START + random.uniform(0, 86_400), mass=dict.fromkeys(names, 2.0))
    sample = 1.0
    plain, fast = (Scheduler(rules, copy.deepcopy(clock), lambda: sample) for _ in range(2))
    for size in sizes:
        times = plain.clock.at + random.exponential(gap, size).cumsum()
        gains = {name: random.choice([0, 0, 1, 2.5], size) for name in names}
        samples = random.standard_exponential(size)
        for index, sample in enumerate(samples):  # noqa: B007 (the schedulers draw it)
            plain.stories(times[index], {name: gain[index] for name, gain in gains.items()})
        fast.arrivals(times, gains, samples)

        assert fast.clock.rings_at == pytest.approx(plain.clock.rings_at, abs=1e-3)
        assert fast.clock.pressure == pytest.approx(plain.clock.pressure)
        assert fast.clock.root_price == pytest.approx(plain.clock.root_price)
        if plain.clock.rings_at < math.inf:
            assert fast.clock.remaining == pytest.approx(plain.clock.remaining, 1e-5, 1e-5)
        for name in ("traffic", "last_minutes", "last_hours", "exposure", "silence"):
            expected = getattr(plain.clock.ledger, name)
            assert getattr(fast.clock.ledger, name) == pytest.approx(expected, 0.02, 1e-9)


@pytest.mark.parametrize("policy", ["redqueen", "steady"])
def test_a_budget_reviews_its_price_before_a_ring_and_a_read_foresees_that(policy):
    rule = Scheduler(Rules(policy=policy, posts_per_day=4), Clock(START), lambda: 1.0)
    rule.stories(START, {"": 1.0})
    rule.stories(START + 1, {"": 1000.0})  # at the first story's price, this rings in a minute
    assert rule.review_at() < rule.due().at < START + 60

    foreseen = Scheduler(rule.rules, copy.deepcopy(rule.clock), lambda: 1.0)
    foreseen.take_higher_price(START + 2)
    rule.review(rule.review_at())
    assert rule.due().at > START + 3600
    assert foreseen.due().at - START == pytest.approx(rule.due().at - START, rel=0.02)
