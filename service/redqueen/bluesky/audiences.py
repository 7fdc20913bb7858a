"""All watched accounts: adding, restoring and removing them, and keeping their samples current."""

import asyncio
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress

from redqueen.bluesky.account import Standing, WatchedAccount
from redqueen.bluesky.errors import ConnectorError
from redqueen.bluesky.followers import Followers
from redqueen.bluesky.format_one import FormatOne
from redqueen.bluesky.network import Account, Network
from redqueen.bluesky.observer import Observer
from redqueen.bluesky.position import Position
from redqueen.bluesky.records import Activity, Follow, GraphChange, Story, now
from redqueen.bluesky.roster import Roster, room_for
from redqueen.bluesky.sample import Limits, Sample
from redqueen.bluesky.saved import Saved
from redqueen.core.sources import Sink, Source

GAP_MARGIN = 60_000_000  # microseconds by which a host's times may step back

# How long the stream waits for a new follower's follows, so as to miss nothing in that feed. It
# waits for no more than a share of the time, since the other accounts' stories wait too.
_PATIENCE = 1.5
_SHARE_WAITING = 0.2


class Audiences:
    def __init__(
        self, network: Network, sink: Sink, earlier: FormatOne | None, observer: Observer
    ) -> None:
        self.accounts: dict[str, WatchedAccount] = {}
        self.followers = Followers(network)
        self._network = network
        self._sink = sink
        self._earlier = earlier
        self._inheritable: set[str] = set()
        self._observer = observer
        # Loads end together. All their writes at once would queue in Redis, ahead of the alerts.
        self._turn_to_tell = asyncio.Lock()
        self._patience = _PATIENCE
        self._waited_at = time.monotonic()

    def __iter__(self) -> Iterator[WatchedAccount]:
        return iter(list(self.accounts.values()))

    async def restore(self, sources: Sequence[Source], saved: Saved) -> Position | None:
        """Take up what earlier runs left, and say where the stream must resume."""
        await saved.restore_followers()
        await self._list_inheritable()
        stored, positions = await saved.position(), []
        for source in sources:
            standing, roster = await saved.account(source.id)
            position = stored
            if not (standing and roster and standing.added_at == source.added_at):
                standing, roster, position = await self._inherit(source)
            account = self.add(source, standing, roster)
            positions += [position] if position else []
            if standing.registered:
                sample = account.sample
                theirs = await self._sink.followers(source.id)
                sample.changed = (sample.members ^ theirs) | standing.untold
                if position:
                    account.watched_until = max(account.since, position.time - GAP_MARGIN)
        for did in [did for did in self.followers.known if did not in self.followers]:
            self.followers.put(did, None)
            await asyncio.sleep(0)
        position = min(positions, key=lambda position: position.time, default=None)
        await saved.save(self, position)
        for did in self._inheritable & self.accounts.keys():
            await self._disinherit(did)
        return position

    def needs_restoring(self, source: Source) -> bool:
        return source.id in self._inheritable

    def add(
        self, source: Source, standing: Standing | None = None, roster: Roster | None = None
    ) -> WatchedAccount:
        limits = Limits(source.max_followers, source.max_follows)
        network, named = self._network, Account(source.id, source.handle)
        sample = Sample(named, self.followers, network, limits, roster)
        sample.settle()
        standing = standing or Standing(source.added_at, now())
        account = WatchedAccount(
            source, standing, sample, network, self._sink, self._observer, self._turn_to_tell
        )
        self.accounts[source.id] = account
        return account

    def are_waiting_for(self, story: Story) -> bool:
        """Whether it is an own post, or lands in a feed that the service has, since the load."""
        accounts, followers = self.accounts, self.followers
        if story.author in accounts and accounts[story.author].since <= story.arrived:
            return True
        for reader in followers.feeds.readers(story.author):
            for account in map(accounts.get, followers.accounts_of(reader)):
                if account and account.registered and account.since <= story.arrived:
                    return True
        return False

    def is_touched_by(self, change: GraphChange) -> bool:
        is_ours = isinstance(change, Follow) and change.subject in self.accounts
        return is_ours or change.did in self.followers

    async def apply(self, change: GraphChange) -> None:
        resting = [a for a in self if a.registered and a.idle.is_set() and not a.wanted.is_set()]
        if isinstance(change, Activity):
            self.followers.set_active(change.did, change.active)
        else:
            if isinstance(change, Follow) and change.did != change.subject in self.accounts:
                self.accounts[change.subject].sample.add(change.did)
            if change.did in self.followers:
                self.followers.edit(change)
        if woken := [account for account in resting if account.wanted.is_set()]:
            await self._wait_for(woken)

    async def _wait_for(self, accounts: Sequence[WatchedAccount]) -> None:
        began = time.monotonic()
        patience = min(self._patience + (began - self._waited_at) * _SHARE_WAITING, _PATIENCE)
        for account in accounts:
            account.idle.clear()
        with suppress(TimeoutError):
            async with asyncio.timeout(patience):
                for account in accounts:
                    await account.idle.wait()
        self._waited_at = time.monotonic()
        self._patience = patience - (self._waited_at - began)

    async def _list_inheritable(self) -> None:
        try:
            if self._earlier:
                self._inheritable = await asyncio.to_thread(self._earlier.accounts)
        except ConnectorError as error:
            self._observer.note(str(error))

    async def _inherit(self, source: Source) -> tuple[Standing, Roster | None, Position | None]:
        """What format 1 holds of the account, or else a fresh start."""
        fresh = Standing(source.added_at, now())
        if not (self._earlier and source.id in self._inheritable):
            return fresh, None, None
        try:
            room = room_for(source.max_followers)
            roster, known, position = await asyncio.to_thread(self._earlier.read, source.id, room)
        except ConnectorError as error:
            self._observer.note(str(error))
            return fresh, None, None
        if position and not await self._sink.followers(source.id):
            return fresh, None, None  # the broadcaster was deleted since
        for did in known.keys() - self.followers.known.keys():
            self.followers.put(did, known[did])
            await asyncio.sleep(0)
        if position is None:
            return fresh, roster, None
        return (
            Standing(source.added_at, position.time + 1, True, frozenset(known)),
            roster,
            position,
        )

    async def _disinherit(self, did: str) -> None:
        self._inheritable.remove(did)
        try:
            if self._earlier:
                await asyncio.to_thread(self._earlier.forget, did)
        except ConnectorError as error:
            self._observer.note(str(error))
