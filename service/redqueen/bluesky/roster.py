"""An account's followers, in the order of a fixed draw. No I/O."""

import bisect

from msgspec import Struct, field

from redqueen.bluesky.identifiers import digest


class Drawn(Struct):
    """Of `total` followers, those with the lowest draws: an account can have millions."""

    account: str
    room: int
    dids: list[str] = field(default_factory=list)
    total: int = 0

    def draw(self, did: str) -> int:
        """A follower's lot. Being a hash, it gives the same uniform sample on every run."""
        return int.from_bytes(digest(f"{self.account} {did}"), signed=True)

    def add(self, did: str) -> bool:
        """Whether it is among those kept."""
        draw = self.draw(did)
        if len(self.dids) >= self.room and draw > self.draw(self.dids[-1]):
            self.total += 1
            return False
        place = bisect.bisect_left(self.dids, draw, key=self.draw)
        if self.dids[place : place + 1] != [did]:
            self.dids.insert(place, did)
            del self.dids[self.room :]
            self.total += 1
        return True

    def remove(self, did: str) -> None:
        if did in self.dids:
            self.dids.remove(did)
            self.total -= 1


class Roster(Struct):
    followers: Drawn
    listed_at: int | None = None
    listing: Drawn | None = None
    """The pass over the list of followers that is under way. It replaces `followers` at its end."""
    cursor: str | None = None

    def add(self, did: str) -> bool:
        if self.listing:
            self.listing.add(did)
        return self.followers.add(did)

    def remove(self, did: str) -> None:
        if self.listing:
            self.listing.remove(did)
        self.followers.remove(did)


def room_for(sample_size: int) -> int:
    """Enough to fill a sample though four in five are left out."""
    return 5 * sample_size + 500
