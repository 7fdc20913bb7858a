"""Run the scheduler over stories, and note each forecast beside what then happened."""

import math
from typing import NamedTuple

import numpy as np

from redqueen.core.forecast import expected_post
from redqueen.core.scheduler import Clock, Scheduler
from redqueen.core.settings import Settings
from redqueen.core.traffic import Traffic


class Trial(NamedTuple):
    asked_at: float
    at: float
    earliest: float
    latest: float
    next_post_at: float
    alert_at: float

    @property
    def is_in_range(self):
        return self.earliest <= self.alert_at <= self.latest


class Run:
    """Every alert is taken as a post, and a forecast is asked for `ask_after` seconds later."""

    def __init__(self, times, gains, ask_after=math.inf, seed=0, profile="", **settings):
        self._times, self._gains, self._profile = times, gains, profile
        self._ask_after, self._ask_at, self._asked = ask_after, math.inf, None
        self._played = self._observed = 0
        self._traffic = Traffic()
        clock = Clock(at=float(times[0]), mass={profile: 1.0})
        rules = Settings.model_validate(settings).rules()
        self.scheduler = Scheduler(rules, clock, np.random.default_rng(seed).standard_exponential)
        self.trials, self.alerts = [], []

    def forecast(self, now):
        part = slice(self._observed, self._played)
        self._traffic.observe(self._times[part], self._gains[part])
        self._observed = self._played
        return expected_post(self.scheduler, self._traffic, now)

    def until(self, end):
        part = slice(self._played, self._times.searchsorted(end, "right"))
        for at, gain in zip(self._times[part].tolist(), self._gains[part].tolist(), strict=True):
            self._wait(at)
            self.scheduler.stories(at, {self._profile: gain})
            self._played += 1
        self._wait(min(end, self._times[-1]))
        return self

    def _wait(self, end):
        scheduler = self.scheduler
        while True:
            due = scheduler.due(scheduler.clock.at).at if scheduler.clock.rings_at < end else end
            if (now := min(due, scheduler.review_at(), self._ask_at)) >= end:
                return
            if now == self._ask_at:
                forecast = self.forecast(now) or (math.inf,) * 3
                self._asked, self._ask_at = (now, *forecast, scheduler.due(now).at), math.inf
            elif now < due:
                scheduler.review(now)
            else:
                self.alerts.append(now)
                if self._asked:
                    self.trials.append(Trial(*self._asked, now))
                self._asked, self._ask_at = None, now + self._ask_after
                scheduler.alerted(now)
                scheduler.posted(now, now, charge=False)
