"""Stand-ins for the service that fail at a chosen moment, on real sockets."""

import json
import math
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

from websockets.sync.server import serve

NOW = "2026-01-01T12:00:00.000000Z"
HANG_UP = object()


def alert(id):
    times = dict.fromkeys(["due_at", "fired_at", "expires_at"], NOW)
    return {"type": "post_now", "id": id, "broadcaster": "b", "mean_rank": 1.0, **times}


def notice(code, state="raised"):
    return {"type": "notice", "id": "n", "code": code, "state": state, "detail": "", "at": NOW}


def state(open_alert=None, notices=()):
    return {
        "id": "b",
        "settings": {},
        "followers": 0,
        "mean_rank": 0,
        "intensity": 0,
        "next_post_at": None,
        "last_post_at": None,
        "open_alert": open_alert,
        "status": "on_top",
        "reason": "",
        "as_of": NOW,
        "notices": [{"code": code, "since": NOW, "detail": ""} for code in notices],
    }


def hello(cursor, open_alert=None, notices=()):
    return {"type": "hello", "cursor": cursor, "state": state(open_alert, notices)}


@contextmanager
def _running(server, seen):
    thread = threading.Thread(target=server.serve_forever, daemon=True)
    thread.start()
    try:
        yield SimpleNamespace(url=f"http://127.0.0.1:{server.socket.getsockname()[1]}", seen=seen)
    finally:
        server.shutdown()
        thread.join()
        server.socket.close()


def http_server(*answers, most_bytes=math.inf, tls=None):
    """Gives each request the next answer: HANG_UP, or (status, body) with optional headers.

    A body of over `most_bytes` gets a proxy's 413 instead.
    """
    answers, seen = list(answers), []

    class Handler(BaseHTTPRequestHandler):
        def answer(self):
            sent = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            if len(sent) > most_bytes:
                self.send_error(413)
                return
            seen.append(SimpleNamespace(path=self.path, body=sent and json.loads(sent)))
            if (answer := answers.pop(0)) is HANG_UP:
                return
            status, body, headers = (*answer, {})[:3]
            body = body if isinstance(body, bytes) else json.dumps(body).encode()
            self.send_response(status)
            for header, value in ({"Content-Length": len(body)} | headers).items():
                self.send_header(header, value)
            self.end_headers()
            self.wfile.write(body)

        do_GET = do_POST = do_PUT = do_DELETE = answer

        def log_message(self, *_):
            pass

    class Server(ThreadingHTTPServer):
        def serve_forever(self):
            super().serve_forever(poll_interval=0.01)

    server = Server(("127.0.0.1", 0), Handler)
    if tls:
        server.socket = tls.wrap_socket(server.socket, server_side=True)
    return _running(server, seen)


def socket_server(*connections, **options):
    """Plays one script a connection: a status to refuse with, (status, body), or a list of steps.

    A step is a frame to send, a close code, or a function of the connection.
    """
    connections, seen = list(connections), []

    def handshake(connection, request):
        seen.append(request.path)
        connection.script = connections.pop(0) if connections else 503
        if isinstance(connection.script, int):
            return connection.respond(connection.script, '{"detail": "not now"}')
        if isinstance(connection.script, tuple):
            return connection.respond(*connection.script)
        return None

    def play(connection):
        for step in connection.script:
            if isinstance(step, int):
                connection.close(step)
            elif callable(step):
                step(connection)
            else:
                connection.send(json.dumps(step))
        list(connection)

    return _running(serve(play, "127.0.0.1", 0, process_request=handshake, **options), seen)
