"""Jobs that run side by side, and end together."""

import asyncio
from collections.abc import Coroutine, Iterable
from typing import Any


async def until_first_ends(
    jobs: Iterable[Coroutine[Any, Any, None]], timeout: float | None = None
) -> None:
    """Then cancel the others, and raise its error if it failed."""
    tasks = [asyncio.create_task(job) for job in jobs]
    try:
        done, _ = await asyncio.wait(tasks, timeout=timeout, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
    for task in done:
        task.result()
