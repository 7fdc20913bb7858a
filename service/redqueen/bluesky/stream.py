"""One Jetstream connection that outlives disconnects, replays, silent hosts and bad frames."""

import asyncio
import itertools
import random
import ssl
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import NoReturn
from urllib.parse import parse_qsl, urlencode

from msgspec.structs import replace
from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import ConnectionClosed, InvalidStatus, WebSocketException
from websockets.frames import CloseCode

from redqueen.bluesky.errors import ConnectorError, Unreachable, WrongStream
from redqueen.bluesky.frames import Frame, Notice, parse_frame
from redqueen.bluesky.identifiers import is_loopback, parse_address
from redqueen.bluesky.observer import Observer
from redqueen.bluesky.position import Position, Progress, Status
from redqueen.bluesky.records import FOLLOW, POST, REPOST, SECOND, Record, now

# v1, which every host speaks, is compressed and does not send a repaired account's records again.
PUBLIC_HOSTS = (
    "wss://jetstream.us-east.bsky.network/subscribe",
    "wss://jetstream.us-west.bsky.network/subscribe",
    "wss://jetstream1.us-east.bsky.network/subscribe",
    "wss://jetstream2.us-west.bsky.network/subscribe",
)

_MOST_WAITING = 10_000  # records; reading pauses here until they are taken
_REMEMBERED = 100_000
_LARGEST_MESSAGE = 64 * 2**20
_BATCH_SECONDS = 0.1
_FRAMES_IN_A_TURN = 25  # then the worker's other tasks, such as its timers, have theirs
_TIMER_STEP = 0.05
_LONGEST_WAIT = 15.0


@cache
def _tls_context() -> ssl.SSLContext:
    return ssl.create_default_context()


class Host:
    """A Jetstream address. Its path tells the version."""

    def __init__(self, url: str) -> None:
        address = parse_address(url, "wss", "ws", "https", "http")
        path = address.path if address.path.strip("/") else "/subscribe"
        scheme = address.scheme.replace("http", "ws")
        self._address = address._replace(scheme=scheme, path=path, fragment="")
        self._v2 = path.rstrip("/").endswith(".subscribeEvents")
        self.url = self._address.geturl()
        self.name = address.netloc.rpartition("@")[2]

    def open(self, cursor: int | None, timeout: float) -> connect:
        # No filter by author: it would hide new followers, and long ones do not fit in a URL.
        wanted = "collections" if self._v2 else "wantedCollections"
        query = [p for p in parse_qsl(self._address.query) if p[0] not in (wanted, "cursor")]
        query += [(wanted, collection) for collection in (POST, REPOST, FOLLOW)]
        if cursor is not None:
            query.append(("cursor", str(cursor)))
        return connect(
            self._address._replace(query=urlencode(query)).geturl(),
            compression=None if self._v2 else "deflate",
            ssl=_tls_context() if self._address.scheme == "wss" else None,
            proxy=None if is_loopback(self._address) else True,
            max_size=_LARGEST_MESSAGE,
            open_timeout=min(timeout, 10),
            close_timeout=1,
            ping_interval=None,  # a host can answer pings and still send nothing
        )


@dataclass(frozen=True)
class Batch:
    """Records in order, and the position and status once they are dealt with."""

    records: list[Record]
    position: Position | None
    status: Status


@dataclass
class _Visit:
    """What became of one connection."""

    frames: int = 0
    ending: str = ""
    opened: bool = False
    silent: bool = False
    refused: bool = False


