"""Sends any number of items as JSON arrays that the service, and any proxy before it, will take."""

from collections import deque
from collections.abc import Awaitable, Callable, Iterable, Iterator
from http import HTTPStatus
from typing import TypeVar

from ._errors import ApiError
from ._wire import encode

T = TypeVar("T")

# An id takes four bytes or more, so this also keeps within 500,000 named followers a request.
_BYTES_PER_REQUEST = 2_000_000


class Batcher:
    """A 413 halves the size of this batch and of all later ones."""

    def __init__(self) -> None:
        self._most_bytes = _BYTES_PER_REQUEST

    async def send(
        self,
        items: Iterable[object],
        most_items: int,
        noun: str,
        send_array: Callable[[bytes], Awaitable[T]],
    ) -> list[T]:
        """Send the items in order, and return the answer to each array."""
        unread, waiting = map(encode, items), deque[bytes]()
        answers: list[T] = []
        stored = 0
        while batch := self._next_batch(waiting, unread, most_items):
            array = b"[%b]" % b",".join(batch)
            try:
                answers.append(await send_array(array))
                stored += len(batch)
            except ApiError as error:
                if error.status != HTTPStatus.REQUEST_ENTITY_TOO_LARGE:
                    if stored:  # The service counts from the start of one request.
                        error.detail += (
                            f" (counting from {noun} {stored}; those before it were stored)"
                        )
                    raise
                if len(batch) == 1:
                    error.detail += f" ({noun} {stored} alone takes {len(array):,} bytes)"
                    raise
                self._most_bytes = min(self._most_bytes, len(array) // 2)
                waiting.extendleft(reversed(batch))
        return answers

    def _next_batch(
        self, waiting: deque[bytes], unread: Iterator[bytes], most_items: int
    ) -> list[bytes]:
        batch: list[bytes] = []
        size = 0
        while len(batch) < most_items:
            item = waiting.popleft() if waiting else next(unread, None)
            if item is None:
                break
            if batch and size + len(item) > self._most_bytes:
                waiting.appendleft(item)
                break
            batch.append(item)
            size += len(item) + 1
        return batch
