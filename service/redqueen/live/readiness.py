"""Readiness in the log, for where nobody asks /readyz."""

import asyncio
import logging
from collections.abc import Awaitable, Callable

from redqueen.store.database import Store

log = logging.getLogger(__name__)

_CHECK_SECONDS = 5.0
_CHECKS_BETWEEN_REMINDERS = 12


async def log_changes(store: Store, trouble: Callable[[], Awaitable[str | None]]) -> None:
    failed_checks = 0
    while True:
        await asyncio.sleep(_CHECK_SECONDS)
        cause = await trouble()
        if cause and not failed_checks % _CHECKS_BETWEEN_REMINDERS:
            log.error("Not ready: %s", cause)
        elif failed_checks and not cause:
            log.info("Ready again")
        failed_checks = failed_checks + 1 if cause else 0
        if not cause:
            await store.restore_format()  # which says so if the store was emptied
