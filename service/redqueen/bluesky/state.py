"""What the connector keeps between runs, in one SQLite file that several may share."""

import hashlib
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import msgspec

from redqueen.bluesky.errors import ConnectorError
from redqueen.bluesky.network import Follows
from redqueen.bluesky.position import Position
from redqueen.bluesky.records import DAY, SECOND, now

FORMAT = 1
SEEN_FOR = 4 * DAY

_SCHEMA = f"""
BEGIN IMMEDIATE;
CREATE TABLE IF NOT EXISTS accounts (
    did TEXT PRIMARY KEY,
    listing INTEGER NOT NULL DEFAULT 0,  -- counts the passes over the list of followers
    cursor TEXT,                         -- how far the present pass has come
    listed_at INTEGER,                   -- when it ended
    loaded INTEGER NOT NULL DEFAULT 0,   -- whether the follows were read after it
    position BLOB
);
CREATE TABLE IF NOT EXISTS followers (
    account TEXT NOT NULL,
    draw INTEGER NOT NULL,               -- the lowest draws make the sample
    did TEXT NOT NULL,
    listing INTEGER NOT NULL,
    size INTEGER,                        -- how many it follows, or why that is unknown
    expires_at INTEGER NOT NULL DEFAULT 0,
    follows BLOB,
    UNIQUE (account, draw, did)
);
CREATE INDEX IF NOT EXISTS sampled ON followers (account, draw, did) WHERE follows IS NOT NULL;
CREATE TABLE IF NOT EXISTS seen (event INTEGER PRIMARY KEY, at INTEGER NOT NULL);
PRAGMA user_version = {FORMAT};
COMMIT;
"""
_ONE = "account = ? AND draw = ? AND did = ?"


class Listing(NamedTuple):
    cursor: str | None
    listed_at: int | None
    loaded: bool


class Candidate(NamedTuple):
    did: str
    size: int | None
    expires_at: int
    has_follows: bool


def state_file(data_dir: Path, api_url: str, server: str | None) -> Path:
    """What was loaded from one network and sent to one service says nothing of another."""
    pair = f"{api_url} {(server or '').rstrip('/')}"
    return data_dir / "bluesky" / f"{hashlib.sha256(pair.encode()).hexdigest()[:12]}.sqlite"


class State:
    """With no `path`, nothing is kept."""

    def __init__(self, path: Path | None = None) -> None:
        if path:
            path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
        self._pruned_at = 0
        with ExitStack() as on_failure:
            try:
                self._db = sqlite3.connect(path or ":memory:", timeout=30)
                on_failure.callback(self.close)
                if self._db.execute("PRAGMA user_version").fetchone()[0] > FORMAT:
                    raise ConnectorError(f"{path} is from a newer RedQueen: upgrade this one.")
                self._db.execute("PRAGMA journal_mode = WAL")
                self._db.execute("PRAGMA synchronous = NORMAL")
                self._db.executescript(_SCHEMA)
            except sqlite3.Error as error:
                raise ConnectorError(f"Cannot keep state in {path}: {error}.") from None
            on_failure.pop_all()

    def close(self) -> None:
        self._db.close()

    def roster(self, account: str) -> "Roster":
        return Roster(self._db, account)

    def was_sent(self, event_id: str) -> bool:
        query = "SELECT 1 FROM seen WHERE event = ?"
        return self._db.execute(query, (_number(event_id),)).fetchone() is not None

    def mark_sent(self, event_ids: Iterable[str], at: int) -> None:
        """The service forgets an id after two hours; a replay can reach back much further."""
        with self._db:
            rows = ((_number(event_id), at) for event_id in event_ids)
            self._db.executemany("INSERT OR IGNORE INTO seen VALUES (?, ?)", rows)
            if at - self._pruned_at > 3600 * SECOND:
                self._db.execute("DELETE FROM seen WHERE at < ?", (at - SEEN_FOR,))
                self._pruned_at = at


