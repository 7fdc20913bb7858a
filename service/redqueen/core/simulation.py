"""A simulated audience, for trying RedQueen out: who follows whom, and when the authors post."""

import math

import numpy as np

FOLLOWERS, AUTHORS = 200, 60
STORIES_PER_SECOND = 3.0
# (seconds, depth): the traffic swells and ebbs in waves, so that some moments are better to post.
_WAVES = ((17, 0.3), (47, 0.3))


class SimulatedAudience:
    """A function of its seed and the time alone, so any process can carry on for another."""

    def __init__(self, seed: int, prefix: str = "") -> None:
        self._seed, self._prefix = seed, prefix
        self._authors = [f"{prefix}author-{number}" for number in range(1, AUTHORS + 1)]

    def follows(self) -> dict[str, list[str]]:
        """The authors that each follower follows. A few are far more popular than the rest."""
        rng = np.random.default_rng(self._seed)
        popularity = 1 / np.arange(3, AUTHORS + 3)
        popularity /= popularity.sum()
        return {
            f"{self._prefix}follower-{number}": rng.choice(
                self._authors, rng.integers(2, 25), replace=False, p=popularity
            ).tolist()
            for number in range(1, FOLLOWERS + 1)
        }

    def stories_in(self, second: int) -> list[tuple[float, str]]:
        """The times and authors of the stories from `second` until the next, in order."""
        rng = np.random.default_rng([self._seed, second])
        swell = sum(depth * math.sin(math.tau * second / period) for period, depth in _WAVES)
        times = second + np.sort(rng.random(rng.poisson(STORIES_PER_SECOND * (1 + swell))))
        authors = rng.choice(self._authors, len(times))
        return list(zip(times.tolist(), authors.tolist(), strict=True))
