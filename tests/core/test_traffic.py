import numpy as np
import pytest

from redqueen.core.traffic import HOURS_KEPT, SPANS, Traffic
from redqueen.core.zones import DAY, HOUR

NOW = 1_800_000_000.0


@pytest.mark.parametrize("span", [30, DAY, 40 * DAY])
def test_sums_are_those_of_the_stories_however_they_are_split(span):
    rng = np.random.default_rng(int(span))
    dates, gains = NOW - span * rng.random(400), rng.random(400) * (rng.random(400) < 0.9)
    counted = dates[gains > 0]
    newest = counted.max()
    hours = [gains[dates // HOUR == newest // HOUR - age].sum() for age in range(HOURS_KEPT)]
    recent = [gains[gains > 0] @ np.exp((counted - newest) / each) for each in SPANS]
    for order, parts in ((np.argsort(dates), 400), (np.arange(400), 7), (np.arange(400), 1)):
        traffic = Traffic()
        for part in np.array_split(order, parts):
            traffic.observe(dates[part], gains[part])
        assert (traffic.first, traffic.newest) == (counted.min(), newest)
        assert np.frombuffer(traffic.hours) == pytest.approx(np.trim_zeros(hours, "b"))
        assert traffic.recent == pytest.approx(recent)
