"""A TCP proxy on loopback that can lose replies, or stop passing them on."""

import asyncio
import contextlib


class Proxy:
    def __init__(self, target_port):
        self._target_port = target_port
        self._links = set()
        self.flowing = asyncio.Event()
        self.flowing.set()
        self.to_lose = 0  # replies that will be swallowed, each ending its connection
        self.lost = 0

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._link, "127.0.0.1", 0)
        self.port = self._server.sockets[0].getsockname()[1]
        return self

    async def __aexit__(self, *_):
        self._server.close()
        self.cut()
        await asyncio.gather(*self._links, return_exceptions=True)

    def cut(self):
        for link in self._links:
            link.cancel()

    async def _link(self, client_reader, client_writer):
        link, pumps, writers = asyncio.current_task(), [], [client_writer]
        self._links.add(link)
        with contextlib.suppress(OSError, asyncio.CancelledError):
            reader, writer = await asyncio.open_connection("127.0.0.1", self._target_port)
            writers.append(writer)
            pumps = [
                asyncio.create_task(self._pump(client_reader, writer, is_reply=False)),
                asyncio.create_task(self._pump(reader, client_writer, is_reply=True)),
            ]
            await asyncio.wait(pumps, return_when=asyncio.FIRST_COMPLETED)
        for pump in pumps:
            pump.cancel()
        for each in writers:
            each.close()
        self._links.discard(link)

    async def _pump(self, reader, writer, is_reply):
        with contextlib.suppress(OSError):
            while data := await reader.read(1 << 16):
                if is_reply:
                    await self.flowing.wait()
                    if self.to_lose:
                        self.to_lose -= 1
                        self.lost += 1
                        return
                writer.write(data)
                await writer.drain()
