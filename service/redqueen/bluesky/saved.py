"""What the connector keeps in its memory, as MessagePack. A new field needs a default.

position        the place in the stream up to which everything was passed on
account:DID     a `Standing`
roster:DID      a `Roster`
follower:DID    a `Known`, deflated
sent:SPAN       see `Sent`
"""

import asyncio
import zlib
from collections.abc import Collection, Iterable
from typing import TypeVar

import msgspec

from redqueen.bluesky.account import Standing, WatchedAccount
from redqueen.bluesky.followers import Followers, Known
from redqueen.bluesky.position import Position
from redqueen.bluesky.roster import Roster
from redqueen.bluesky.sent import Sent
from redqueen.core.sources import Memory

_FOLLOWERS_AT_ONCE = 25

T = TypeVar("T")
_encode = msgspec.msgpack.encode


class Saved:
    def __init__(self, memory: Memory, names: Collection[str], followers: Followers) -> None:
        self.sent = Sent(memory, names)
        self._memory = memory
        self._followers = followers
        self._follower_dids = _dids(names, "follower:")
        self._standings: dict[str, Standing | None] = dict.fromkeys(_dids(names, "account:"))
        self._position: Position | None = None
        self._unwritten: dict[str, Known | bytes | None] = {}

    async def position(self) -> Position | None:
        return await self._read("position", Position)

    async def account(self, did: str) -> tuple[Standing | None, Roster | None]:
        if did not in self._standings:
            return None, None
        standing = self._standings[did] = await self._read(f"account:{did}", Standing)
        return standing, await self._read(f"roster:{did}", Roster)

    def has(self, account: WatchedAccount) -> bool:
        return not self._unwritten and self._standings.get(account.did) == account.standing()

    async def restore_followers(self) -> None:
        for first in range(0, len(self._follower_dids), _FOLLOWERS_AT_ONCE):
            dids = self._follower_dids[first : first + _FOLLOWERS_AT_ONCE]
            records = await self._memory.read([f"follower:{did}" for did in dids])
            for did, data in zip(dids, records, strict=True):
                if data:
                    known = msgspec.msgpack.decode(zlib.decompress(data), type=Known)
                    self._followers.put(did, known)
                    await asyncio.sleep(0)
        self._followers.unsaved.clear()

    async def save(self, accounts: Iterable[WatchedAccount], position: Position | None) -> None:
        """Write what changed. A crash may cut this short, so the order matters.

        What the service has yet to be told comes before the followers, and the position after
        everything that a replay from it would not bring again.
        """
        unwritten, followers = self._unwritten, self._followers
        self._note_accounts(accounts)
        unwritten |= {f"follower:{did}": followers.known.get(did) for did in followers.unsaved}
        followers.unsaved.clear()
        unwritten |= self.sent.take_changes(position.time if position else 0)
        if position and position != self._position:
            unwritten.pop("position", None)
            unwritten["position"], self._position = _encode(position), position
        names = list(unwritten)
        for first in range(0, len(names), _FOLLOWERS_AT_ONCE):
            records = {}
            for name in names[first : first + _FOLLOWERS_AT_ONCE]:
                value = unwritten[name]
                if isinstance(value, Known):
                    value = zlib.compress(_encode(value), 1)
                    await asyncio.sleep(0)
                records[name] = value
            await self._memory.write(records)
            for name in records:
                del unwritten[name]

    def _note_accounts(self, accounts: Iterable[WatchedAccount]) -> None:
        standings: dict[str, Standing | None] = {}
        for account in accounts:
            did, sample = account.did, account.sample
            standing = standings[did] = account.standing()
            before = self._standings.get(did)
            if standing != before:
                self._unwritten[f"account:{did}"] = _encode(standing)
            if sample.roster_unsaved or not before or before.added_at != standing.added_at:
                self._unwritten[f"roster:{did}"] = _encode(sample.roster)
                sample.roster_unsaved = False
        for did in self._standings.keys() - standings.keys():
            self._unwritten |= {f"roster:{did}": None, f"account:{did}": None}
        self._standings = standings

    async def _read(self, name: str, shape: type[T]) -> T | None:
        (data,) = await self._memory.read([name])
        return msgspec.msgpack.decode(data, type=shape) if data else None


def _dids(names: Iterable[str], prefix: str) -> list[str]:
    return [name.removeprefix(prefix) for name in names if name.startswith(prefix)]
