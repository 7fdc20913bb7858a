"""A budget in posts a day sets the price q online, with no look-ahead."""

import math
from dataclasses import dataclass

from redqueen.core.limits import QuietHours
from redqueen.core.zones import DAY, WEEK

# With pressure growing at L a second, sqrt(q) = c * L / n^2 gives n posts a second.
_PACE_CONSTANT = {"redqueen": 2 / math.pi, "steady": 0.5}


@dataclass
class Ledger:
    """What the controller remembers. It is stored: a new field needs a default."""

    traffic: float = 0.0  # pressure gained, fading over a week
    exposure: float = 0.0  # seconds watched since the first story, fading alike
    surplus: float = 0.0  # posts made minus posts owed


class Budget:
    def __init__(self, posts_per_day: float, policy: str, quiet: QuietHours) -> None:
        self.gap = DAY / posts_per_day
        self.review_interval = max(self.gap / 4, 0.05)
        self._cap = max(7 * posts_per_day, 4)
        self._scale = _PACE_CONSTANT[policy] * (self.gap * quiet.open_share) ** 2

    def elapse(self, ledger: Ledger, now: float, seconds: float) -> None:
        """Let the `seconds` up to `now` pass. Paused time is never passed in."""
        if not ledger.traffic:
            return
        # A longer silence is an outage: it neither fades the traffic nor runs up a debt.
        seconds = min(seconds, max(DAY, self.gap))
        kept = math.exp(-seconds / WEEK)
        ledger.traffic *= kept
        ledger.exposure = ledger.exposure * kept - WEEK * math.expm1(-seconds / WEEK)
        ledger.surplus = max(ledger.surplus - seconds / self.gap, -self._cap)

    def observe(self, ledger: Ledger, now: float, gain: float) -> None:
        ledger.traffic += gain

    def spend(self, ledger: Ledger) -> None:
        ledger.surplus = min(ledger.surplus + 1, self._cap)

    def root_price(self, ledger: Ledger, now: float) -> float:
        """sqrt(q), in the unit of the gains observed; 0 before the first story."""
        # The first stories say little about the rate, so they are spread over half a gap.
        growth = ledger.traffic / max(ledger.exposure, min(self.gap, WEEK) / 2)
        return self._scale * growth * math.exp(2 * (ledger.surplus + 0.5) / self._cap)
