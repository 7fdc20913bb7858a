"""The ceiling: a FastAPI route that only validates events, with the service's own schema."""

import sys

from fastapi import FastAPI, Request, Response
from pydantic import TypeAdapter

from redqueen.api.event_bodies import Event, EventList
from tests.support.servers import Service

app = FastAPI()
ONE, MANY = TypeAdapter(Event), TypeAdapter(EventList)


@app.post("/v1/events")
async def validate(request: Request):
    body = await request.body()
    count = len(MANY.validate_json(body) if body.startswith(b"[") else [ONE.validate_json(body)])
    return Response(b'{"accepted":%d}' % count, media_type="application/json")


@app.get("/healthz")
async def alive():
    return {}


class Ceiling(Service):
    def command(self):
        quiet = ["--no-access-log", "--no-proxy-headers", "--no-server-header"]
        return [sys.executable, "-m", "uvicorn", f"{__name__}:app", f"--port={self.port}", *quiet]
