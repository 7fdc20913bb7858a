"""The connector in a process of its own: it calls the service, and remembers in a file."""

import asyncio
import sqlite3
import time
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import NoReturn

from msgspec.structs import replace

from redqueen.bluesky.connector import Bluesky
from redqueen.bluesky.errors import ConnectorError
from redqueen.bluesky.format_one import state_name
from redqueen.bluesky.observer import Observer
from redqueen.core.sources import FeedEvent, FeedStatus, Report, Source, SourceError
from redqueen_client import ApiError, AsyncClient, Event, Follower, NotFound, Settings, Unavailable

FORMAT = 2

_RETRY_EVERY = 1.0
_LONGEST_WAIT = 30.0


class FileMemory:
    """One SQLite file, which one process holds at a time."""

    def __init__(self, path: Path) -> None:
        self.name = path.name
        path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
        with ExitStack() as on_failure:
            try:
                self._db = sqlite3.connect(path, timeout=5)
                on_failure.callback(self.close)
                self._db.execute("PRAGMA locking_mode = EXCLUSIVE")
                if self._db.execute("PRAGMA user_version").fetchone()[0] > FORMAT:
                    raise ConnectorError(f"{path} is from a newer RedQueen: upgrade this one.")
                self._db.executescript(
                    "PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;"
                    "CREATE TABLE IF NOT EXISTS records (name TEXT PRIMARY KEY, data BLOB);"
                    f"PRAGMA user_version = {FORMAT};"
                )
            except sqlite3.Error as error:
                if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
                    raise ConnectorError("Another command is watching that account.") from None
                raise ConnectorError(f"Cannot keep state in {path}: {error}.") from None
            on_failure.pop_all()

    def close(self) -> None:
        self._db.close()

    async def names(self) -> list[str]:
        return [name for (name,) in self._db.execute("SELECT name FROM records")]

    async def read(self, names: Sequence[str]) -> list[bytes | None]:
        query = "SELECT max(data) FROM records WHERE name = ?"
        return [self._db.execute(query, (name,)).fetchone()[0] for name in names]

    async def write(self, records: Mapping[str, bytes | None]) -> None:
        with self._db:
            for name, data in records.items():
                if data is None:
                    self._db.execute("DELETE FROM records WHERE name = ?", (name,))
                else:
                    self._db.execute("REPLACE INTO records VALUES (?, ?)", (name, data))


class HttpSink:
    """It creates a broadcaster that is missing, which then counts as a new source."""

    def __init__(
        self,
        client: AsyncClient,
        sources: Sequence[Source],
        settings: Settings,
        claim: Callable[[str, bool], float],
        on_report: Callable[[Source, Report], None],
    ) -> None:
        self.on_answer: Callable[[], None] = lambda: None
        self._client = client
        self._sources = {source.id: source for source in sources}
        self._settings = settings
        self._claim = claim
        self._on_report = on_report

    async def set_up(self, did: str) -> None:
        """Create the broadcaster, or change only the settings given."""
        client, source = self._client, self._sources[did]
        try:
            await client.renew_feed(did, source.network, status="catching_up")
            await client.update_settings(did, **self._settings)
            is_new = False
        except NotFound:
            named: Settings = {"name": source.handle, **self._settings}
            await client.put_broadcaster(did, **named)
            is_new = True
        self._sources[did] = replace(source, added_at=self._claim(did, is_new))
        await self.rename(did, source.handle)

    async def sources(self) -> Sequence[Source]:
        return list(self._sources.values())

    async def broadcasters(self) -> set[str]:
        return {state.id for state in await self._client.broadcasters()}

    async def last_post_at(self, broadcaster: str) -> float | None:
        with _refusals():
            if at := (await self._client.state(broadcaster)).last_post_at:
                return at.timestamp()
        return None

    async def followers(self, broadcaster: str) -> set[str]:
        with _refusals():
            return set((await self._client.ranks(broadcaster)).ranks)
        return set()

    async def edit_followers(
        self, broadcaster: str, present: Mapping[str, Sequence[str]], gone: Collection[str]
    ) -> None:
        for did in gone:
            with _refusals():
                await self._client.remove_follower(broadcaster, did)
        followers: list[Follower] = [{"id": k, "follows": list(v)} for k, v in present.items()]
        if followers:
            with _refusals():
                await self._client.add_followers(broadcaster, followers)

    async def send(self, events: Sequence[FeedEvent]) -> None:
        await self._client.send_events([_as_sent(event) for event in events])

    async def renew_feed(self, broadcaster: str, status: FeedStatus, ttl: float) -> None:
        network = self._sources[broadcaster].network
        try:
            await self._client.renew_feed(broadcaster, network, status=status, ttl=ttl)
        except NotFound:
            await self.set_up(broadcaster)
        self.on_answer()

    async def rename(self, broadcaster: str, handle: str) -> None:
        with suppress(NotFound):  # which is also the answer of a service that knows no handles
            await self._client.set_handle(broadcaster, handle.lower())
        self._sources[broadcaster] = replace(self._sources[broadcaster], handle=handle)

    async def report(self, reports: Mapping[str, Report | None]) -> None:
        for did, report in reports.items():
            if report:
                self._on_report(self._sources[did], report)