class Roster:
    """One account's followers, what is known of each, and its place in the stream."""

    def __init__(self, db: sqlite3.Connection, account: str) -> None:
        self._db = db
        self._account = account
        self._write("INSERT OR IGNORE INTO accounts (did) VALUES (?)", account)

    def forget(self) -> None:
        self._write("DELETE FROM followers WHERE account = ?", self._account)
        self._write("REPLACE INTO accounts (did) VALUES (?)", self._account)

    def position(self) -> Position | None:
        query = "SELECT position FROM accounts WHERE did = ?"
        (stored,) = self._db.execute(query, (self._account,)).fetchone()
        return msgspec.json.decode(stored, type=Position) if stored else None

    def save_position(self, position: Position) -> None:
        self._set("position = ?", msgspec.json.encode(position))

    def listing(self) -> Listing:
        query = "SELECT cursor, listed_at, loaded FROM accounts WHERE did = ?"
        return Listing(*self._db.execute(query, (self._account,)).fetchone())

    def begin_listing(self) -> None:
        self._set("listing = listing + 1, cursor = NULL, listed_at = NULL, loaded = 0")

    def save_page(self, dids: Iterable[str], cursor: str | None) -> None:
        self.add(dids)
        self._set("cursor = ?", cursor)

    def end_listing(self) -> None:
        """Drop those whom this pass did not meet."""
        self._write(
            "DELETE FROM followers WHERE account = ?1"
            " AND listing < (SELECT listing FROM accounts WHERE did = ?1)",
            self._account,
        )
        self._set("cursor = NULL, listed_at = ?", now())

    def mark_loaded(self) -> None:
        self._set("loaded = 1")

    def draw(self, did: str) -> int:
        """A follower's lot. Being a hash, it gives the same uniform sample on every run."""
        return _number(f"{self._account} {did}")

    def add(self, dids: Iterable[str]) -> None:
        with self._db:
            self._db.executemany(
                "INSERT INTO followers (account, draw, did, listing)"
                " SELECT ?1, ?2, ?3, listing FROM accounts WHERE did = ?1"
                " ON CONFLICT (account, draw, did) DO UPDATE SET listing = excluded.listing",
                map(self._key, dids),
            )

    def remove(self, did: str) -> None:
        self._write(f"DELETE FROM followers WHERE {_ONE}", *self._key(did))

    def count(self) -> int:
        query = "SELECT count(*) FROM followers WHERE account = ?"
        return int(self._db.execute(query, (self._account,)).fetchone()[0])

    def candidates(self) -> Iterator[Candidate]:
        """Every follower, in the order of the draw."""
        query = (
            "SELECT did, size, expires_at, typeof(follows) = 'blob' FROM followers"
            " WHERE account = ? ORDER BY draw, did"
        )
        return map(Candidate._make, self._db.execute(query, (self._account,)))

    def with_follows(self) -> list[tuple[str, int]]:
        """Those whose follows are stored, and how many those were, in the order of the draw."""
        query = (
            "SELECT did, size FROM followers INDEXED BY sampled"
            " WHERE account = ? AND follows IS NOT NULL ORDER BY draw, did"
        )
        return self._db.execute(query, (self._account,)).fetchall()

    def size(self, did: str) -> int | None:
        row = self._db.execute(f"SELECT size FROM followers WHERE {_ONE}", self._key(did))
        return next((size for (size,) in row.fetchall()), None)

    def follows(self, did: str) -> Follows:
        row = self._db.execute(f"SELECT follows FROM followers WHERE {_ONE}", self._key(did))
        stored = next((follows for (follows,) in row.fetchall()), None)
        return msgspec.json.decode(stored, type=Follows) if stored else {}

    def save(self, did: str, size: int | None, expires_at: int, follows: Follows | None) -> None:
        stored = None if follows is None else msgspec.json.encode(follows)
        self._update(did, "size = ?, expires_at = ?, follows = ?", size, expires_at, stored)

    def save_follows(self, did: str, follows: Follows) -> None:
        self._update(did, "follows = ?", msgspec.json.encode(follows))

    def expire(self, did: str, at: int = 0) -> None:
        self._update(did, "expires_at = ?", at)

    def _key(self, did: str) -> tuple[str, int, str]:
        return self._account, self.draw(did), did

    def _update(self, did: str, columns: str, *values: object) -> None:
        self._write(f"UPDATE followers SET {columns} WHERE {_ONE}", *values, *self._key(did))

    def _set(self, columns: str, *values: object) -> None:
        self._write(f"UPDATE accounts SET {columns} WHERE did = ?", *values, self._account)

    def _write(self, statement: str, *values: object) -> None:
        with self._db:
            self._db.execute(statement, values)


def _number(text: str) -> int:
    return int.from_bytes(hashlib.blake2b(text.encode(), digest_size=8).digest(), signed=True)
