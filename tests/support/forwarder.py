"""One address on loopback, behind which a test can put another server."""

import contextlib
import select
import socket
import threading
from socketserver import BaseRequestHandler, ThreadingTCPServer


class Forwarder(ThreadingTCPServer):
    """New connections go to `target`, and old ones stay where they are.

    `answer` may reply to a request itself, which then does not reach the server.
    """

    daemon_threads = True
    request_queue_size = 64

    def __init__(self, target, answer=lambda request: None):
        super().__init__(("127.0.0.1", 0), _Link)
        self.port = self.server_address[1]
        self.target = target
        self.answer = answer

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class _Link(BaseRequestHandler):
    def handle(self):
        client, address = self.request, ("127.0.0.1", self.server.target)
        with contextlib.suppress(OSError), socket.create_connection(address) as server:
            while True:
                for ready in select.select([client, server], [], [])[0]:
                    if not (data := ready.recv(1 << 16)):
                        return
                    if ready is server:
                        client.sendall(data)
                    elif answer := self.server.answer(data):
                        client.sendall(answer)
                    else:
                        server.sendall(data)
