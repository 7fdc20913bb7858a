"""The service's limits, and whether a schedule keeps to them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import ValidationError

from redqueen.backtest.arrays import Floats
from redqueen.backtest.errors import InputError
from redqueen.backtest.hours import week_minutes
from redqueen.core.rules import Rules
from redqueen.core.settings import Settings, describe_error
from redqueen.core.zones import DAY


@dataclass(frozen=True, kw_only=True)
class Limits:
    """The service's guardrails, in the shape of its settings. None applies by default."""

    timezone: str = "UTC"
    quiet_hours: Sequence[Mapping[str, Any]] = ()
    min_gap: float = 0.0
    max_per_day: int | None = None

    @property
    def bind(self) -> bool:
        return bool(self.quiet_hours or self.min_gap or self.max_per_day)

    def settings(self) -> dict[str, Any]:
        return vars(self) | {"quiet_hours": [dict(window) for window in self.quiet_hours]}

    def rules(self, **others: object) -> Rules:
        """With these other settings, checked as the service does."""
        try:
            settings = vars(self) | {"quiet_hours": list(self.quiet_hours)} | others
            return Settings.model_validate(settings).rules()
        except ValidationError as error:
            raise InputError(describe_error(error)) from error

    def is_quiet(self, times: Floats) -> NDArray[np.bool_]:
        """For each of these sorted times."""
        if not self.quiet_hours:
            return np.zeros(len(times), dtype=bool)
        quiet = np.frombuffer(self.rules().quiet.quiet_minutes, dtype=bool)
        return quiet[week_minutes(times, self.timezone)]

    def broken_by(self, runs: Sequence[Floats]) -> tuple[str, ...]:
        """The names of the limits that any of these sorted schedules breaks."""
        most = self.max_per_day
        is_broken = {
            "quiet_hours": self.is_quiet(np.sort(np.concatenate(runs))).any(),
            "min_gap": any((np.diff(times) < self.min_gap).any() for times in runs),
            "max_per_day": most and any((t[most:] - t[:-most] < DAY).any() for t in runs),
        }
        return tuple(name for name, broken in is_broken.items() if broken)
