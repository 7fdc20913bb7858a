"""An alert's id is also the cursor that goes on after it."""

import re
from typing import NamedTuple, Self

from redqueen.store import alerts
from redqueen.store.partition import Partition
from redqueen.store.records import Alert, State

_SHAPE = re.compile(r"([0-9a-f]{8})-([0-9]{1,18})(?:-([0-9a-f]{1,15}))?")


class AlertCursor(NamedTuple):
    epoch: str
    number: int
    # That alert has no later stamp. One that has was fired after a restore, and is another alert.
    stamp: int = 0

    @classmethod
    def of(cls, state: State, alert: Alert) -> Self:
        return cls(state.epoch, alert.number, alert.stamp)

    @classmethod
    def at(cls, state: State, number: int) -> Self:
        """After that alert, which need not be at hand."""
        return cls(
            state.epoch, number, state.last_alert.stamp if state.last_alert and number else 0
        )

    @classmethod
    def parse(cls, text: str) -> Self:
        """Other text gives a cursor that belongs to no broadcaster."""
        match = _SHAPE.fullmatch(text)
        return cls(match[1], int(match[2]), int(match[3] or "0", 16)) if match else cls("", 0)

    def __str__(self) -> str:
        return f"{self.epoch}-{self.number}" + (f"-{self.stamp:x}" if self.stamp else "")

    async def last_shared(self, partition: Partition, broadcaster: str, state: State) -> int:
        """The last stored alert that this cursor is past: its own, unless the store went back."""
        low, high = alerts.oldest_kept(state) - 1, min(self.number, state.alerts)
        number = high
        while low < high:
            _, found = await alerts.read_alerts(partition, broadcaster, [number])
            low, high = (
                (low, number - 1) if found and found[0].stamp > self.stamp else (number, high)
            )
            number = (low + high + 1) // 2
        return high
