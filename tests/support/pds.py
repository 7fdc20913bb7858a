"""A stand-in for a Bluesky account's home server, with the answers that the real one gives."""

import contextlib
import hashlib
import itertools
import json
import re
import socket
import threading
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

import regex

DROP = object()  # close the connection without an answer
_TID = re.compile(r"[2-7a-j][2-7a-z]{12}")
_serials = itertools.count(1)


def problem(status, error, message="", **headers):
    return status, {"error": error, "message": message or error}, headers


def _cid(data):
    return "bafyrei" + hashlib.sha256(data).hexdigest()[:52]


@dataclass
class Account:
    handle: str
    did: str
    password: str = "abcd-efgh-ijkl-mnop"
    active: bool = True
    records: dict = field(default_factory=dict)  # the posts that stand, by their keys
    created: list = field(default_factory=list)  # the key of every post ever made
    blobs: dict = field(default_factory=dict)
    access_tokens: set = field(default_factory=set)
    refresh_tokens: set = field(default_factory=set)
    commits: int = 0

    @property
    def posts(self):
        return list(self.records.values())

    @property
    def texts(self):
        return [post["text"] for post in self.posts]

    @property
    def head(self):
        return _cid(f"{self.did} {self.commits}".encode())

    def like_something(self):
        """Any write moves the repository's head."""
        self.commits += 1

    def delete(self, key):
        del self.records[key]
        self.commits += 1

    def expire_session(self):
        self.access_tokens.clear()

    def revoke(self):
        """The app password is revoked, and the last access token has run out."""
        self.password = f"next-password-{next(_serials)}"
        self.access_tokens.clear()
        self.refresh_tokens.clear()


