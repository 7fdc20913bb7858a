"""The default `feed_timeout`."""

import numpy as np

from redqueen.core.scheduler import Clock
from redqueen.core.zones import DAY, HOUR
from redqueen.live.engine.feed_watch import note_stories, usual_timeout
from redqueen.store.records import State
from tests.support.congress import read_audiences, read_stories
from tests.support.shared import shared_path

START = 1_800_000_000.0


def follow(times):
    """For each silence of over an hour: its length, and the timeout as it began."""
    state = State("epoch", Clock(times[0], mass={}), followed_since=times[0])
    found = []
    for spell in np.split(times, np.flatnonzero(np.diff(times) > HOUR) + 1):
        if state.last_story_at:
            found.append((spell[0] - state.last_story_at, usual_timeout(state)))
        note_stories(state, spell)
    return np.array(found).T


def test_no_congress_account_gets_a_notice_in_45_days():
    folder = shared_path("data/congress-2020")
    times, authors = map(np.array, zip(*read_stories(folder), strict=True))
    names, numbers = np.unique(authors, return_inverse=True)
    feeds = []
    for account, audience in read_audiences(folder).items():
        followed = list(set().union(*audience.values()) - {account})
        feeds.append(follow(times[np.isin(names, followed)[numbers]]))
    silences, timeouts = np.concatenate(feeds, axis=1)
    print(f"Median timeout {np.median(timeouts) / HOUR:.1f} hours", end="; ")
    print(f"the nearest silence took {max(silences / timeouts):.0%} of its timeout")
    assert len(feeds) == 403
    assert (silences < timeouts).all()
    assert np.median(timeouts) < 15 * HOUR


def test_a_feed_that_never_rests_gets_three_hours_once_a_day_of_it_is_known():
    for busy_for, timeout in ((DAY - HOUR, DAY), (DAY + HOUR, 3 * HOUR)):
        times = START + np.append(np.arange(0, busy_for, 60), 9 * DAY)
        assert follow(times)[1].tolist() == [timeout]


def test_one_long_outage_does_not_hide_the_next():
    two_days = START + np.arange(0, 2 * DAY, 60)
    silences, timeouts = follow(np.concatenate([two_days, two_days + 9 * DAY, [START + 12 * DAY]]))
    assert (silences > timeouts).tolist() == [True, True]