class Stream:
    """`run` reads for ever, while `take` hands over what it has read.

    A host may replay from an hour before the cursor, so what came before `since` is dropped.
    """

    def __init__(
        self,
        hosts: Sequence[Host],
        position: Position | None,
        since: int,
        timeout: float,
        observer: Observer,
    ) -> None:
        self.tried = False
        """Whether the first connection is open or has failed."""
        self.trouble: ConnectorError | None = None
        """Why no host can be read, while that is so."""
        self._since = since
        self._hosts = hosts
        self._timeout = timeout
        self._observer = observer
        self._progress = Progress(position, round(timeout * SECOND), now())
        self._waiting: list[Record] = []
        self._taken = asyncio.Event()
        self._recent: set[int] = set()
        self._older: set[int] = set()
        self._skipped = 0
        self._ever_connected = False

    async def take(self) -> Batch:
        await asyncio.sleep(_BATCH_SECONDS if len(self._waiting) < _MOST_WAITING else 0)
        records, self._waiting = self._waiting, []
        paused = len(records) >= _MOST_WAITING
        self._taken.set()
        status = "catching_up" if paused else self._progress.status(now())
        return Batch(records, self._progress.position, status)

    async def run(self) -> NoReturn:
        # Start with the host whose sequence number is stored.
        stored = self._progress.position
        hosts = itertools.cycle(
            sorted(self._hosts, key=lambda host: not stored or host.name != stored.host)
        )
        host = next(hosts)
        failures = refusals = 0
        rewind = True
        while True:
            before = self._progress.position
            visit = await self._visit(host, rewind)
            after = self._progress.position
            refusals += visit.refused
            if not self._ever_connected and refusals > failures >= len(self._hosts) - 1:
                self.trouble = WrongStream(
                    f"{host.name} offers no Jetstream there: {visit.ending}."
                )
            elif not visit.opened and failures >= len(self._hosts):
                self.trouble = Unreachable(f"Cannot reach the stream {host.name} ({visit.ending}).")
            failures = 0 if visit.frames and after != before else failures + 1
            # A connection that is cut before it gets past the rewind would never get any further.
            if visit.frames:
                rewind = visit.silent or not (before and after and before.time == after.time)
            if failures <= 1 or failures % 20 == 0:
                self._observer.note(f"Stream {host.name}: {visit.ending}; reconnecting.")
            if visit.silent or failures > 2 or (not visit.frames and after == before):
                host = next(hosts)
            await asyncio.sleep(
                random.uniform(0.5, 1) * min(0.25 * 2 ** min(failures, 8), _LONGEST_WAIT)
            )

    async def _visit(self, host: Host, rewind: bool) -> _Visit:
        visit = _Visit()
        position = self._progress.position
        cursor = position.cursor(host.name, rewind) if position else None
        try:
            socket = await host.open(cursor, self._timeout)
            self._progress.connected(host.name, now())
            self._ever_connected = visit.opened = True
            self.tried, self.trouble = True, None
            try:
                await self._read(host, socket, visit)
            finally:
                self._progress.disconnected()
                await socket.close()
        except InvalidStatus as error:
            status, body = error.response.status_code, error.response.body
            visit.ending = f"HTTP {status} {body[:200].decode(errors='replace')}".strip()
            visit.refused = status in (401, 403, 404, 410) or (status == 400 and cursor is None)
            if status == 400:
                self._drop_sequence(host)
        except TimeoutError:
            visit.ending, visit.silent = "timed out", True
        except ConnectionClosed as error:
            visit.ending = "the connection closed"
            if (
                error.sent
                and error.sent.code == CloseCode.MESSAGE_TOO_BIG
                and not error.rcvd_then_sent
            ):
                # Any replay would meet that frame again.
                visit.ending = "a frame too large to pass, so going on from the present"
                self._progress.position = None
        except (OSError, EOFError, WebSocketException) as error:
            visit.ending = str(error) or type(error).__name__
        if not (position or self._ever_connected or visit.refused):
            self._progress.position = Position(self._since)
        self.tried = True
        return visit

    async def _read(self, host: Host, socket: ClientConnection, visit: _Visit) -> None:
        loop = asyncio.get_running_loop()
        async with asyncio.timeout(self._timeout) as silence:
            for count in itertools.count(1):
                if count % _FRAMES_IN_A_TURN == 0:
                    await asyncio.sleep(0)
                # As bytes, since a frame that is not UTF-8 would otherwise close the socket.
                data = await socket.recv(decode=False)
                received = now()
                match parse_frame(data, received):
                    case Frame() as frame:
                        visit.frames += 1
                        self._progress.heard(frame, received)
                        record = frame.record
                        if record and frame.time >= self._since and self._is_new(record):
                            self._waiting.append(record)
                    case Notice(final=True, name=name):
                        visit.ending = f"the host said {name}"
                        if name == "CursorTooOld":
                            self._drop_sequence(host)
                        return
                    case Notice(name="OutdatedCursor"):
                        self._observer.note("The stream no longer has all that was missed.")
                    case None:
                        self._skip(data)
                        continue  # junk does not break the silence
                if len(self._waiting) >= _MOST_WAITING:
                    silence.reschedule(None)
                    self._taken.clear()
                    await self._taken.wait()
                    self._progress.fell_behind(now())
                # Moving a timer costs as much as reading a frame, so it is moved in steps.
                deadline = loop.time() + self._timeout
                if deadline > (silence.when() or 0):
                    silence.reschedule(deadline + _TIMER_STEP)

    def _is_new(self, record: Record) -> bool:
        """Drop a replayed record, which would meet a graph that has changed since."""
        digest = hash(record)
        if digest in self._recent or digest in self._older:
            return False
        if len(self._recent) >= _REMEMBERED:
            self._recent, self._older = set(), self._recent
        self._recent.add(digest)
        return True

    def _drop_sequence(self, host: Host) -> None:
        """A sequence number can be too old for its host; a time never is."""
        position = self._progress.position
        if position and position.host == host.name:
            self._progress.position = replace(position, sequence=None)

    def _skip(self, data: bytes) -> None:
        self._skipped += 1
        if self._skipped.bit_count() == 1:
            self._observer.note(
                f"Skipped an unreadable frame of {len(data):,} bytes ({self._skipped:,} so far)."
            )
