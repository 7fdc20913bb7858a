"""Reads the SQLite file of format 1, in which `bluesky watch` kept its audiences and its cursor."""

import hashlib
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import NamedTuple

import msgspec

from redqueen.bluesky.errors import ConnectorError
from redqueen.bluesky.followers import Known
from redqueen.bluesky.network import Follows
from redqueen.bluesky.position import Position
from redqueen.bluesky.roster import Drawn, Roster


class Inherited(NamedTuple):
    roster: Roster
    known: dict[str, Known]
    position: Position | None


def state_name(data_dir: Path, *about: str) -> Path:
    """What was loaded from one network and sent to one service says nothing of another."""
    return data_dir / "bluesky" / hashlib.sha256(" ".join(about).encode()).hexdigest()[:12]


class FormatOne:
    def __init__(self, data_dir: Path, api_url: str, server: str | None = None) -> None:
        self.path = state_name(data_dir, api_url, (server or "").rstrip("/")).with_suffix(".sqlite")

    @property
    def exists(self) -> bool:
        return self.path.exists()

    def accounts(self) -> set[str]:
        if not self.exists:
            return set()
        with self._open() as db:
            return {did for (did,) in db.execute("SELECT did FROM accounts")}

    def read(self, did: str, room: int) -> Inherited:
        with self._open() as db:
            query = "SELECT listed_at, position FROM accounts WHERE did = ?"
            listed_at, position = db.execute(query, (did,)).fetchone()
            query = "SELECT count(*) FROM followers WHERE account = ?"
            (total,) = db.execute(query, (did,)).fetchone()
            rows = db.execute(
                "SELECT did, size, expires_at, follows FROM followers"
                " WHERE account = ? ORDER BY draw, did LIMIT ?",
                (did, room),
            ).fetchall()
        known = {
            follower: Known.of(msgspec.json.decode(follows, type=Follows), expires_at)
            if follows
            else Known(size, expires_at)
            for follower, size, expires_at, follows in rows
            if size is not None
        }
        return Inherited(
            Roster(Drawn(did, room, [row[0] for row in rows], total), listed_at),
            known,
            msgspec.json.decode(position, type=Position) if position else None,
        )

    def forget(self, did: str) -> None:
        """Its cursor must not be used again, once the account's new state is saved."""
        with self._open() as db, db:
            db.execute("DELETE FROM accounts WHERE did = ?", (did,))
            db.execute("DELETE FROM followers WHERE account = ?", (did,))

    @contextmanager
    def _open(self) -> Iterator[sqlite3.Connection]:
        try:
            with closing(sqlite3.connect(self.path, timeout=30)) as db:
                yield db
        except (sqlite3.Error, msgspec.MsgspecError) as error:
            raise ConnectorError(
                f"Cannot read the earlier state in {self.path}: {error}."
            ) from None
