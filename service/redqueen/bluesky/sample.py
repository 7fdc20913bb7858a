"""Draws a uniform sample of an account's followers and reads whom they follow.

Every step is stored as it is made, so an interrupted load goes on where it stopped.
"""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from redqueen.bluesky.errors import BadAnswer, ConnectorError, Refused
from redqueen.bluesky.feeds import Feeds
from redqueen.bluesky.network import PROFILES_PER_REQUEST, Account, Follows, Network
from redqueen.bluesky.observer import Observer
from redqueen.bluesky.records import DAY, SECOND, Follow, Unfollow, now
from redqueen.bluesky.state import Candidate, Roster
from redqueen.bluesky.xrpc import for_each

# In place of the number of a follower's follows.
INACTIVE = -1
UNREADABLE = -2

_FRESH_FOR = DAY
_RETRY_AFTER = 300 * SECOND
_RECHECK_AFTER = 45 * SECOND
_CHEAP_TO_LIST = 2_000


@dataclass(frozen=True)
class Limits:
    followers: int
    follows: int


class Sample:
    """The followers with the lowest draws among those who are active and within the limit."""

    def __init__(self, account: Account, roster: Roster, network: Network, limits: Limits) -> None:
        self.account = account
        self.roster = roster
        self.feeds = Feeds(account.did)
        self.edits: dict[str, list[Follow | Unfollow]] = {}
        """What the stream said of followers waiting to be read, which the answer may lack."""
        self._network = network
        self._limits = limits
        self._highest_draw = math.inf

    async def load(self, observer: Observer) -> None:
        """Bring the sample up to date at the start of a run, and say what it holds."""
        try:
            listing = self.roster.listing()
            relist = listing.loaded and self.roster.count() <= _CHEAP_TO_LIST
            await self.refresh(observer, relist=relist)
        finally:
            observer.finished()
        if not self.roster.count():
            raise ConnectorError(f"{self.account.handle} has no followers, so no feed to watch.")
        if not self.feeds.authors:
            raise ConnectorError(self._summary())
        observer.note(self._summary())

    async def refresh(self, observer: Observer, *, relist: bool = False) -> None:
        """Read whatever is missing or too old."""
        listed_at = self.roster.listing().listed_at
        if relist or listed_at is None or now() - listed_at > _FRESH_FOR:
            await self._list_followers(observer)
        self._settle()
        while unread := [c.did for c in self._looked_at() if self._is_unread(c)]:
            await self._read_all(unread, observer)
        self.edits.clear()
        self._settle()
        self.roster.mark_loaded()

    def has_room_for(self, did: str) -> bool:
        return self.roster.draw(did) <= self._highest_draw

    def update(self, did: str, follows: Follows, *, followed: bool) -> None:
        """Take a follower's new list. One who `followed` the account and no longer does is out."""
        if followed and self.account.did not in follows.values():
            self.roster.remove(did)
            self.feeds.remove(did)
        elif len(follows) > self._limits.follows:
            self.leave_out(did, len(follows))
        else:
            self.roster.save_follows(did, follows)
            self.feeds.put(did, follows.values())

    def leave_out(self, did: str, size: int, lifetime: int = _FRESH_FOR) -> None:
        self.roster.save(did, size, now() + lifetime, None)
        self.feeds.remove(did)

    async def _list_followers(self, observer: Observer) -> None:
        did, handle = self.account.did, self.account.handle
        cursor = self.roster.listing().cursor
        if cursor is None:
            self.roster.begin_listing()
        profile = (await self._network.profiles([did])).get(did)
        total = profile.followers if profile else None
        listed = self.roster.count() if cursor else 0
        try:
            async for page, after in self._network.followers(did, cursor):
                self.roster.save_page(page, after)
                listed += len(page)
                observer.progress(f"Followers of {handle}", listed, total)
        except Refused:
            if cursor is None:
                raise ConnectorError(f"{handle} is unknown, deactivated or suspended.") from None
            self.roster.begin_listing()  # the stored cursor is no longer good
            await self._list_followers(observer)
        self.roster.end_listing()

    def _looked_at(self) -> Iterator[Candidate]:
        """Followers in the order of the draw, until those that may be used fill the sample."""
        places = self._limits.followers
        for candidate in self.roster.candidates():
            yield candidate
            places -= self._is_unread(candidate) or candidate.has_follows
            if not places:
                return

    def _is_unread(self, candidate: Candidate) -> bool:
        if candidate.size is None or candidate.expires_at <= now():
            return True
        return not candidate.has_follows and 0 <= candidate.size <= self._limits.follows

    async def _read_all(self, dids: list[str], observer: Observer) -> None:
        total = len(self.feeds.authors.keys() | dids)
        waiting = set(dids)
        sizes: dict[str, int] = {}

        async def read(did: str) -> None:
            if (size := sizes.get(did, 0)) > self._limits.follows:
                self.leave_out(did, min(size, 2**62))
            else:
                await self._read(did)
            waiting.remove(did)
            observer.progress("Whom they follow", total - len(waiting), total)

        for first in range(0, len(dids), PROFILES_PER_REQUEST):
            some = dids[first : first + PROFILES_PER_REQUEST]
            profiles = await self._network.profiles(some)
            sizes.update({did: profile.follows or 0 for did, profile in profiles.items()})
            await for_each(some, read)

    async def _read(self, did: str) -> None:
        edits = self.edits.setdefault(did, [])
        try:
            follows = await self._network.follows(did, self._limits.follows)
        except Refused:
            return self.leave_out(did, INACTIVE)
        except BadAnswer:
            if did in self.feeds.authors:
                return self.roster.expire(did, now() + _RETRY_AFTER)
            return self.leave_out(did, UNREADABLE, _RETRY_AFTER)
        del self.edits[did]
        if len(follows) > self._limits.follows:
            return self.leave_out(did, len(follows))
        known = {*self.roster.follows(did).values()}
        known.update(edit.subject for edit in edits if isinstance(edit, Follow))
        doubtful = [not apply_edit(follows, edit) for edit in edits]
        # The API lags the stream and is cached, so it may not show that unfollow yet.
        lifetime = _RECHECK_AFTER if any(doubtful) else _FRESH_FOR
        self.roster.save(did, len(follows), now() + lifetime, follows)
        return self.update(did, follows, followed=self.account.did in known)

    def _settle(self) -> None:
        """Make the feeds those of the sample. The stream keeps no other list current."""
        chosen: dict[str, None] = {}
        for did, size in self.roster.with_follows():
            if size > self._limits.follows:
                self.leave_out(did, size)
            elif len(chosen) == self._limits.followers:
                self.roster.save(did, None, 0, None)
            else:
                chosen[did] = None
                if did not in self.feeds.authors:
                    self.feeds.put(did, self.roster.follows(did).values())
        for did in self.feeds.authors.keys() - chosen:
            self.feeds.remove(did)
        full = len(chosen) == self._limits.followers
        self._highest_draw = self.roster.draw(next(reversed(chosen))) if full else math.inf

    def _summary(self) -> str:
        reasons = {INACTIVE: "deactivated", UNREADABLE: "that could not be read"}
        too_many = f"following more than {self._limits.follows:,} (--max-follows)"
        left_out = Counter(
            reasons.get(c.size or 0, too_many) for c in self._looked_at() if not c.has_follows
        )
        used, listed = len(self.feeds.authors), self.roster.count()
        left_out["outside the sample (--max-followers)"] = listed - used - left_out.total()
        details = ", ".join(f"{count:,} {why}" for why, count in left_out.items() if count)
        return (
            f"{self.account.handle}: using {used:,} of {listed:,} followers;"
            f" left out {details or 'none'}."
        )


def apply_edit(follows: Follows, edit: Follow | Unfollow) -> bool:
    """Change a list of follows. False for an unfollow that may be of one whose key is unknown."""
    if isinstance(edit, Follow):
        follows.pop(edit.subject, None)
        follows[edit.key] = edit.subject
        return True
    return follows.pop(edit.key, None) is not None or all(k != v for k, v in follows.items())
