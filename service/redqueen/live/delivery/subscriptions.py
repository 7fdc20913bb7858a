"""Alerts and notices for subscribers, each once and in order.

A subscriber is only a position among the stored alerts. One listener per partition says when to
look again, so nothing is queued for a slow subscriber, and a missed ring cannot lose an alert.
"""

import asyncio
import contextlib
from collections.abc import AsyncGenerator, Iterator, Mapping
from typing import Any

from redqueen.live.cursors import AlertCursor
from redqueen.live.delivery.notices import change_view
from redqueen.live.engine.broadcaster import Broadcaster
from redqueen.live.engine.engine import Engine
from redqueen.live.errors import no_broadcaster
from redqueen.live.views import alert_view, state_view
from redqueen.store import alerts, notices
from redqueen.store.connection import Unavailable
from redqueen.store.partition import Partition
from redqueen.store.records import Alert, State

Frame = Mapping[str, Any]
_Read = tuple[State | None, list[Alert]]
_COMMIT_LAG = 0.02


class _Ring(asyncio.Event):
    fired_here: State | None = None  # spares those who were waiting for it a read
    next: "_Ring"  # which may have rung too by the time they wake

    async def news_after(self, position: int) -> _Read | None:
        was_waiting = not self.is_set()
        await self.wait()
        state = self.fired_here
        if was_waiting and state and state.last_alert and state.alerts == position + 1:
            return state, [state.last_alert]
        return None


class _Channel:
    """This worker's subscribers to one broadcaster. Those at the same position share a read."""

    def __init__(self, partition: Partition, broadcaster: str) -> None:
        self.subscribers = 0
        self.rung = _Ring()
        self.broadcaster = broadcaster
        self.announced = ""  # the version whose alert this worker last passed on by itself
        self.partition = partition
        self._reads: dict[int, asyncio.Task[_Read | None]] = {}

    def ring(self, fired_here: State | None = None) -> None:
        self.rung.fired_here = fired_here
        self.rung.set()
        self.rung.next = self.rung = _Ring()
        self._reads = {}  # a read under way may be older than the ring

    def ring_unless_announced(self, version: str) -> None:
        if version != self.announced:
            self.ring()

    async def read_after(self, position: int, limit: int) -> _Read | None:
        reads = self._reads
        if position not in reads:
            reads[position] = asyncio.create_task(self._read(position, limit))
            reads[position].add_done_callback(lambda _: reads.pop(position))
        return await asyncio.shield(reads[position])

    async def notice_changes(self) -> list[notices.Change]:
        while True:
            with contextlib.suppress(Unavailable):
                return await notices.latest_changes(self.partition, self.broadcaster)
            await asyncio.sleep(0.25)

    async def _read(self, position: int, limit: int) -> _Read | None:
        numbers = range(position, position + 1 + limit)  # the first shows if the store went back
        with contextlib.suppress(Unavailable):
            return await alerts.read_alerts(self.partition, self.broadcaster, numbers)
        return None


class Subscriptions:
    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._partitions = [partition.own_lane(8) for partition in engine.store.partitions]
        self._channels: list[dict[bytes, _Channel]] = [{} for _ in self._partitions]

    async def listen(self, partition: int) -> None:
        channels, loop = self._channels[partition], asyncio.get_running_loop()
        async for rings in alerts.listen(self._partitions[partition]):
            if rings is None:
                for each in channels.values():
                    each.ring()
            for name, version in rings or ():
                if not (channel := channels.get(name)):
                    continue
                # The bell can overtake the reply to our own commit, which spares everyone a read.
                if self._engine.is_busy(channel.broadcaster):
                    loop.call_later(_COMMIT_LAG, channel.ring_unless_announced, version)
                else:
                    channel.ring_unless_announced(version)

    def announce(self, broadcaster: Broadcaster) -> None:
        """Pass on an alert that this worker has just stored, without waiting for the bell."""
        channels = self._channels[broadcaster.transaction.partition.index]
        if channel := channels.get(alerts.bell_name(broadcaster.id)):
            channel.announced = broadcaster.transaction.new_version
            channel.ring(broadcaster.state)

    async def frames(self, id_: str, after: str | None) -> AsyncGenerator[list[Frame], None]:
        """The hello, then what is new after each ring, which may be nothing."""
        with self._channel(id_) as channel:
            rung = channel.rung
            broadcaster = await self._engine.read(id_)
            state = broadcaster.state
            cursor, opening = _start(state, after)
            shown = AlertCursor.at(state, state.alerts) if after is None else cursor
            yield [
                {"type": "hello", "cursor": str(shown), "state": state_view(broadcaster)},
                *opening,
            ]
            is_current, notice_changes = after is None, state.notice_changes
            while True:
                position = cursor.number
                is_current &= position == state.alerts
                read = await rung.news_after(position) if is_current else None
                rung = rung.next if read else channel.rung
                limit = min(max(state.alerts - position, 4), 500)
                while read is None:
                    if (read := await channel.read_after(position, limit)) is None:
                        await asyncio.sleep(0.25)
                if read[0] is None or read[0].epoch != cursor.epoch:
                    raise no_broadcaster(id_)
                state, found = read[0], read[1]
                went_back = position > state.alerts or any(
                    alert.number == position and alert.stamp > cursor.stamp for alert in found[:1]
                )
                is_current = not went_back and position + 1 >= alerts.oldest_kept(state)
                if not is_current:
                    shared = await cursor.last_shared(channel.partition, id_, state)
                    cursor = AlertCursor.at(state, max(shared, alerts.oldest_kept(state) - 1))
                    yield [_gap(cursor)]
                    continue
                if found := [alert for alert in found if alert.number > position]:
                    cursor = AlertCursor.of(state, found[-1])
                yield [alert_view(id_, state, alert) for alert in found]
                if state.notice_changes != notice_changes:
                    changes = await channel.notice_changes()
                    yield [
                        change_view(id_, each) for each in changes if each.number > notice_changes
                    ]
                    notice_changes = changes[-1].number if changes else 0

    @contextlib.contextmanager
    def _channel(self, broadcaster: str) -> Iterator[_Channel]:
        index = self._engine.store.partition(broadcaster).index
        channels, name = self._channels[index], alerts.bell_name(broadcaster)
        channel = channels.setdefault(name, _Channel(self._partitions[index], broadcaster))
        channel.subscribers += 1
        try:
            yield channel
        finally:
            channel.subscribers -= 1
            if not channel.subscribers:
                del channels[name]


def _start(state: State, after: str | None) -> tuple[AlertCursor, list[Frame]]:
    """The last alert that the subscriber is not to get, and a gap frame if one is owed."""
    before_open = AlertCursor.at(state, state.alerts - bool(state.open_alert))
    if after is None:
        return before_open, []
    given = AlertCursor.parse(after)
    if given.epoch == state.epoch and (given.stamp or given.number <= state.alerts):
        return given, []
    # A deleted namesake's cursor lies before every alert. For any other, replaying history could
    # only cause a double post.
    is_namesakes = given.epoch not in ("", state.epoch)
    cursor = AlertCursor.at(state, alerts.oldest_kept(state) - 1) if is_namesakes else before_open
    return cursor, [_gap(cursor)]


def _gap(cursor: AlertCursor) -> Frame:
    detail = (
        "some alerts after your cursor are no longer kept, the store was restored, "
        "or the cursor is unknown"
    )
    return {"type": "gap", "detail": detail, "cursor": str(cursor)}
