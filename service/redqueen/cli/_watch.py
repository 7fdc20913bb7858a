"""`redqueen bluesky watch`: has accounts watched, and shows how they are doing and their alerts."""

import asyncio
import itertools
import socket
from collections.abc import Coroutine, Sequence
from contextlib import AbstractContextManager, AsyncExitStack, aclosing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn
from urllib.parse import urlsplit

from redqueen.api.address import running_service
from redqueen.bluesky.connector import Bluesky
from redqueen.bluesky.errors import ConnectorError
from redqueen.bluesky.format_one import FormatOne
from redqueen.bluesky.identifiers import parse_actor
from redqueen.bluesky.outside import Outside
from redqueen.cli._connector import Terminal
from redqueen.cli.common import DEFAULT_SERVER, console, fail, plain
from redqueen.cli.local import local_service
from redqueen.core.sources import Report, Source
from redqueen_client import Alert, AsyncClient, NotFound, Notice, Settings, Unavailable
from redqueen_client import Source as SourceState

_Work = Coroutine[Any, Any, NoReturn]

_LOOK_EVERY = 0.25
_LOOK_EVERY_WHEN_LIVE = 2.0
_RETRY_EVERY = 1.0
_NAME_THE_NETWORK = {"api_url", "jetstream_urls"}
_STATUS_NOTES = {
    "live": "Live: following the stream.",
    "catching_up": "Catching up with the stream; alerts are held.",
}


@dataclass(frozen=True, kw_only=True)
class Flags:
    settings: Settings
    limits: dict[str, Any]
    server: str | None
    token: str | None
    port: int | None
    data_dir: Path
    api_url: str | None
    plc_url: str | None
    jetstream_urls: list[str]
    stream_timeout: float | None


