"""The same work for many accounts, on several cores."""

import multiprocessing
import os
import signal
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import Any, TypeVar

from redqueen.backtest.errors import InputError
from redqueen.backtest.posts import Follows, Posts

Item = TypeVar("Item")
Result = TypeVar("Result")
Track = Callable[[Iterable[Any], int, str], list[Any]]  # collects so many items, showing progress

_FEWEST_FOR_PROCESSES = 8  # starting them takes about as long as a few small accounts do
_work: Callable[[Any], Any]


def accounts_with(posts: Posts, follows: Follows, min_posts: int) -> list[str]:
    """The accounts that have a follower and at least so many posts. It is an error to have none."""
    counts = Counter(author for _, author in posts)
    followed = {name for followees in follows.values() for name in followees}
    if accounts := sorted(name for name in followed if counts[name] >= min_posts):
        return accounts
    raise InputError(f"no account has a follower and {min_posts} or more posts; see --min-posts")


def for_each(
    work: Callable[[Item], Result], items: Sequence[Item], jobs: int | None = None
) -> Iterator[Result]:
    """Yield each item's result, in order. `work` must be picklable."""
    jobs = min(jobs or os.cpu_count() or 1, len(items))
    if jobs <= 1 or len(items) < _FEWEST_FOR_PROCESSES:
        yield from map(work, items)
        return
    # Forking is unsafe beside the threads of a progress bar or of BLAS.
    context = multiprocessing.get_context("spawn")
    pool = ProcessPoolExecutor(jobs, context, initializer=_start_worker, initargs=(work,))
    try:
        yield from pool.map(_do, items)
    finally:
        pool.shutdown(cancel_futures=True)


def _start_worker(work: Callable[[Any], Any]) -> None:
    global _work
    _work = work
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides when to stop


def _do(item: Any) -> Any:
    return _work(item)
