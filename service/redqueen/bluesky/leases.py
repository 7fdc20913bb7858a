"""The leases on the accounts' feeds: an alert fires only while its account's says `live`."""

import time
from collections.abc import Collection, Iterable
from contextlib import suppress

from redqueen.bluesky.account import WatchedAccount
from redqueen.bluesky.position import Status
from redqueen.bluesky.xrpc import for_each
from redqueen.core.sources import Sink, SourceError

_RENEW_EVERY = 2.0
_RENEWALS_A_SECOND = 20  # each is a transaction, so many accounts get longer leases
_RENEWALS_AT_ONCE = 20
# Short, since alerts can fire for this long after a missed renewal.
_GRACE = 8.0
_LAPSE_SECONDS = 1.0
_RESTORING_SECONDS = 300.0


async def hold_all(sink: Sink, dids: Iterable[str]) -> None:
    """Before anything else: an own post may lie in the gap since the last run."""

    async def hold(did: str) -> None:
        with suppress(SourceError):
            await sink.renew_feed(did, "catching_up", _RESTORING_SECONDS)

    await for_each(dids, hold)


async def renew(sink: Sink, accounts: Collection[WatchedAccount], stream: Status) -> None:
    """Pass on every change of status, and renew what is due. A stale feed's lease lapses."""
    every = max(_RENEW_EVERY, len(accounts) / _RENEWALS_A_SECOND)
    changed, due = [], []
    for account in accounts:
        if account.lease != account.feed_status(stream):
            changed.append(account)
        elif account.lease != "stale" and time.monotonic() - account.leased_at > every:
            due.append(account)
    due.sort(key=lambda account: account.leased_at)

    async def renew_one(account: WatchedAccount) -> None:
        status, began = account.feed_status(stream), time.monotonic()
        with suppress(SourceError):  # one broadcaster's refusal must not stop the others
            await sink.renew_feed(
                account.did,
                "live" if status == "live" else "catching_up",
                _LAPSE_SECONDS if status == "stale" else every + _GRACE,
            )
        account.lease, account.leased_at = status, began

    await for_each(changed + due[:_RENEWALS_AT_ONCE], renew_one)
