"""Bodies far past a count limit, on each route and socket that reads one.

Each must be refused within a second and 400 MB, and must not make another's alert late.
"""

import json
import time
from pathlib import Path

import httpx
from websockets.asyncio.client import connect

from benchmarks.harness import Connection, following, probing, report, run, started
from redqueen.api.bodies import LARGE_BODY, MIB, SMALL_BODY
from tests.support.api import NEVER, path

# A body's start, the part that fills it, and its end.
EVENTS = [
    ('{"followers":[', "1,", "1]}"),
    ('{"followers":[', '"ab",', '"😀"]}'),
    ('{"followers":[', '"\\"",', "NaN]}"),
    ('{"x": NaN,"followers":[', "1,", "1]}"),
    ('{"followers":[', "1,", ""),
    ('{"id":[', "[],", "1]}"),
    ("[", "{},", "{}]"),
    ("[", '{"author":"a"},', "{}]"),
    ("[", '{"followers":[' + "1," * 2000 + "1]},", "{}]"),
    ("", '{"author":"a"}\n', ""),
    ("", "{}", ""),
    ("", "1\n", ""),
    ("", "[", ""),
    ('{"author":"', "a", '😀"}'),
    ('{"author":"a","at":"', "a", '😀"}'),
]
FOLLOWER = '{"id":1,"follows":[' + "11," * 49_999
FOLLOWERS = [
    ('{"followers":[', "1,", "1]}"),
    ('{"followers":[', '{"id":1},', "{}]}"),
    ('{"followers":[{"id":1,"follows":[', "1,", "1]}]}"),
    ('{"followers":[', FOLLOWER + "1]},", FOLLOWER + "1,1]}]}"),
    ('{"followers":[{"id":[', "1,", "1]}]}"),
    ('{"followers":[{', '"x":1,', '"id":1}]}'),
    ('{"followers":[{"id":"', "a", '😀"}]}'),
    ('{"followers":[{"', "a", '😀":1}]}'),
]
DRAFTS = [
    ('{"text":"a","images":[', "{},", "{}]}"),
    ('{"text":"a","images":[', '{"data":"' + "A" * 2000 + '"},', "{}]}"),
    ('{"text":"', "a,", '😀"}'),
    ('{"text":"', "a", '\\ud83d\\ude00"}'),
    ('{"', "a", '😀":1}'),
    ('{"text":"a",', '"x":1,', '"y":1}'),
]
OTHERS = [  # the spaces keep some under the limit on values, so that they are parsed
    ('{"quiet_hours":[', "{},", "{}]}"),
    ('{"quiet_hours":[', '{"from":1},'.ljust(44), "{}]}"),
    ('{"url":"x","events":[', '"x",'.ljust(24), "1]}"),
    ('{"network":"bluesky","account":"a","settings":{"quiet_hours":[', "{},".ljust(44), "{}]}}"),
]
B = path("b")
SMALL_ROUTES = [
    *(("PUT", B + rest) for rest in ("", "/feed", "/handle", "/publisher")),
    *(("POST", B + rest) for rest in ("/posts", "/tokens", "/webhooks", "/draft-preview")),
    ("PATCH", B),
    ("POST", "/v1/sources"),
]
GROUPS = [
    ("Events", [("POST", "/v1/events")], EVENTS, LARGE_BODY - MIB),
    ("Events on the socket", [("SOCKET", "/v1/events")], EVENTS, LARGE_BODY - MIB),
    ("Frames over 32 MiB", [("SOCKET", "/v1/events")], EVENTS[:2], 2 * LARGE_BODY - MIB),
    ("Followers", [("POST", B + "/followers")], FOLLOWERS, LARGE_BODY - MIB),
    ("Drafts", [("POST", B + "/drafts"), ("PATCH", B + "/drafts/d")], DRAFTS, LARGE_BODY - MIB),
    ("The ten other routes", SMALL_ROUTES, OTHERS, SMALL_BODY),
]


def filled(shape, size):
    start, repeated, end = (part.encode() for part in shape)
    return start + repeated * ((size - len(start + end)) // len(repeated)) + end


async def refusal_seconds(service, http, method, url, body):
    began = time.monotonic()
    if method == "SOCKET":
        async with connect(service.ws_url + url, proxy=None) as socket:
            await socket.send(body, text=True)
            answer = json.loads(await socket.recv())
    else:
        answer = (await http.request(method, service.url + url, content=body)).json()
    assert answer["status"] in (413, 422), answer
    return time.monotonic() - began


def peak_mb(pid):
    """Since the last call."""
    peak = Path(f"/proc/{pid}/status").read_text().partition("VmHWM:")[2].split()[0]
    Path(f"/proc/{pid}/clear_refs").write_text("5")
    return int(peak) * 1024 / 1e6


async def measure():
    with started() as service:
        async with Connection(service) as setup:
            await setup.create("b", following("a"), q=NEVER)
        for name, routes, shapes, size in GROUPS:
            peak_mb(service.process.pid)
            async with (
                httpx.AsyncClient(trust_env=False, timeout=60) as http,
                probing(service) as late,
            ):
                seconds = [
                    await refusal_seconds(service, http, *route, filled(shape, size))
                    for route in routes
                    for shape in shapes
                ]
            peak = peak_mb(service.process.pid)
            found = f"{max(seconds):.2f} s, {peak:.0f} MB, {max(late):.2f} s"
            report(f"{name}: slowest, worker's peak, latest alert", found)


def main():
    run(measure())
