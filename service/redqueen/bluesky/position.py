"""Where the connector is in the stream, and whether that is the present. No I/O."""

from typing import Literal, TypeAlias

from msgspec import Struct

from redqueen.bluesky.frames import Frame
from redqueen.bluesky.records import SECOND

Status: TypeAlias = Literal["live", "catching_up", "stale"]

# Hosts disagree a little about times, and one host's times can step back.
REWIND = 5 * SECOND
LONGEST_LAG = 10 * SECOND
# A replay comes as fast as it is read, so a pause this long near the present means that it is over.
END_OF_REPLAY = 5 * SECOND


class Position(Struct, frozen=True):
    """The newest time read, and the last sequence number, which only its `host` understands.

    Before the first frame there is no host, and `time` is when the connector began to listen.
    """

    time: int
    host: str | None = None
    sequence: int | None = None

    def cursor(self, host: str, rewind: bool = True) -> int:
        if host == self.host and self.sequence is not None:
            return self.sequence
        return self.time - (REWIND if rewind else 0)


class Progress:
    """Told of connections and frames, it says whether alerts may be trusted."""

    def __init__(self, position: Position | None, timeout: int, now: int) -> None:
        self.position = position
        self._timeout = timeout
        self._host: str | None = None
        self._advanced_at = now
        self._heard_at: int | None = None
        self._must_reach: int | None = None

    def connected(self, host: str, now: int) -> None:
        self._host = host
        self._must_reach = now if self.position else None
        # Cursors are inclusive: a host that does not even repeat the last frame is not replaying.
        self._heard_at = None if self.position and self.position.host else now
        self.position = self.position or Position(now)

    def disconnected(self) -> None:
        self._host = None

    def fell_behind(self, now: int) -> None:
        self._must_reach = self._heard_at = now

    def heard(self, frame: Frame, now: int) -> None:
        last, newest = self.position, frame.time
        if last and last.host and last.time >= newest:
            newest = last.time
        else:
            self._advanced_at = now
        self.position = Position(newest, self._host, frame.sequence)
        self._heard_at = now
        if now - newest > LONGEST_LAG:
            self.fell_behind(now)
        elif self._must_reach is not None and newest >= self._must_reach:
            self._must_reach = None

    def status(self, now: int) -> Status:
        if now - self._advanced_at > self._timeout:
            return "stale"
        if self._host is None:
            return "catching_up"
        paused = self._heard_at is not None and now - self._heard_at >= END_OF_REPLAY
        # Further back, the host has stalled, or the stream is too quiet to count as live.
        if paused and self.position and now - self.position.time <= self._timeout:
            self._must_reach = None
        return "live" if self._must_reach is None else "catching_up"
