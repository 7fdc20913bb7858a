"""One partition of the store, and the scripts that are the only way into it."""

import asyncio
import hashlib
from collections.abc import Iterable, Iterator, Sequence
from importlib.resources import files
from typing import Any, TypeVar

from redis.exceptions import ClusterError, NoScriptError

from redqueen.store.connection import Client, bounded
from redqueen.store.keys import Keys

T = TypeVar("T")
Word = str | bytes | int | float
Command = Sequence[Word]

_LUA = files("redqueen.store") / "lua"
_WORDS_AT_ONCE = 4000  # even, and well under what Lua can unpack


class Script:
    """With flags declared, a full Redis refuses a script before its first write, never halfway."""

    def __init__(self, name: str, flags: str = "", uses: Sequence[str] = ()) -> None:
        parts = ("prelude", *uses, name)
        body = "".join((_LUA / f"{part}.lua").read_text("utf-8") for part in parts)
        self.source = f"#!lua{' flags=' + flags if flags else ''}\n{body}"
        self.digest = hashlib.sha1(self.source.encode(), usedforsecurity=False).hexdigest()


_READ = Script("run", "no-writes")
_WRITE = Script("run", "allow-oom")


def in_slices(words: Sequence[T], size: int = _WORDS_AT_ONCE) -> Iterator[Sequence[T]]:
    return (words[first : first + size] for first in range(0, len(words), size))


def flatten(commands: Iterable[Command]) -> list[Word]:
    words: list[Word] = []
    for command in commands:
        words.append(len(command))
        words.extend(command)
    return words


class Partition:
    def __init__(self, client: Client, keys: Keys, index: int, lane: asyncio.Semaphore) -> None:
        self.client = client
        self.keys = keys
        self.index = index
        self._lane = lane

    def own_lane(self, width: int) -> "Partition":
        """The same partition, for a caller that must not queue behind requests."""
        return Partition(self.client, self.keys, self.index, asyncio.Semaphore(width))

    async def run(self, script: Script, *words: Word) -> Any:
        arguments = (2, *self.keys.guards, self.keys.base, *words)
        async with bounded(), self._lane:
            while True:
                try:
                    return await self._evaluate(script, arguments)
                except ClusterError as error:
                    # This one means that the slot is moving, and that the script never ran.
                    if "TTL exhausted" not in str(error):
                        raise

    async def read(self, *commands: Command) -> tuple[float, list[Any]]:
        """Redis's time and the replies, all of one moment."""
        now, *replies = await self.run(_READ, *flatten(commands))
        return float(now), replies

    async def write(self, *commands: Command) -> None:
        await self.run(_WRITE, *flatten(commands))

    async def _evaluate(self, script: Script, arguments: tuple[Word, ...]) -> Any:
        send: Any = self.client.execute_command
        try:
            return await send("EVALSHA", script.digest, *arguments)
        except NoScriptError:
            return await send("EVAL", script.source, *arguments)
