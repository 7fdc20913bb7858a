"""The FastAPI application of one worker."""

import contextlib
import gc
from collections.abc import AsyncIterator
from importlib.metadata import version
from typing import Any

from fastapi import FastAPI
from fastapi.middleware.cors import CORSMiddleware

from redqueen.api.config import Config
from redqueen.api.gate import Gate
from redqueen.api.openapi import complete_document
from redqueen.api.problems import answer_errors_as_problems
from redqueen.api.routes import (
    alerts,
    api_docs,
    broadcasters,
    dashboard,
    drafts,
    events,
    followers,
    health,
    history,
    links,
    publisher,
    qr_codes,
    scorecard,
    simulation,
    sources,
    tokens,
    webhooks,
)
from redqueen.bluesky.connector import Bluesky
from redqueen.bluesky.observer import Logged
from redqueen.bluesky.publishing import BlueskyNetwork
from redqueen.live.delivery.drafts.desk import Desk
from redqueen.live.delivery.drafts.sending import sending_for
from redqueen.live.delivery.guard import guarded_client
from redqueen.live.ingest.source_loop import SourceLoop
from redqueen.live.ingest.sources import Sources
from redqueen.live.service import Service
from redqueen.live.simulation import simulating

_DESCRIPTION = """\
Says when to post so as to stay near the top of your followers' feeds.

To try it here: **put** a broadcaster with `"q": 1`, **add followers**, **send events**, then
**list alerts**. The WebSockets `/v1/events` and `/v1/broadcasters/{id}/alerts` do the last two.
"""


def _bluesky(config: Config) -> Bluesky:
    connector = Bluesky(
        config.bluesky_api_url,
        config.bluesky_plc_url,
        config.bluesky_jetstream_urls,
        config.bluesky_stream_timeout,
        Logged(),
    )
    connector.inherit_from(config.data_dir)
    return connector


def _desk(service: Service, config: Config) -> Desk:
    http = guarded_client(config.allow_private_webhooks)
    bluesky = BlueskyNetwork(http, config.bluesky_api_url, config.bluesky_plc_url)
    return Desk(service, {"bluesky": bluesky}, http, config.secret_key)


def create_app(config: Config) -> FastAPI:
    @contextlib.asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[dict[str, Any]]:
        service = Service(
            config.location,
            config.allow_private_webhooks,
            config.seed,
            config.log_bytes,
            config.public_url,
        )
        connector = _bluesky(config)
        source_loop = SourceLoop(service, connector)
        desk = _desk(service, config)
        # Full collections make alerts late: leave out all that was imported, and have fewer.
        gc.freeze()
        gc.set_threshold(5_000, 10, 50)
        async with service.running(), sending_for(desk), source_loop.running(), simulating(service):
            yield {
                "service": service,
                "desk": desk,
                "sources": Sources(service, connector, source_loop.expect_source),
                "has_token": config.token is not None,
                "token_min_gap": config.token_min_gap,
                "public_url": config.public_url,
            }

    app = FastAPI(
        title="RedQueen",
        version=version("redqueen"),
        description=_DESCRIPTION,
        lifespan=lifespan,
        redirect_slashes=False,
        docs_url=None,
        redoc_url=None,
        servers=[{"url": "."}],  # beside the document, wherever a proxy has put that
        generate_unique_id_function=lambda route: route.name,
    )
    # The busiest route is tried first, and without FastAPI's search for parameters: it has none.
    app.add_route("/v1/events", events.send_events, ["POST"], include_in_schema=False)
    for group in (
        events,
        broadcasters,
        sources,
        simulation,
        followers,
        alerts,
        history,
        scorecard,
        drafts,
        publisher,
        webhooks,
        qr_codes,
        links,
        tokens,
        health,
        api_docs,
        dashboard,
    ):
        app.include_router(group.router)
    answer_errors_as_problems(app)
    complete_document(app)
    app.add_middleware(Gate, token=config.token)
    if config.token:  # a browser never sends a bearer token by itself, so any page may ask
        app.add_middleware(
            CORSMiddleware,
            allow_origins=["*"],
            allow_methods=["*"],
            allow_headers=["Authorization"],
            expose_headers=["Retry-After"],
        )
    return app