def _as_sent(event: FeedEvent) -> Event:
    sent: Event = {"id": event.id, "at": event.at}
    if event.follower:
        sent["followers"] = [event.follower]
    elif event.author:
        sent["author"] = event.author
    return sent


@contextmanager
def _refusals() -> Iterator[None]:
    try:
        yield
    except NotFound:
        pass
    except ApiError as error:
        if error.status in (401, 403) or error.status >= 500:
            raise
        raise SourceError(f"The service refused: {error.detail.rstrip('.')}.") from None


class Outside:
    def __init__(
        self, connector: Bluesky, data_dir: Path, server: str | None, observer: Observer
    ) -> None:
        self._connector = connector
        self._data_dir = data_dir
        self._about = connector.api_url, (server or "").rstrip("/")
        self._observer = observer
        self._is_down = False
        connector.inherit_from(data_dir, server)

    async def run(
        self,
        client: AsyncClient,
        sources: Sequence[Source],
        settings: Settings,
        on_report: Callable[[Source, Report], None],
    ) -> NoReturn:
        """Watch until cancelled, waiting out any outage of the service."""
        memory = FileMemory(self._file(sources[0].id, ".sqlite"))
        try:
            sink = HttpSink(
                client, sources, settings, lambda *a: self._claim(memory, *a), on_report
            )
            sink.on_answer = self._is_back
            unready = [source.id for source in sources]
            while True:
                try:
                    while unready:
                        await sink.set_up(unready[-1])
                        unready.pop()
                    await self._connector.run(sink, memory)
                except (Unavailable, ApiError) as error:
                    await self._wait_out(error)
        finally:
            memory.close()

    def _claim(self, memory: FileMemory, did: str, anew: bool) -> float:
        """Since when this memory has had the account. Another one's cursor for it is outdated."""
        note = self._file(did, ".txt")
        with suppress(OSError, ValueError):
            name, since = note.read_text("utf-8").split()
            if name == memory.name and not anew:
                return float(since)
        note.write_text(f"{memory.name} {(added_at := time.time())}", "utf-8")
        return added_at

    def _file(self, did: str, suffix: str) -> Path:
        return state_name(self._data_dir, *self._about, did).with_suffix(suffix)

    async def _wait_out(self, error: Unavailable | ApiError) -> None:
        if isinstance(error, ApiError) and error.status < 500:
            raise error
        if not self._is_down:
            self._observer.note(f"Waiting for the service: {error}")
        self._is_down = True
        asked = error.retry_after if isinstance(error, Unavailable) else None
        await asyncio.sleep(min(asked or _RETRY_EVERY, _LONGEST_WAIT))

    def _is_back(self) -> None:
        if self._is_down:
            self._observer.note("The service is back.")
        self._is_down = False
