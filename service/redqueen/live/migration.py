"""Brings a store of format 1 to the present format. It may be killed and run again."""

import logging

import msgspec
import numpy as np

from redqueen.live.engine.broadcaster import Broadcaster
from redqueen.live.engine.engine import Engine
from redqueen.live.engine.own_posts import TWIN_SECONDS
from redqueen.live.engine.reading import read_log
from redqueen.store import broadcasters, format_1
from redqueen.store.connection import Unavailable
from redqueen.store.database import Location, Store, StoreRefused
from redqueen.store.records import RecentPost, State
from redqueen.store.tail import Tail
from redqueen.store.transaction import Conflict, Transaction, commit
from redqueen.store.weights import WeightCache

log = logging.getLogger(__name__)


async def migrate(location: Location) -> None:
    store = Store(location)
    try:
        if await format_1.needs_migration(store, location):
            log.info("Upgrading the store from format 1")
            await format_1.mark_migration(store, location, is_done=False)
            await _migrate(store)
            await format_1.mark_migration(store, location, is_done=True)
    except Unavailable as error:
        raise StoreRefused(
            f"the store's upgrade was cut short, and goes on at the next start: {error}"
        ) from None
    finally:
        await store.close()


async def _migrate(store: Store) -> None:
    engine = Engine(store, seed=None)
    for partition in store.partitions:
        await format_1.fence(partition)
    for partition in store.partitions:
        after = ""
        while ids := await broadcasters.ids_after(partition, after, 1000):
            is_done = True
            async for transaction in engine.snapshots(partition, ids):
                try:
                    if not transaction.change and transaction.state:
                        is_done &= await _convert(transaction, transaction.state, engine)
                except msgspec.MsgspecError:  # it failed /readyz before, and still does
                    log.exception("The broadcaster %r is damaged", transaction.id)
            after = ids[-1] if is_done else after


async def _convert(transaction: Transaction, state: State, engine: Engine) -> bool:
    """Returns False if another service that is starting got there first."""
    try:
        inbox, posts_with_ids = await format_1.convert(transaction, state)
        # Their ids cannot be compared any more, so an event dated shortly before is the same post.
        state.recent_posts = [RecentPost(True, at - TWIN_SECONDS, 0, at) for at in posts_with_ids]
        state.seed = engine.new_seed(transaction.id)
        broadcaster, tail = (
            Broadcaster(transaction, state, WeightCache()),
            Tail(transaction.partition),
        )
        if len(inbox):
            tail.extend(inbox, settled=0)
        await read_log(broadcaster, tail.held(0, len(inbox)) if len(inbox) else None)
        slots = await (await broadcaster.weights()).reached(transaction, state, inbox["origin"])
        dates = np.minimum(inbox["at"], inbox["arrived"])
        format_1.add_to_own_log(transaction, state, dates[slots >= 0], slots[slots >= 0])
        # The inbox took the first positions, and their draws, which the shared log has yet to use.
        state.seed, state.counted_from = engine.new_seed(transaction.id), 0
        await broadcaster.save()
    except Conflict:
        return False
    return all(await commit([transaction]))