class Watching:
    def __init__(self, flags: Flags, terminal: Terminal) -> None:
        self._flags = flags
        self._terminal = terminal
        self._connector = Bluesky(
            flags.api_url, flags.plc_url, flags.jetstream_urls, flags.stream_timeout, terminal
        )
        self._handles: dict[str, str] = {}
        self._statuses: dict[str, str] = {}
        self._summed_up: set[str] = set()
        self._has_been_live = False

    async def run(self, accounts: Sequence[str]) -> None:
        flags, actors = self._flags, [parse_actor(account) for account in accounts]
        async with AsyncExitStack() as stack:
            server = running = flags.server or running_service(flags.data_dir)
            if server is None:
                for actor in actors:  # a mistyped one is told before a service is started
                    await self._connector.find(actor)
                server = stack.enter_context(self._own_service())
                console.print(f"Started the service. Its dashboard is at {server}")
            try:
                # The connector retries by itself, since it must hold alerts first.
                client = AsyncClient(server, flags.token, timeout=15, retries=0)
            except ValueError as error:
                fail(error, 2)
            await stack.enter_async_context(client)
            if running and (why := await self._why_not_a_source(client)):
                work = await self._watch_here(client, actors)
                self._terminal.note(f"{why}, so alerts come only while this command runs.")
                return await self._show(client, work)
            for actor in actors:
                source = await client.add_source(actor, **flags.limits, **flags.settings)
                self._handles[source.id] = source.handle
            if running:
                console.print(f"Added to the service at {plain(server)}, which goes on watching.")
            return await self._show(client, self._follow_sources(client))

    def _own_service(self) -> AbstractContextManager[str]:
        flags = self._flags
        given = [
            ("api-url", flags.api_url),
            ("plc-url", flags.plc_url),
            ("stream-timeout", flags.stream_timeout),
            *(("jetstream-url", url) for url in flags.jetstream_urls),
        ]
        port = _usual_port_if_free() if flags.port is None else flags.port
        return local_service(flags.data_dir, port, [f"--bluesky-{k}={v}" for k, v in given if v])

    async def _why_not_a_source(self, client: AsyncClient) -> str | None:
        """Why this command must read the network itself, or None if the service can."""
        flags, ours = self._flags, self._connector.options
        if flags.server and FormatOne(flags.data_dir, self._connector.api_url, flags.server).exists:
            return "An earlier version kept its place in the stream here"
        for tries in itertools.count():
            try:
                theirs = (await client.networks())["bluesky"]
                break
            except NotFound:
                return "The service is too old to watch accounts"
            except Unavailable as error:
                if not tries:
                    self._terminal.note(f"Waiting for the service: {error}")
                await asyncio.sleep(_RETRY_EVERY)
        differing = {name for name in ours if getattr(flags, name) and theirs[name] != ours[name]}
        if differing & _NAME_THE_NETWORK or (differing and flags.server):
            return "The service has other flags for Bluesky"
        for name in sorted(differing):
            self._terminal.note(f"The service keeps its own --bluesky-{name.replace('_', '-')}.")
        return None

    async def _watch_here(self, client: AsyncClient, actors: Sequence[str]) -> _Work:
        flags, connector = self._flags, self._connector
        for actor in actors:
            found = await connector.find(actor)
            self._handles[found.id] = found.handle
        sources = [
            Source(did, connector.network, handle, 0, **flags.limits)
            for did, handle in self._handles.items()
        ]

        def on_report(source: Source, report: Report) -> None:
            self._report(source.id, source.handle, report)

        outside = Outside(connector, flags.data_dir, flags.server, self._terminal)
        return outside.run(client, sources, flags.settings, on_report)

    async def _follow_sources(self, client: AsyncClient) -> NoReturn:
        while True:
            for did, handle in self._handles.items():
                try:
                    source = await client.source(did)
                except NotFound:
                    raise ConnectorError(f"The service no longer watches {handle}.") from None
                except Unavailable:
                    break
                self._report(did, source.handle, source)
            is_live = set(self._statuses.values()) == {"live"}
            await asyncio.sleep(_LOOK_EVERY_WHEN_LIVE if is_live else _LOOK_EVERY)

    def _report(self, did: str, handle: str, report: Report | SourceState) -> None:
        status, terminal = report.status, self._terminal
        if report.problem not in (None, "unreachable") and not self._has_been_live:
            raise ConnectorError(report.detail)
        before, self._statuses[did], self._handles[did] = self._statuses.get(did), status, handle
        if status == "loading":
            return terminal.progress(f"Loading {handle}", round(100 * (report.progress or 0)), 100)
        if "loading" not in self._statuses.values():
            terminal.finished()
        if status != "failing" and report.detail and did not in self._summed_up:
            self._summed_up.add(did)
            terminal.note(f"{handle}: {report.detail[0].lower()}{report.detail[1:]}")
        if status != before:
            note = _STATUS_NOTES.get(status) or report.detail or ""
            terminal.note(f"{handle}: {note}" if len(self._handles) > 1 else note)
        self._has_been_live |= status == "live"
        return None

    async def _show(self, client: AsyncClient, work: _Work) -> None:
        try:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(work)
                for did in self._handles:
                    tasks.create_task(self._show_alerts(client, did))
        except ExceptionGroup as errors:
            raise errors.exceptions[0] from None
        finally:
            self._terminal.finished()

    async def _show_alerts(self, client: AsyncClient, did: str) -> NoReturn:
        while True:
            with suppress(NotFound, Unavailable):  # whoever watches the account deals with these
                async with aclosing(client.alerts(did, on_notice=self._show_notice)) as alerts:
                    async for alert in alerts:
                        if await self._still_stands(client, alert):
                            self._terminal.alert(self._handles[did], alert)
            await asyncio.sleep(_RETRY_EVERY)

    def _show_notice(self, notice: Notice) -> None:
        self._terminal.note(notice.detail)

    async def _still_stands(self, client: AsyncClient, alert: Alert) -> bool:
        """An alert left open before a gap may have its answer in that gap, so wait for its end."""
        held = False
        while alert.outcome == "open" and self._statuses.get(alert.broadcaster) != "live":
            held = True
            await asyncio.sleep(_LOOK_EVERY)
        if not held:
            return True
        state = await client.state(alert.broadcaster)
        return state.open_alert is not None and state.open_alert.id == alert.id


def _usual_port_if_free() -> int:
    """There the other commands find the service with no --server."""
    try:
        with socket.create_server(("127.0.0.1", urlsplit(DEFAULT_SERVER).port)) as probe:
            return int(probe.getsockname()[1])
    except OSError:
        return 0
