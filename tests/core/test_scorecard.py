import tracemalloc

import numpy as np
import pytest

from redqueen.core.position import best_posts, position
from redqueen.core.scorecard import MOST_POSTS, Positions, Scorecard, Scorer
from redqueen.core.zones import DAY, HOUR, WEEK

END = 1_800_000_000.0
START = END - WEEK


def score(dates, posts, reach=None, first_ever=np.inf, parts=1):
    dates = np.array(dates, float)
    reach = np.ones(len(dates)) if reach is None else reach
    scorer = Scorer(np.array(posts, float), START, END)
    for part in np.array_split(np.arange(len(dates)), parts):
        scorer.add(dates[part], reach[part])
    return scorer.result(first_ever)


def test_a_case_worked_by_hand():
    """Stories 10, 9 and 2 hours ago. The post was 4 hours ago; evenly, 5; at best, 9."""
    card = score(END - HOUR * np.array([9, 2, 10]), [END - 4 * HOUR])
    assert card[:4] == (END - 10 * HOUR, END, 1, 3)
    assert card.position == pytest.approx((1.3, 1.1, 0.3))


@pytest.mark.parametrize(("posts", "in_order"), [(21, True), (300, True), (300, False)])
def test_a_busy_bursty_feed_scores_within_two_percent_of_the_exact_figures(posts, in_order):
    rng = np.random.default_rng(posts)
    bursts = rng.uniform(START, END - HOUR, 1500)
    dates = np.sort(rng.choice(bursts, 50_000) + rng.exponential(60, 50_000))
    reach, own = rng.random(len(dates)) ** 3, np.sort(rng.uniform(START, END, posts))
    evenly = START + WEEK * np.arange(1, posts + 1) / (posts + 1)
    schedules = (own, evenly, best_posts(dates, reach, START, END, posts=posts))
    order = np.arange(len(dates)) if in_order else rng.permutation(len(dates))
    card = score(dates[order], own, reach[order], first_ever=0, parts=50)
    assert card[:4] == (START, END, posts, len(dates))
    exact = [position(dates, reach, each, START, END) for each in schedules]
    assert card.position == pytest.approx(exact, rel=0.02)


def test_memory_does_not_grow_with_the_stories():
    scorer, reach = Scorer(np.array([END - DAY]), START, END), np.ones(5_000)
    tracemalloc.start()
    for start in np.linspace(START, END - 600, 400):
        scorer.add(np.linspace(start, start + 600, len(reach)), reach)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert scorer.result().stories == 2_000_000
    assert peak < 4 * 2**20


def test_the_window_covers_only_the_time_in_which_the_feed_was_watched():
    dates = np.linspace(END - DAY, END, 50)
    card = score(dates, [END - 5 * DAY, END - DAY - 60, END - HOUR])
    assert (card.start, card.posts) == (END - DAY - 60, 2)
    assert score(dates, [END - 5 * DAY], first_ever=START - 1)[:3] == (START, END, 1)


def test_a_flood_of_posts_shortens_the_window():
    posts = np.linspace(START, END, 2 * MOST_POSTS)
    card = score(posts[::10] + 1, posts)
    assert card.posts == MOST_POSTS
    assert card.start == pytest.approx(END - WEEK / 2, abs=200)


def test_the_words():
    def words(seconds, posts, stories=900):
        return Scorecard(END - seconds, END, posts, stories, Positions(41.2, 57.9, 3.52)).summary()

    scores = "sat 41 stories down; evenly spaced it would have been 58, and at best 3.5."
    assert words(WEEK, 21) == f"This week your latest post {scores}"
    assert words(DAY, 3).startswith("In the last day your")
    assert words(300, 10).startswith("In the last 5 minutes your")
    assert "too little history for a scorecard: 1 post and 900 stories" in words(WEEK, 1)
    assert "too little history" in words(3 * HOUR, 4)
    assert "too little history" in words(WEEK, 21, stories=5)
    empty = score([START - 1], [END - 1])
    assert (empty.position, empty.has_enough_history) == (None, False)
    assert "too little history" in empty.summary()
