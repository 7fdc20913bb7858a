"""Every route of the service, written once. `Client` runs these same coroutines."""

import os
from collections.abc import AsyncGenerator, AsyncIterable, Callable, Iterable, Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any, Literal, Self, TypeVar, Unpack

from . import _streams, _wire
from ._errors import ApiError, Unavailable
from ._inputs import Event, Follower, Settings, Time
from ._link import DEFAULT_URL, Link
from ._models import (
    Alert,
    Attempt,
    Gap,
    History,
    Ranks,
    Receipt,
    Session,
    Spread,
    State,
    Token,
    Webhook,
)
from ._network import AsyncNetwork
from ._wire import broadcaster_path as path
from ._wire import convert

T = TypeVar("T")


class AsyncClient:
    """A client for asyncio.

    `timeout` bounds each step of a request, in seconds. A request that gets no answer, or "try
    later", is repeated up to `retries` times where that is safe, then raises `Unavailable`.
    A refusal raises `ApiError`.
    """

    def __init__(
        self,
        url: str = DEFAULT_URL,
        token: str | None = None,
        *,
        timeout: float = 30.0,
        retries: int = 5,
    ) -> None:
        self._link = Link(AsyncNetwork, url, token, timeout, retries)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exc_info: object) -> None:
        await self.close()

    async def close(self) -> None:
        """Close the HTTP connections."""
        await self._link.network.close()

    # Broadcasters

    async def put_broadcaster(self, broadcaster: str, **settings: Unpack[Settings]) -> State:
        """Create a broadcaster, or replace all its settings. Followers and ranks stay."""
        return convert(await self._link.call("PUT", path(broadcaster), settings), State)

    async def update_settings(self, broadcaster: str, **settings: Unpack[Settings]) -> State:
        """Change some settings. None puts one back to its default."""
        return convert(await self._link.call("PATCH", path(broadcaster), settings), State)

    async def state(self, broadcaster: str) -> State:
        """The settings, the mean rank, and when the next alert is due."""
        return convert(await self._link.call("GET", path(broadcaster)), State)

    async def delete_broadcaster(self, broadcaster: str) -> None:
        """Remove every trace of a broadcaster."""
        await self._link.request("DELETE", path(broadcaster))

    async def broadcasters(self, *, limit: int | None = None) -> list[State]:
        """Every broadcaster that the token may see, or the first `limit`."""
        return await self._list("/v1/broadcasters", "broadcasters", State, limit, page=100)

    # The audience

    async def add_followers(self, broadcaster: str, followers: Iterable[Follower]) -> State:
        """Add or replace any number of followers, in as many requests as that takes."""
        answer = None
        for first, array in _wire.json_arrays(followers, _wire.FOLLOWERS_PER_REQUEST):
            with _counting_from(first, "follower"):
                body = b'{"followers":%b}' % array
                answer = await self._link.call("POST", path(broadcaster, "followers"), body)
        return convert(answer or await self._link.call("GET", path(broadcaster)), State)

    async def remove_follower(self, broadcaster: str, follower: str) -> None:
        """Take one follower out of the audience."""
        await self._link.request("DELETE", path(broadcaster, "followers", follower))

    async def followers(self, broadcaster: str, *, limit: int | None = None) -> list[Follower]:
        """Every follower, or the first `limit`, in the form that `add_followers` takes."""
        return await self._list(path(broadcaster, "followers"), "followers", Follower, limit)

    async def ranks(self, broadcaster: str, *, limit: int | None = None) -> Ranks:
        """The rank in every follower's feed, or in the first `limit`."""
        pages = await self._pages(path(broadcaster, "ranks"), "ranks", limit, page=10_000)
        ranks = {follower: rank for page in pages for follower, rank in page["ranks"].items()}
        return convert({**pages[-1], "ranks": ranks}, Ranks)

    async def spread(self, broadcaster: str) -> Spread:
        """The share of followers in each range of ranks."""
        return convert(await self._link.call("GET", path(broadcaster, "spread")), Spread)

    # Stories and posts

    async def send_events(self, events: Event | Iterable[Event]) -> Receipt:
        """Send one event or any number. Those without an id get one, so retries are safe."""
        total = Receipt()
        for first, array in _wire.event_arrays(events):
            with _counting_from(first, "event"):
                total += convert(await self._link.call("POST", "/v1/events", array), Receipt)
        return total

    def stream_events(
        self, batches: Iterable[_streams.Batch] | AsyncIterable[_streams.Batch]
    ) -> AsyncGenerator[Receipt, None]:
        """Send events, or lists of them, over one WebSocket, and yield a receipt for each."""
        return _streams.stream_events(self._link, batches)

    async def report_post(
        self, broadcaster: str, *, id: str | None = None, at: Time | None = None
    ) -> State:
        """Say "I posted", now or at an earlier time. This answers an open alert."""
        post = {"id": _wire.new_id() if id is None else id} | ({} if at is None else {"at": at})
        return convert(await self._link.call("POST", path(broadcaster, "posts"), post), State)

    async def renew_feed(
        self,
        broadcaster: str,
        source: str,
        *,
        status: Literal["live", "catching_up"] = "live",
        ttl: float = 30,
    ) -> State:
        """Take or renew the feed's lease: no alert fires while it is catching up or has lapsed."""
        lease = {"source": source, "status": status, "ttl": ttl}
        return convert(await self._link.call("PUT", path(broadcaster, "feed"), lease), State)

    async def release_feed(self, broadcaster: str) -> None:
        """Drop the feed's lease, so that alerts no longer depend on it."""
        await self._link.request("DELETE", path(broadcaster, "feed"))

    # Alerts

    def alerts(
        self,
        broadcaster: str,
        *,
        after: str | None = None,
        timeout: float | None = None,
        on_connect: Callable[[State], object] | None = None,
        on_gap: Callable[[Gap], object] | None = None,
    ) -> AsyncGenerator[Alert, None]:
        """Yield each alert once and in order, reconnecting for as long as it takes.

        It starts after the alert whose id is `after`, or else with the open alert, if any.
        `on_connect` is given the state at each connection. If missed alerts are no longer kept,
        `on_gap` is told, or a warning is logged.

        Raises `TimeoutError` after `timeout` seconds without an alert, `Unavailable` if the first
        connection fails, and `ApiError` if the token is revoked or the broadcaster deleted.
        """
        address = path(broadcaster, "alerts")
        return _streams.follow_alerts(self._link, address, after, timeout, on_connect, on_gap)

    async def past_alerts(
        self, broadcaster: str, *, limit: int | None = None, newest_first: bool = False
    ) -> list[Alert]:
        """The alerts that are still kept, with their outcomes."""
        order = "newest" if newest_first else None
        return await self._list(path(broadcaster, "alerts"), "alerts", Alert, limit, order=order)

    async def skip(self, broadcaster: str, alert: str) -> Alert:
        """Decline an open alert, by its id."""
        answer = await self._link.call("POST", path(broadcaster, "alerts", alert, "skip"))
        return convert(answer, Alert)

    # History

    async def history(self, broadcaster: str, *, since: Time | None = None) -> History:
        """The mean rank over time, with posts and alerts."""
        since = _wire.timestamp(since) if isinstance(since, datetime) else since
        answer = await self._link.call("GET", path(broadcaster, "history"), since=since)
        return convert(answer, History)

    async def export_posts(self, broadcaster: str, file: str | os.PathLike[str]) -> None:
        """Save the recorded stories and own posts as JSON Lines, for `redqueen backtest`."""
        await self._download(path(broadcaster, "export", "posts.jsonl"), Path(file))

    async def export_follows(self, broadcaster: str, file: str | os.PathLike[str]) -> None:
        """Save the follow graph as JSON Lines, for `redqueen backtest`."""
        await self._download(path(broadcaster, "export", "follows.jsonl"), Path(file))

    # Tokens and webhooks

    async def session(self) -> Session:
        """What this client's token gives access to."""
        return convert(await self._link.call("GET", "/v1/session"), Session)

    async def create_token(self, broadcaster: str, *, name: str | None = None) -> Token:
        """Make a token that is good for this broadcaster alone. It is shown only now."""
        body = {} if name is None else {"name": name}
        answer = await self._link.call("POST", path(broadcaster, "tokens"), body, repeatable=False)
        return convert(answer, Token)

    async def tokens(self, broadcaster: str) -> list[Token]:
        """The broadcaster's tokens, without their secrets."""
        answer = await self._link.call("GET", path(broadcaster, "tokens"))
        return convert(answer.get("tokens"), list[Token])

    async def revoke_token(self, broadcaster: str, token_id: str) -> None:
        """Make a token useless, and close the sockets that use it."""
        await self._link.request("DELETE", path(broadcaster, "tokens", token_id))

    async def create_webhook(
        self,
        broadcaster: str,
        url: str,
        *,
        format: Literal["standard", "ntfy", "slack", "discord"] = "standard",
    ) -> Webhook:
        """Have alerts sent to `url`. The signing secret is shown only now."""
        address, body = path(broadcaster, "webhooks"), {"url": url, "format": format}
        return convert(await self._link.call("POST", address, body, repeatable=False), Webhook)

    async def webhooks(self, broadcaster: str) -> list[Webhook]:
        """The broadcaster's webhooks, without their secrets."""
        answer = await self._link.call("GET", path(broadcaster, "webhooks"))
        return convert(answer.get("webhooks"), list[Webhook])

    async def delete_webhook(self, broadcaster: str, webhook: str) -> None:
        """Stop sending alerts to a webhook."""
        await self._link.request("DELETE", path(broadcaster, "webhooks", webhook))

    async def test_webhook(self, broadcaster: str, webhook: str) -> Attempt:
        """Send a test message to a webhook, and say how it went."""
        address = path(broadcaster, "webhooks", webhook, "test")
        return convert(await self._link.call("POST", address, repeatable=False), Attempt)

    async def webhook_attempts(self, broadcaster: str, webhook: str) -> list[Attempt]:
        """The recent tries at delivering to a webhook."""
        answer = await self._link.call("GET", path(broadcaster, "webhooks", webhook, "attempts"))
        return convert(answer.get("attempts"), list[Attempt])

    # The service itself

    async def healthy(self) -> bool:
        """Whether the service answers. Asked once, with no retry."""
        return await self._answers("/healthz")

    async def ready(self) -> bool:
        """Whether the service has its store and its timers are on time. Asked once."""
        return await self._answers("/readyz")

    async def metrics(self) -> str:
        """The service's metrics, in Prometheus's text format."""
        return (await self._link.request("GET", "/metrics")).text

    async def _answers(self, address: str) -> bool:
        try:
            await self._link.request_once("GET", address)
        except Unavailable:
            return False
        return True

    async def _list(
        self, address: str, key: str, model: type[T], limit: int | None, **query: Any
    ) -> list[T]:
        pages = await self._pages(address, key, limit, **query)
        return [convert(item, model) for page in pages for item in page[key]]

    async def _pages(
        self, address: str, key: str, limit: int | None, page: int = 1_000, **query: Any
    ) -> list[dict[str, Any]]:
        pages: list[dict[str, Any]] = []
        cursor, count = None, 0
        while True:
            size = page if limit is None else min(page, limit - count)
            answer = await self._link.call("GET", address, limit=size, cursor=cursor, **query)
            pages.append(answer)
            count += len(_wire.required(answer, key))
            cursor = answer.get("next_cursor")
            if cursor is None or (limit is not None and count >= limit):
                return pages

    async def _download(self, address: str, file: Path) -> None:
        # Only a whole download takes the file's place.
        partial = file.with_name(f".{file.name}.{_wire.new_id()}")
        try:
            with partial.open("wb") as sink:
                await self._link.request("GET", address, sink=sink)
            partial.replace(file)
        finally:
            partial.unlink(missing_ok=True)


@contextmanager
def _counting_from(first: int, noun: str) -> Iterator[None]:
    """The service counts items from the start of one request; the caller, from that of all."""
    try:
        yield
    except ApiError as error:
        if first:
            error.detail += f" (counting from {noun} {first}; those before it were stored)"
        raise
