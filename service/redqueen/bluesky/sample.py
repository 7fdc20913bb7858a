"""Draws a uniform sample of an account's followers, and has their follows read."""

import asyncio
import math
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from redqueen.bluesky.errors import NoFollowers, Refused, inactive, no_followers
from redqueen.bluesky.followers import FRESH_FOR, INACTIVE, UNREADABLE, Followers
from redqueen.bluesky.network import PROFILES_PER_REQUEST, Account, Network
from redqueen.bluesky.observer import Observer
from redqueen.bluesky.records import now
from redqueen.bluesky.roster import Drawn, Roster, room_for
from redqueen.bluesky.xrpc import for_each

LISTING = "Listing the followers"
READING = "Reading whom they follow"


@dataclass(frozen=True)
class Limits:
    followers: int
    follows: int


class Sample:
    """The followers with the lowest draws among those who are active and within the limit."""

    def __init__(
        self,
        account: Account,
        followers: Followers,
        network: Network,
        limits: Limits,
        roster: Roster | None = None,
    ) -> None:
        self.account = account
        self.followers = followers
        self.limits = limits
        self.roster = roster or Roster(Drawn(account.did, room_for(limits.followers)))
        self.roster_unsaved = False
        self.members: set[str] = set()
        self.changed: set[str] = set()
        """Members added, changed or removed since the service was last told."""
        self.on_outdated: Callable[[], None] = lambda: None
        """Called when a change leaves work for `refresh`."""
        self._network = network
        self._held: set[str] = set()
        self._highest_draw = math.inf

    @property
    def max_follows(self) -> int:
        return self.limits.follows

    async def refresh(self, observer: Observer) -> None:
        """Read whatever is missing or too old."""
        try:
            if self._must_list():
                await self._list_followers(observer)
            while unread := self.settle():
                await self._read_all(unread, observer)
        finally:
            observer.finished()

    def check(self) -> None:
        """Raise unless there is a feed to watch. The next refresh then lists the followers anew."""
        if self.members:
            return
        self.roster.listed_at = None
        if not self.roster.followers.total:
            raise no_followers(self.account.handle)
        raise NoFollowers(f"{self.account.handle} has no follower to watch. {self.summary()}")

    def settle(self) -> list[str]:
        """Make the members those that the draw gives. Returns who must be read to be sure."""
        followers, members, held = self.followers, [], set()
        for did in self.roster.followers.dids:
            if did in followers.known:
                held.add(did)
            if self._is_usable(did):
                members.append(did)
                if len(members) == self.limits.followers:
                    break
        unread = [did for did in self._looked_at() if followers.is_unread(did, self.max_follows)]
        full = len(members) == self.limits.followers
        self._highest_draw = self.roster.followers.draw(members[-1]) if full else math.inf
        self.changed |= self.members.symmetric_difference(members)
        self.members = set(members)
        self._hold(held.union(unread))
        return unread

    async def close(self) -> None:
        self.members = set()
        while self._held:
            self.followers.release(self._held.pop(), self)
            await asyncio.sleep(0)

    def add(self, did: str) -> None:
        """Take a new follower into the draw."""
        if not self.roster.add(did):
            return
        self.roster_unsaved = True
        if did not in self.members and self.roster.followers.draw(did) <= self._highest_draw:
            self._hold(self._held | {did})
            self.on_outdated()

    def follower_changed(self, did: str, *, feed_changed: bool, unfollowed: set[str]) -> None:
        if left := self.account.did in unfollowed:
            self.roster.remove(did)
            self.roster_unsaved = True
        was_member = did in self.members
        if was_member and (left or not self._is_usable(did)):
            self.members.remove(did)
        if was_member and (feed_changed or did not in self.members):
            self.changed.add(did)
        is_member = did in self.members
        if is_member != was_member or self.followers.is_unread(did, self.max_follows):
            self.on_outdated()

    def summary(self) -> str:
        reasons = {INACTIVE: "deactivated", UNREADABLE: "that could not be read"}
        too_many = f"following more than {self.max_follows:,} accounts"
        known = self.followers.known
        left_out = Counter(
            reasons.get(known[did].size, too_many)
            for did in self._looked_at()
            if did in known and not self._is_usable(did)
        )
        used, listed = len(self.members), self.roster.followers.total
        left_out["outside the sample"] = listed - used - left_out.total()
        details = ", ".join(f"{count:,} {why}" for why, count in left_out.items() if count > 0)
        return f"Using {used:,} of {listed:,} followers" + (
            f"; left out {details}." if details else "."
        )

    def _hold(self, held: set[str]) -> None:
        before, self._held = self._held, held
        for did in held - before:
            self.followers.hold(did, self)
        for did in before - held:
            self.followers.release(did, self)

    def _is_usable(self, did: str) -> bool:
        known = self.followers.known.get(did)
        return known is not None and known.subjects is not None and known.size <= self.max_follows

    def _looked_at(self) -> Iterator[str]:
        """Followers in the order of the draw, until those that may be used fill the sample."""
        places = self.limits.followers
        for did in self.roster.followers.dids:
            yield did
            places -= self._is_usable(did) or self.followers.is_unread(did, self.max_follows)
            if not places:
                return

    def _must_list(self) -> bool:
        listed_at, kept = self.roster.listed_at, self.roster.followers
        too_few_kept = kept.room < min(kept.total, room_for(self.limits.followers))
        return listed_at is None or now() - listed_at > FRESH_FOR or too_few_kept

    async def _list_followers(self, observer: Observer) -> None:
        roster, did = self.roster, self.account.did
        resumed = roster.cursor is not None
        if roster.listing is None or not resumed:
            roster.listing = Drawn(did, room_for(self.limits.followers))
        listing = roster.listing
        profile = (await self._network.profiles([did])).get(did)
        try:
            async for page, after in self._network.followers(did, roster.cursor):
                for follower in page:
                    listing.add(follower)
                roster.cursor, self.roster_unsaved = after, True
                observer.progress(LISTING, listing.total, profile.followers if profile else None)
        except Refused:
            if not resumed:
                raise inactive(self.account.handle) from None
            roster.cursor = None  # the stored one is no longer good
            return await self._list_followers(observer)
        self.roster, self.roster_unsaved = Roster(listing, listed_at=now()), True
        return None

    async def _read_all(self, dids: list[str], observer: Observer) -> None:
        total = min(len(self.members.union(dids)), self.limits.followers)
        waiting = set(dids)
        sizes: dict[str, int] = {}

        async def read(did: str) -> None:
            await self.followers.read(did, sizes.get(did, 0), self.max_follows)
            waiting.remove(did)
            observer.progress(READING, total - len(waiting), total)

        observer.progress(READING, total - len(waiting), total)
        for first in range(0, len(dids), PROFILES_PER_REQUEST):
            some = dids[first : first + PROFILES_PER_REQUEST]
            if unread := [did for did in some if self.followers.is_unread(did, self.max_follows)]:
                profiles = await self._network.profiles(unread)
                sizes.update({did: profile.follows or 0 for did, profile in profiles.items()})
            await for_each(some, read)
