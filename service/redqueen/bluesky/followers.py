"""Whom each follower follows. One who follows several watched accounts is read and held once."""

import asyncio
import sys
from collections.abc import Iterable
from typing import Protocol

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from redqueen.bluesky.errors import BadAnswer, Refused
from redqueen.bluesky.feeds import Feeds
from redqueen.bluesky.network import Account, Follows, Network
from redqueen.bluesky.records import DAY, SECOND, Follow, Unfollow, now

# In place of the number of a follower's follows.
INACTIVE = -1
UNREADABLE = -2

FRESH_FOR = DAY
_RETRY_AFTER = 300 * SECOND
_RECHECK_AFTER = 45 * SECOND


class Known(Struct, frozen=True, gc=False):
    size: int
    expires_at: int
    subjects: tuple[str, ...] | None = None
    """None for one who is left out."""
    keys: bytes = b""
    """Those of the follow records, packed since only an unfollow needs them. Empty if unknown."""

    @staticmethod
    def of(follows: Follows, expires_at: int) -> "Known":
        keys = msgspec.msgpack.encode(["" if k == did else k for k, did in follows.items()])
        return Known(len(follows), expires_at, tuple(follows.values()), keys)

    def follows(self) -> Follows:
        keys = msgspec.msgpack.decode(self.keys) if self.keys else ()
        return {key or did: did for key, did in zip(keys, self.subjects or (), strict=True)}


class Holder(Protocol):
    """A sample that has a use for a follower."""

    account: Account

    @property
    def max_follows(self) -> int: ...

    def follower_changed(self, did: str, *, feed_changed: bool, unfollowed: set[str]) -> None: ...


class Followers:
    def __init__(self, network: Network) -> None:
        self.feeds = Feeds()
        self.known: dict[str, Known] = {}
        self.unsaved: set[str] = set()
        self._network = network
        self._holders: dict[str, list[Holder]] = {}
        # What the stream said of those waiting to be read, which the answer may lack.
        self._edits: dict[str, list[Follow | Unfollow]] = {}
        self._reading: dict[str, asyncio.Event] = {}

    def __contains__(self, did: str) -> bool:
        return did in self._holders

    def authors(self, did: str) -> set[str]:
        """Who fills a follower's feed, which includes the follower."""
        known = self.known.get(did)
        return set() if known is None or known.subjects is None else {did, *known.subjects}

    def accounts_of(self, did: str) -> Iterable[str]:
        return (holder.account.did for holder in self._holders.get(did, ()))

    def hold(self, did: str, holder: Holder) -> None:
        self._holders.setdefault(did, []).append(holder)

    def release(self, did: str, holder: Holder) -> None:
        self._holders[did].remove(holder)
        if not self._holders[did]:
            del self._holders[did]
            self._edits.pop(did, None)
            self.put(did, None)

    def is_unread(self, did: str, max_follows: int) -> bool:
        known = self.known.get(did)
        if known is None or known.expires_at <= now():
            return True
        return known.subjects is None and 0 <= known.size <= max_follows

    def put(self, did: str, known: Known | None, claimed: frozenset[str] = frozenset()) -> None:
        """Replace what is known. It was last said to follow the `claimed` accounts too."""
        before = self.authors(did)
        if known is None:
            self.known.pop(did, None)
        elif known.subjects is None:
            self.known[did] = known
        else:
            self.known[did] = replace(known, subjects=tuple(map(sys.intern, known.subjects)))
        self.unsaved.add(did)
        after = self.authors(did)
        if before != after:
            self.feeds.change(did, before, after)
        unfollowed = (before | claimed) - after if after else set()
        for holder in self._holders.get(did, ()):
            holder.follower_changed(did, feed_changed=before != after, unfollowed=unfollowed)

    def expire(self, did: str, at: int = 0) -> None:
        if known := self.known.get(did):
            self.put(did, replace(known, expires_at=at))

    def set_active(self, did: str, active: bool) -> None:
        if not active:
            self._leave_out(did, INACTIVE)
        elif did in self.known and self.known[did].size == INACTIVE:
            self.expire(did)

    def edit(self, edit: Follow | Unfollow) -> None:
        """Take in a follow or an unfollow by a follower that is held."""
        did, known = edit.did, self.known.get(edit.did)
        if known and known.subjects is not None:
            follows = known.follows()
            if not apply_edit(follows, edit):
                self._edits.setdefault(did, [])
            self.put(did, Known.of(follows, 0 if did in self._edits else known.expires_at))
        elif known is None:
            self._edits.setdefault(did, [])
        if did in self._edits:
            self._edits[did].append(edit)

    async def read(self, did: str, size: int, max_follows: int) -> None:
        """Read a follower whose profile gives `size`, unless another sample does that first."""
        while reading := self._reading.get(did):
            await reading.wait()
        if did not in self or not self.is_unread(did, max_follows):
            return None
        most = max(holder.max_follows for holder in self._holders[did])
        if size > most:
            self._edits.pop(did, None)
            return self._leave_out(did, min(size, 2**62))
        self._reading[did] = asyncio.Event()
        try:
            await self._read(did, most)
        finally:
            self._reading.pop(did).set()

    async def _read(self, did: str, most: int) -> None:
        self._edits.setdefault(did, [])
        try:
            follows = await self._network.follows(did, most)
        except BadAnswer as error:
            self._edits.pop(did, None)
            if isinstance(error, Refused):
                return self._leave_out(did, INACTIVE)
            if self.authors(did):
                return self.expire(did, now() + _RETRY_AFTER)
            return self._leave_out(did, UNREADABLE, _RETRY_AFTER)
        edits = self._edits.pop(did, [])
        if len(follows) > most or did not in self:
            return self._leave_out(did, len(follows))
        doubtful = [not apply_edit(follows, edit) for edit in edits]
        # The API lags the stream and is cached, so it may not show that unfollow yet.
        lifetime = _RECHECK_AFTER if any(doubtful) else FRESH_FOR
        claimed = frozenset(edit.subject for edit in edits if isinstance(edit, Follow))
        return self.put(did, Known.of(follows, now() + lifetime), claimed)

    def _leave_out(self, did: str, size: int, lifetime: int = FRESH_FOR) -> None:
        if did in self:
            self.put(did, Known(size, now() + lifetime))


def apply_edit(follows: Follows, edit: Follow | Unfollow) -> bool:
    """Change a list of follows. False for an unfollow that may be of one whose key is unknown."""
    if isinstance(edit, Follow):
        follows.pop(edit.subject, None)
        follows[edit.key] = edit.subject
        return True
    return follows.pop(edit.key, None) is not None or all(k != v for k, v in follows.items())
