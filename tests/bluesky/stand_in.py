"""Loopback servers that speak for a `World`: the API, the directory, a PDS, and Jetstream."""

import json
import socket
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, urlsplit

from websockets.exceptions import ConnectionClosed
from websockets.protocol import State
from websockets.sync.server import serve

from tests.bluesky.world import REPOST, iso

V1, V2 = "/subscribe", "/xrpc/network.bsky.jetstream.subscribeEvents"
INVALID = 400, {"error": "InvalidRequest", "message": "Profile not found"}


class Api:
    """`intercept(method, query)` may return (status, body) or (status, body, headers) instead."""

    def __init__(self, world):
        self.world = world
        self.requests = []
        self.intercept = lambda method, query: None
        self.page_size = 100
        self.empty_pages = False
        api = self

        class Handler(BaseHTTPRequestHandler):
            protocol_version = "HTTP/1.1"
            disable_nagle_algorithm = True

            def do_GET(self):
                status, body, *headers = api._answer(urlsplit(self.path))
                data = body if isinstance(body, bytes) else json.dumps(body).encode()
                self.send_response(status)
                for name, value in {"Content-Length": len(data), **dict(*headers)}.items():
                    self.send_header(name, str(value))
                self.end_headers()
                self.wfile.write(data)

            def log_message(self, *arguments):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.url = self.pds_url = f"http://127.0.0.1:{self._server.server_port}"
        threading.Thread(target=self._server.serve_forever, args=[0.02], daemon=True).start()

    def close(self):
        self._server.shutdown()
        self._server.server_close()

    def calls(self, method):
        return [query for name, query in self.requests if name == method]

    def _answer(self, address):
        query = {k: v if k == "actors" else v[0] for k, v in parse_qs(address.query).items()}
        method = address.path.rpartition(".")[2]
        if address.path.startswith("/did:"):
            method, query = "document", {"did": address.path[1:]}
        self.requests.append((method, query))
        return self.intercept(method, query) or self.serve(method, query)

    def serve(self, method, query):
        world = self.world
        did = query.get("actor") or query.get("repo")
        if did and (did not in world.handles or did in world.inactive):
            return INVALID
        match method:
            case "document":
                pds = {"id": "#atproto_pds", "serviceEndpoint": self.pds_url}
                return 200, {"id": query["did"], "service": [pds]}
            case "resolveHandle":
                dids = [did for did, handle in world.handles.items() if handle == query["handle"]]
                return (200, {"did": dids[0]}) if dids else INVALID
            case "getProfiles" if len(query["actors"]) <= 25:
                known = [did for did in query["actors"] if did in world.handles]
                return 200, {"profiles": [self._profile(did) for did in self._active(known)]}
            case "getFollowers":
                return self._page("followers", world.followers(did), query, self._actors)
            case "getFollows":
                return self._page("follows", [*world.follows[did].values()], query, self._actors)
            case "listRecords":
                records = [
                    {
                        "uri": f"at://{did}/{query['collection']}/{key}",
                        "value": {"subject": subject},
                    }
                    for key, subject in list(world.follows[did].items())
                ]
                return self._page("records", records, query)
            case "getAuthorFeed":
                items = sorted((i for i in world.items if i.author == did), key=lambda i: -i.at)
                if query.get("filter") == "posts_no_replies":
                    items = [item for item in items if "reply" not in item.record]
                return self._page("feed", [self._feed_item(item) for item in items], query)
        return INVALID

    def _page(self, key, items, query, show=list):
        """As on the real servers, a page is cut first and inactive accounts are dropped after."""
        if not 1 <= int(query.get("limit", 50)) <= 100:
            return INVALID
        cursor = query.get("cursor", "0")
        if self.empty_pages and not cursor.endswith("+"):
            return 200, {key: [], "cursor": cursor + "+"}
        start = int(cursor.rstrip("+"))
        end = start + min(self.page_size, int(query.get("limit", 50)))
        return 200, {key: show(items[start:end])} | ({"cursor": str(end)} if items[end:] else {})

    def _active(self, dids):
        return [did for did in dids if did not in self.world.inactive]

    def _actors(self, dids):
        return [{"did": did, "handle": self.world.handles[did]} for did in self._active(dids)]

    def _profile(self, did):
        return self._actors([did])[0] | {
            "followersCount": len(self.world.followers(did)),
            "followsCount": len(self.world.follows[did]),
        }

    def _feed_item(self, item):
        if item.collection != REPOST:
            return {
                "post": {"uri": item.uri, "record": item.record, "indexedAt": iso(item.arrived)}
            }
        original = next(i for i in self.world.items if i.uri == item.record["subject"]["uri"])
        reason = {"$type": "app.bsky.feed.defs#reasonRepost", "indexedAt": iso(item.at)}
        return self._feed_item(original) | {"reason": reason}


