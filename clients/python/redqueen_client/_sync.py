"""The blocking client: the coroutines of `AsyncClient`, run over sockets that never suspend."""

import functools
from collections.abc import AsyncGenerator, Callable, Coroutine, Generator
from typing import Any, Concatenate, ParamSpec, Self, TypeVar, cast

from ._async import AsyncClient
from ._link import DEFAULT_URL, Link
from ._network import BlockingNetwork

P = ParamSpec("P")
T = TypeVar("T")


def _finish(coroutine: Coroutine[Any, Any, T]) -> T:
    try:
        coroutine.send(None)
    except StopIteration as done:
        return cast(T, done.value)
    coroutine.close()
    raise TypeError("Client cannot await anything: use AsyncClient")


def _blocking(
    method: Callable[Concatenate[AsyncClient, P], Coroutine[Any, Any, T]],
) -> Callable[Concatenate["Client", P], T]:
    @functools.wraps(method)
    def call(self: "Client", /, *args: P.args, **kwargs: P.kwargs) -> T:
        return _finish(method(self._routes, *args, **kwargs))

    return call


def _iterating(
    method: Callable[Concatenate[AsyncClient, P], AsyncGenerator[T, None]],
) -> Callable[Concatenate["Client", P], Generator[T, None, None]]:
    @functools.wraps(method)
    def iterate(self: "Client", /, *args: P.args, **kwargs: P.kwargs) -> Generator[T, None, None]:
        items = method(self._routes, *args, **kwargs)
        try:
            while True:
                yield _finish(items.asend(None))
        except StopAsyncIteration:
            return
        finally:
            _finish(items.aclose())

    return iterate


class _BlockingRoutes(AsyncClient):
    def __init__(self, link: Link) -> None:
        self._link = link


class Client:
    """A blocking client, safe to share among threads. It needs no event loop.

    Its arguments, methods and errors are those of `AsyncClient`.
    """

    def __init__(
        self,
        url: str = DEFAULT_URL,
        token: str | None = None,
        *,
        timeout: float = 30.0,
        retries: int = 5,
    ) -> None:
        self._routes = _BlockingRoutes(Link(BlockingNetwork, url, token, timeout, retries))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exc_info: object) -> None:
        self.close()

    close = _blocking(AsyncClient.close)
    put_broadcaster = _blocking(AsyncClient.put_broadcaster)
    update_settings = _blocking(AsyncClient.update_settings)
    state = _blocking(AsyncClient.state)
    delete_broadcaster = _blocking(AsyncClient.delete_broadcaster)
    broadcasters = _blocking(AsyncClient.broadcasters)
    add_source = _blocking(AsyncClient.add_source)
    source = _blocking(AsyncClient.source)
    sources = _blocking(AsyncClient.sources)
    remove_source = _blocking(AsyncClient.remove_source)
    networks = _blocking(AsyncClient.networks)
    set_handle = _blocking(AsyncClient.set_handle)
    add_followers = _blocking(AsyncClient.add_followers)
    remove_follower = _blocking(AsyncClient.remove_follower)
    followers = _blocking(AsyncClient.followers)
    ranks = _blocking(AsyncClient.ranks)
    spread = _blocking(AsyncClient.spread)
    send_events = _blocking(AsyncClient.send_events)
    stream_events = _iterating(AsyncClient.stream_events)
    report_post = _blocking(AsyncClient.report_post)
    renew_feed = _blocking(AsyncClient.renew_feed)
    release_feed = _blocking(AsyncClient.release_feed)
    alerts = _iterating(AsyncClient.alerts)
    past_alerts = _blocking(AsyncClient.past_alerts)
    skip = _blocking(AsyncClient.skip)
    add_draft = _blocking(AsyncClient.add_draft)
    drafts = _blocking(AsyncClient.drafts)
    draft = _blocking(AsyncClient.draft)
    update_draft = _blocking(AsyncClient.update_draft)
    remove_draft = _blocking(AsyncClient.remove_draft)
    publish_draft = _blocking(AsyncClient.publish_draft)
    connect_publisher = _blocking(AsyncClient.connect_publisher)
    publisher = _blocking(AsyncClient.publisher)
    disconnect_publisher = _blocking(AsyncClient.disconnect_publisher)
    history = _blocking(AsyncClient.history)
    scorecard = _blocking(AsyncClient.scorecard)
    export_posts = _blocking(AsyncClient.export_posts)
    export_follows = _blocking(AsyncClient.export_follows)
    session = _blocking(AsyncClient.session)
    create_token = _blocking(AsyncClient.create_token)
    tokens = _blocking(AsyncClient.tokens)
    revoke_token = _blocking(AsyncClient.revoke_token)
    create_webhook = _blocking(AsyncClient.create_webhook)
    webhooks = _blocking(AsyncClient.webhooks)
    delete_webhook = _blocking(AsyncClient.delete_webhook)
    test_webhook = _blocking(AsyncClient.test_webhook)
    webhook_attempts = _blocking(AsyncClient.webhook_attempts)
    healthy = _blocking(AsyncClient.healthy)
    ready = _blocking(AsyncClient.ready)
    metrics = _blocking(AsyncClient.metrics)
