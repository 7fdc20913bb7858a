"""The connector's side of the service: it waits out an outage, and holds alerts meanwhile."""

import asyncio
import math
import time
from collections.abc import Awaitable, Callable, Sequence
from contextlib import aclosing, suppress
from functools import partial
from typing import NoReturn, TypeVar

from redqueen.bluesky.feeds import Feeds
from redqueen.bluesky.network import Account
from redqueen.bluesky.observer import Observer
from redqueen.bluesky.position import Status
from redqueen_client import (
    Alert,
    ApiError,
    AsyncClient,
    Event,
    Follower,
    NotFound,
    RedQueenError,
    Settings,
    State,
    Unavailable,
)

# Short, since alerts can fire for this long after the connector is killed.
_LEASE_SECONDS = 10.0
_RENEW_EVERY = 2.0
_LOADING_SECONDS = 300.0
_LAPSE_SECONDS = 1.0
_RETRY_EVERY = 1.0
_RELIST_EVERY = 30.0

T = TypeVar("T")


class Service:
    def __init__(
        self,
        client: AsyncClient,
        accounts: Sequence[Account],
        settings: Settings,
        observer: Observer,
    ) -> None:
        self.broadcasters = {account.did for account in accounts}
        """The ids of all broadcasters, those of other connectors too."""
        self.back_at = -math.inf
        """When the last outage ended, by the monotonic clock."""
        self._client = client
        self._accounts = accounts
        self._settings = settings
        self._observer = observer
        self._status: Status | None = None
        self._renewed_at = 0.0

    async def hold(self, account: Account) -> State | None:
        """Hold alerts while the audience loads. None if there is no such broadcaster yet."""
        try:
            return await self._patiently(
                partial(self._renew, account, "catching_up", _LOADING_SECONDS)
            )
        except NotFound:
            return None

    async def register(self, account: Account, feeds: Feeds) -> None:
        """Create the broadcaster, or change only the settings given, and match its followers."""
        did, client = account.did, self._client
        if await self.hold(account) is None:
            named: Settings = {"name": account.handle, **self._settings}
            await self._patiently(partial(client.put_broadcaster, did, **named))
            await self.hold(account)
        elif self._settings:
            await self._patiently(partial(client.update_settings, did, **self._settings))
        known = await self._patiently(partial(client.ranks, did))
        feeds.changed.update(known.ranks, feeds.authors)
        await self.publish(feeds)
        self._status = None

    async def publish(self, feeds: Feeds) -> None:
        """Tell the service of the followers that changed."""
        changed, feeds.changed = feeds.changed, set()
        present: list[Follower] = [
            {"id": did, "follows": sorted(feeds.authors[did])}
            for did in changed & feeds.authors.keys()
        ]
        for did in changed - feeds.authors.keys():
            with suppress(NotFound):
                await self._patiently(partial(self._client.remove_follower, feeds.account, did))
        if present:
            await self._patiently(partial(self._client.add_followers, feeds.account, present))

    async def send(self, events: list[Event]) -> None:
        await self._patiently(partial(self._client.send_events, events))

    async def report(self, status: Status) -> None:
        """Renew the lease on every broadcaster's feed. A stale feed's lease is left to lapse."""
        due = status != "stale" and time.monotonic() - self._renewed_at > _RENEW_EVERY
        if status == self._status and not due:
            return
        self._status, self._renewed_at = status, time.monotonic()
        for account in self._accounts:
            await self._patiently(partial(self._renew_as_reported, account))

    async def lapse(self) -> None:
        """On the way out. The lease stays, as nobody will see the account's posts from now on."""
        with suppress(RedQueenError, TimeoutError):
            async with asyncio.timeout(2):
                for account in self._accounts:
                    with suppress(NotFound):
                        await self._renew(account, "stale")

    async def list_broadcasters(self) -> None:
        states = await self._patiently(self._client.broadcasters)
        self.broadcasters = {state.id for state in states} | {a.did for a in self._accounts}

    async def keep_listing_broadcasters(self) -> NoReturn:
        while True:
            await asyncio.sleep(_RELIST_EVERY)
            await self.list_broadcasters()

    async def show_alerts(self, account: Account) -> NoReturn:
        while True:
            # Whoever renews the lease deals with an outage, or a broadcaster that is gone.
            with suppress(NotFound, Unavailable):
                async with aclosing(self._client.alerts(account.did)) as alerts:
                    async for alert in alerts:
                        if await self._still_stands(alert):
                            self._observer.alert(account.handle, alert)
            await asyncio.sleep(_RETRY_EVERY)

    async def _still_stands(self, alert: Alert) -> bool:
        """An alert left open before a gap may have its answer in that gap, so wait for its end."""
        held = False
        while alert.outcome == "open" and self._status != "live":
            held = True
            await asyncio.sleep(_RETRY_EVERY)
        if not held:
            return True
        state = await self._patiently(partial(self._client.state, alert.broadcaster))
        return state.open_alert is not None and state.open_alert.id == alert.id

    async def _renew_as_reported(self, account: Account) -> State:
        return await self._renew(account, self._status or "catching_up")

    async def _renew(self, account: Account, status: Status, ttl: float = _LEASE_SECONDS) -> State:
        return await self._client.renew_feed(
            account.did,
            "bluesky",
            status="live" if status == "live" else "catching_up",
            ttl=_LAPSE_SECONDS if status == "stale" else ttl,
        )

    async def _patiently(self, request: Callable[[], Awaitable[T]]) -> T:
        """Repeat a request until the service answers it."""
        was_down = False
        while True:
            try:
                if was_down:
                    # Stories have piled up, and the account's own post may be among them.
                    self._status = "catching_up"
                    for account in self._accounts:
                        with suppress(NotFound):
                            await self._renew(account, "catching_up")
                answer = await request()
            except (Unavailable, ApiError) as error:
                if isinstance(error, ApiError) and error.status < 500:
                    raise
                if not was_down:
                    self._observer.note(f"Waiting for the service: {error}")
                was_down = True
                asked = error.retry_after if isinstance(error, Unavailable) else None
                await asyncio.sleep(min(asked or _RETRY_EVERY, 30))
            else:
                if was_down:
                    self.back_at = time.monotonic()
                    self._observer.note("The service is back.")
                return answer