class Pds:
    """It is the directory too. `pages` holds other paths, as (status, bytes, headers).

    `intercept(method, serve)` answers each call. `method` is the last word of its name, and
    `serve()` carries it out and returns the answer. Return `DROP` to give none.
    """

    def __init__(self):
        self.accounts = {}
        self.calls = []
        self.pages = {}
        self.refuse_text = None
        self.intercept = lambda method, serve: serve()
        self.on_post = lambda account, key, record: None
        self.lock = threading.RLock()
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self._server.socket.listen(128)
        self._server.pds = self
        self.url = f"http://127.0.0.1:{self._server.server_port}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=[0.02], daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()

    def account(self, handle, did=None):
        did = did or "did:plc:" + hashlib.sha256(handle.encode()).hexdigest()[:24]
        self.accounts[did] = Account(handle, did)
        return self.accounts[did]

    def login(self, account, **more):
        """The body that connects a publisher."""
        login = {"identifier": account.handle, "app_password": account.password}
        return {"network": "bluesky", **login, "service": self.url, "min_gap": 0} | more

    def once(self, wanted, answer):
        """Let `answer(serve)` take the next call of one method."""
        before, unused = self.intercept, threading.Lock()
        self.intercept = lambda method, serve: (
            answer(serve)
            if method == wanted and unused.acquire(blocking=False)
            else before(method, serve)
        )

    def answer(self, target, headers, body):
        address = urlsplit(target)
        if address.path in self.pages:
            page = self.pages[address.path]
            return page() if callable(page) else page
        if address.path[1:] in self.accounts:
            home = {"id": "#atproto_pds", "serviceEndpoint": self.url}
            return 200, {"id": address.path[1:], "service": [home]}
        method = address.path.rpartition(".")[2]
        self.calls.append(method)

        def serve():
            with self.lock:
                return self._serve(method, dict(parse_qsl(address.query)), headers, body)

        return self.intercept(method, serve)

    def _find(self, name):
        return next((a for a in self.accounts.values() if name in (a.did, a.handle)), None)

    def _serve(self, method, query, headers, body):
        token = headers.get("Authorization", "").removeprefix("Bearer ")
        match method:
            case "resolveHandle":
                if account := self._find(query["handle"].lower()):
                    return 200, {"did": account.did}
                return problem(400, "InvalidRequest", "Unable to resolve handle")
            case "createSession":
                given = json.loads(body)
                account = self._find(given["identifier"])
                if account and account.password == given["password"]:
                    return self._session(account)
                return problem(401, "AuthenticationRequired", "Invalid identifier or password")
            case "refreshSession":
                if body:
                    return problem(400, "InvalidRequest", "A request body was provided")
                owners = (a for a in self.accounts.values() if token in a.refresh_tokens)
                if account := next(owners, None):
                    return self._session(account)
                return problem(400, "ExpiredToken", "Token has been revoked")
            case "getLatestCommit":
                return 200, {"cid": self._find(query["did"]).head, "rev": "3mbd3542k222b"}
            case "getRecord":
                account = self._find(query["repo"])
                if record := account.records.get(query["rkey"]):
                    return 200, _reference(account, query["rkey"]) | {"value": record}
                return problem(400, "RecordNotFound", "Could not locate record")
            case "uploadBlob" | "putRecord":
                owners = (a for a in self.accounts.values() if token in a.access_tokens)
                if not (account := next(owners, None)):
                    return problem(400, "ExpiredToken", "Token has expired")
                if not account.active:
                    return problem(401, "AccountDeactivated", "Account is deactivated")
                if method == "putRecord":
                    return self._put(account, json.loads(body))
                account.blobs[_cid(body)] = body
                blob = {"$type": "blob", "ref": {"$link": _cid(body)}, "size": len(body)}
                return 200, {"blob": blob | {"mimeType": headers["Content-Type"]}}
        return problem(501, "MethodNotImplemented")

    def _session(self, account):
        access, refresh = (f"{kind}-token-{next(_serials)}" for kind in ("access", "refresh"))
        account.access_tokens.add(access)
        account.refresh_tokens.add(refresh)
        tokens = {"accessJwt": access, "refreshJwt": refresh}
        return 200, tokens | {"did": account.did, "handle": account.handle}

    def _put(self, account, call):
        key, record = call["rkey"], call["record"]
        if fault := self._fault_in(account, key, record):
            return problem(400, "InvalidRequest", f"Invalid app.bsky.feed.post record: {fault}")
        if account.records.get(key) == record:
            return 200, _reference(account, key)
        if key in account.records and "swapRecord" in call:
            return problem(400, "InvalidSwap", "Record was at another version")
        if call.get("swapCommit", account.head) != account.head:
            return problem(400, "InvalidSwap", f"Commit was at {account.head}")
        account.records[key] = record
        account.created.append(key)
        account.commits += 1
        self.on_post(account, key, record)
        return 200, _reference(account, key) | {"commit": {"cid": account.head}}

    def _fault_in(self, account, key, record):
        text, embed = record["text"], record.get("embed", {})
        if not _TID.fullmatch(key):
            return "the key must be a TID"
        if len(regex.findall(r"\X", text)) > 300 or len(text.encode()) > 3000:
            return "text must not be longer than 300 graphemes"
        if self.refuse_text and self.refuse_text in text:
            return "this text is not allowed"
        if embed is None:
            return "embed must be an object"
        blobs = [image["image"] for image in embed.get("images", [])]
        blobs += filter(None, [embed.get("external", {}).get("thumb")])
        if any(b["size"] > 1_000_000 or b["ref"]["$link"] not in account.blobs for b in blobs):
            return "a blob is too large or unknown"
        return None


def _reference(account, key):
    cid = _cid(json.dumps(account.records[key]).encode())
    return {"uri": f"at://{account.did}/app.bsky.feed.post/{key}", "cid": cid}


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def handle(self):
        with contextlib.suppress(OSError):  # the caller may be gone
            super().handle()

    def do_GET(self):
        length = int(self.headers.get("Content-Length", 0))
        body = self.rfile.read(length)
        answer = (
            DROP if len(body) < length else self.server.pds.answer(self.path, self.headers, body)
        )
        if answer is DROP:
            self.close_connection = True
            self.connection.shutdown(socket.SHUT_RDWR)
            return
        status, content, *headers = answer
        data = content if isinstance(content, bytes) else json.dumps(content).encode()
        self.send_response(status)
        usual = {"Content-Length": len(data), "Content-Type": "application/json"}
        for name, value in (usual | dict(*headers)).items():
            self.send_header(name.replace("_", "-"), str(value))
        self.end_headers()
        self.wfile.write(data)

    do_POST = do_GET

    def log_message(self, *arguments):
        pass
