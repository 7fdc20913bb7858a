"""Whether alerts can be relied on now: for /readyz, and for the log where nobody asks that."""

import asyncio
import logging

from redqueen.live.loops import all_of
from redqueen.live.service import Service
from redqueen.store.connection import Unavailable
from redqueen.store.readiness import check_writable

log = logging.getLogger(__name__)

_WATCH_SECONDS = 5.0
_CHECKS_BETWEEN_REMINDERS = 12


async def trouble(service: Service) -> str | None:
    try:
        await all_of(map(check_writable, service.store.partitions))
    except Unavailable as error:
        return f"Redis is unavailable ({error})"
    return await service.trouble()


async def watch(service: Service) -> None:
    failed_checks = 0
    while True:
        await asyncio.sleep(_WATCH_SECONDS)
        cause = await trouble(service)
        if cause and not failed_checks % _CHECKS_BETWEEN_REMINDERS:
            log.error("Not ready: %s", cause)
        elif failed_checks and not cause:
            log.info("Ready again")
        failed_checks = failed_checks + 1 if cause else 0