class Jetstream:
    """A `legacy` host has no sequence numbers. Those of other hosts start at `first_sequence`."""

    def __init__(self, world, *, legacy=False, first_sequence=1):
        self.world = world
        self.legacy = legacy
        self.first_sequence = first_sequence
        self.connections = []
        self.down = False
        self.withheld_from = None
        """The place in the log at which the host falls silent."""
        self.cut_after = None
        """How many frames each connection gets before it is cut."""
        self.replays_everything = False
        self.oldest = 0
        self._sockets = set()
        self._server = serve(self._stream, "127.0.0.1", 0, process_request=self._check)
        self.address = f"ws://127.0.0.1:{self._server.socket.getsockname()[1]}"
        threading.Thread(target=self._server.serve_forever, daemon=True).start()

    def close(self):
        self.cut()
        self._server.shutdown()

    def cut(self):
        """End every connection with no closing handshake, which a client sees as code 1006."""
        for connection in list(self._sockets):
            self._cut(connection)

    def _cut(self, connection):
        self._sockets.discard(connection)
        try:
            connection.socket.shutdown(socket.SHUT_RDWR)
        except OSError:
            return

    def _check(self, connection, request):
        address = urlsplit(request.path)
        query = parse_qs(address.query)
        if self.down:
            return connection.respond(503, "unavailable")
        if address.path not in ((V1,) if self.legacy else (V1, V2)):
            return connection.respond(404, "not found")
        v2, cursor = address.path == V2, int(query.get("cursor", [-1])[0])
        if len(request.path) > 8000 or (v2 and "wantedCollections" in query):
            return connection.respond(400, json.dumps({"error": "InvalidRequest"}))
        if v2 and 0 <= cursor < self.first_sequence + self.oldest:
            return connection.respond(400, json.dumps({"error": "CursorTooOld"}))
        connection.v2, connection.query = v2, query
        with self.world.changed:
            self.world.streaming = True
            connection.start = max(self._start(cursor), self.oldest)
        connection.since = cursor if cursor >= 10**15 and not self.replays_everything else 0
        self._sockets.add(connection)
        self.connections.append(query)
        return None

    def _start(self, cursor):
        log = self.world.log
        if cursor < 0:
            return len(log)
        if self.replays_everything:
            return 0
        if cursor < 10**15:
            return min(cursor - self.first_sequence, len(log))
        return next((index for index, event in enumerate(log) if event.time >= cursor), len(log))

    def _stream(self, connection):
        wanted = connection.query.get("collections" if connection.v2 else "wantedCollections")
        index, sent = connection.start, 0
        while connection in self._sockets and connection.state is State.OPEN:
            with self.world.changed:
                if index >= len(self.world.log[: self.withheld_from]):
                    self.world.changed.wait(0.05)
                    continue
            event = self.world.log[index]
            matches = not (wanted and event.commit) or event.commit["collection"] in wanted
            if matches and event.time >= connection.since:
                sequence = None if self.legacy else self.first_sequence + index
                try:
                    connection.send(frame(event, sequence, connection.v2), text=True)
                except ConnectionClosed:
                    return
                if (sent := sent + 1) == self.cut_after:
                    self._cut(connection)
            index += 1


def frame(event, sequence, v2):
    """An event as either version puts it on the wire."""
    if event.raw is not None:
        return event.raw
    kind = "commit" if event.commit else "account" if event.identity is None else "identity"
    about = {"did": event.did, "seq": 9001, "time": iso(event.time)}
    about |= {"active": event.active} if event.identity is None else event.identity
    if v2:
        payload = {"$type": f"network.bsky.jetstream.subscribeEvents#{kind}", "seq": sequence}
        payload |= {"did": event.did, "time": iso(event.time)}
        body = {"$type": "message", "payload": payload | (event.commit or {kind: about})}
    else:
        body = {"did": event.did, "time_us": event.time, "kind": kind}
        body |= {kind: event.commit or about} | ({} if sequence is None else {"cursor": sequence})
    return json.dumps(body).encode()
