"""The service's routes, each written once. `Client` runs these same coroutines."""

import os
from collections.abc import AsyncGenerator, AsyncIterable, Callable, Iterable, Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any, Literal, Self, TypeVar, Unpack

from . import _streams, _wire
from ._errors import Unavailable
from ._inputs import DraftChanges, Event, Follower, NewImage, Settings, Time
from ._link import DEFAULT_URL, Link
from ._models import (
    Alert,
    Attempt,
    Draft,
    Gap,
    History,
    Notice,
    Publisher,
    Ranks,
    Receipt,
    Scorecard,
    Session,
    Source,
    Spread,
    State,
    Token,
    Webhook,
)
from ._network import AsyncNetwork
from ._wire import broadcaster_path as path
from ._wire import convert, given

T = TypeVar("T")


class AsyncClient:
    """A client for asyncio.

    `timeout` bounds each step of a request, in seconds. A request that gets no answer, or "try
    later", is repeated up to `retries` times where that is safe, then raises `Unavailable`.
    A refusal raises `ApiError`. A watched account's handle works wherever a broadcaster's id does.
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

    # Sources

    async def add_source(
        self,
        account: str,
        *,
        network: str = "bluesky",
        max_followers: int | None = None,
        max_follows: int | None = None,
        **settings: Unpack[Settings],
    ) -> Source:
        """Have the service watch an account. It makes the broadcaster if there is none."""
        sample = given(max_followers=max_followers, max_follows=max_follows)
        body = given(network=network, account=account, settings=settings or None) | sample
        return convert(await self._link.call("POST", "/v1/sources", body), Source)

    async def source(self, broadcaster: str) -> Source:
        """How the watching of one account is going. Raises `NotFound` if it is not watched."""
        return convert(await self._link.call("GET", _wire.source_path(broadcaster)), Source)

    async def sources(self, *, limit: int | None = None) -> list[Source]:
        """The accounts that the service watches, or the first `limit`."""
        return await self._list("/v1/sources", "sources", Source, limit, page=100)

    async def remove_source(self, broadcaster: str) -> None:
        """Stop watching an account. Its broadcaster stays."""
        await self._link.request("DELETE", _wire.source_path(broadcaster))

    async def networks(self) -> dict[str, Any]:
        """The addresses at which the service reaches each network."""
        return await self._link.call("GET", "/v1/sources/networks")

    async def set_handle(self, broadcaster: str, handle: str) -> None:
        """Let a handle stand for a broadcaster's id, as a watched account's does."""
        body = _wire.encode({"handle": handle})
        await self._link.request("PUT", path(broadcaster, "handle"), body)

    # The audience

    async def add_followers(self, broadcaster: str, followers: Iterable[Follower]) -> State:
        """Add or replace any number of followers, in as many requests as that takes."""

        async def send(array: bytes) -> dict[str, Any]:
            body = b'{"followers":%b}' % array
            return await self._link.call("POST", path(broadcaster, "followers"), body)

        most = _wire.FOLLOWERS_PER_REQUEST
        answers = await self._link.batcher.send(followers, most, "follower", send)
        last = answers[-1] if answers else await self._link.call("GET", path(broadcaster))
        return convert(last, State)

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

        async def send(array: bytes) -> Receipt:
            return convert(await self._link.call("POST", "/v1/events", array), Receipt)

        identified, most = _wire.with_ids(events), _wire.EVENTS_PER_REQUEST
        return sum(await self._link.batcher.send(identified, most, "event", send), Receipt())

    def stream_events(
        self, batches: Iterable[_streams.Batch] | AsyncIterable[_streams.Batch]
    ) -> AsyncGenerator[Receipt, None]:
        """Send events, or lists of them, over one WebSocket, and yield a receipt for each."""
        return _streams.stream_events(self._link, batches)

    async def report_post(
        self, broadcaster: str, *, id: str | None = None, at: Time | None = None
    ) -> State:
        """Say "I posted", now or at an earlier time. This answers an open alert."""
        post = given(id=_wire.new_id() if id is None else id, at=at)
        return convert(await self._link.call("POST", path(broadcaster, "posts"), post), State)

    async def renew_feed(
        self,
        broadcaster: str,
        source: str,
        *,
        status: Literal["live", "catching_up"] = "live",
        ttl: float = 30,
        replay: Mapping[str, Any] | None = None,
    ) -> State:
        """Take or renew the feed's lease: no alert fires while it is catching up or has lapsed.

        `replay` is how `redqueen replay` tells the dashboard of its progress.
        """
        lease = given(source=source, status=status, ttl=ttl, replay=replay)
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
        on_notice: Callable[[Notice], object] | None = None,
    ) -> AsyncGenerator[Alert, None]:
        """Yield each alert once and in order, reconnecting for as long as it takes.

        It starts after the alert whose id is `after`, or else with the open alert, if any.
        `on_connect` is given the state at each connection. If missed alerts are no longer kept,
        `on_gap` is told. `on_notice` is told of the notices that stand, and then once of each
        change. Without these two, warnings are logged.

        Raises `TimeoutError` after `timeout` seconds without an alert, `Unavailable` if the first
        connection fails, and `ApiError` if the token is revoked or the broadcaster deleted.
        """
        address = path(broadcaster, "alerts")
        return _streams.follow_alerts(
            self._link, address, after, timeout, on_connect, on_gap, on_notice
        )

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

    # Drafts

    async def add_draft(
        self,
        broadcaster: str,
        text: str,
        *,
        id: str | None = None,
        images: Sequence[NewImage] | None = None,
        not_before: Time | None = None,
        publish_by: Time | None = None,
    ) -> Draft:
        """Put a draft at the end of the queue. A repeated `id` makes no second one."""
        fields = given(text=text, images=images, not_before=not_before, publish_by=publish_by)
        body = _wire.draft_body(fields) | {"id": _wire.new_id() if id is None else id}
        return convert(await self._link.call("POST", path(broadcaster, "drafts"), body), Draft)

    async def drafts(
        self, broadcaster: str, *, status: str | None = None, limit: int | None = None
    ) -> list[Draft]:
        """The drafts in the order of the queue, of every status unless one is named."""
        return await self._list(path(broadcaster, "drafts"), "drafts", Draft, limit, status=status)

    async def draft(self, broadcaster: str, draft: str) -> Draft:
        """One draft, by its id."""
        return convert(await self._link.call("GET", path(broadcaster, "drafts", draft)), Draft)

    async def update_draft(
        self, broadcaster: str, draft: str, **changes: Unpack[DraftChanges]
    ) -> Draft:
        """Edit or move a draft. One that failed goes back into the queue."""
        address, body = path(broadcaster, "drafts", draft), _wire.draft_body(changes)
        # After the first try, `keep` could name another image.
        answer = await self._link.call("PATCH", address, body, repeatable="images" not in changes)
        return convert(answer, Draft)

    async def remove_draft(self, broadcaster: str, draft: str) -> None:
        """Take a draft off the list. A post that was published stays on the network."""
        await self._link.request("DELETE", path(broadcaster, "drafts", draft))

    async def publish_draft(self, broadcaster: str, draft: str) -> Draft:
        """Start publishing a draft now, or try a failed one again. It never makes a second post."""
        address = path(broadcaster, "drafts", draft, "publish")
        return convert(await self._link.call("POST", address), Draft)

    async def connect_publisher(
        self,
        broadcaster: str,
        identifier: str,
        app_password: str,
        *,
        network: str = "bluesky",
        service: str | None = None,
        min_gap: float | None = None,
    ) -> Publisher:
        """Have the service publish the drafts. Tried once, since the network rations logins."""
        login = {"network": network, "identifier": identifier, "app_password": app_password}
        body = _wire.encode(login | given(service=service, min_gap=min_gap))
        answer = await self._link.request_once("PUT", path(broadcaster, "publisher"), body)
        return convert(_wire.parse(answer.content), Publisher)

    async def publisher(self, broadcaster: str) -> Publisher:
        """The connected login, without its secrets. Raises `NotFound` if there is none."""
        return convert(await self._link.call("GET", path(broadcaster, "publisher")), Publisher)

    async def disconnect_publisher(self, broadcaster: str) -> None:
        """Forget the login. The drafts stay."""
        await self._link.request("DELETE", path(broadcaster, "publisher"))

    # History

    async def history(self, broadcaster: str, *, since: Time | None = None) -> History:
        """The mean rank over time, with posts and alerts."""
        since = _wire.timestamp(since) if isinstance(since, datetime) else since
        answer = await self._link.call("GET", path(broadcaster, "history"), since=since)
        return convert(answer, History)

    async def scorecard(self, broadcaster: str, *, days: float | None = None) -> Scorecard:
        """The position of the last week's posts, or of the last `days`, beside even and best."""
        answer = await self._link.call("GET", path(broadcaster, "scorecard"), days=days)
        return convert(answer, Scorecard)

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

    async def create_token(
        self, broadcaster: str, *, name: str | None = None, drafts: bool = False
    ) -> Token:
        """Make a token for this broadcaster alone, shown only now. `drafts` lets it reach those."""
        body = given(name=name, drafts=drafts or None)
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
        events: Sequence[Literal["post_now", "notice", "published"]] | None = None,
    ) -> Webhook:
        """Have alerts, or the `events` named, sent to `url`. Its secret is shown only now."""
        address, body = path(broadcaster, "webhooks"), given(url=url, format=format, events=events)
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
