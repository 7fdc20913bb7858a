"""Whether the store would take a write now."""

from redqueen.store.connection import Server, Unavailable
from redqueen.store.partition import Partition, Script

_WRITE_UNLESS_FULL = Script("run")


async def check_writable(partition: Partition) -> None:
    """Raises `Unavailable`, with the cause, if an event would be refused."""
    if isinstance(partition.client, Server) and (trouble := partition.client.disk_trouble()):
        raise Unavailable(trouble)
    command = ("SET", partition.keys.base + "probe", "", "PX", 1)
    await partition.run(_WRITE_UNLESS_FULL, len(command), *command)
