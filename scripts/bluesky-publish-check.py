"""Publish drafts on Bluesky's real servers, run on loopback, and read them as a follower does.

Each draft is queued, goes out at an alert, and must then stand once, in first place, in the
follower's own `getTimeline`. The service reaches the PDS through a proxy that can drop a reply.

Needs what bluesky-check.py needs. From the project's root:

    .venv/bin/python scripts/bluesky-publish-check.py [--packages DIR]
"""

import argparse
import json
import sys
import tempfile
from contextlib import ExitStack
from datetime import UTC, datetime
from pathlib import Path

import httpx

sys.path.insert(0, str(Path(__file__).resolve().parent.parent))

from tests.bluesky.real_servers import add_packages_argument, install, real_servers
from tests.live.delivery.drafts.samples import attachment, file_of, noise, opened, sideways_photo
from tests.support.api import AT_ONCE, Api, path
from tests.support.pds import DROP, Pds
from tests.support.servers import Service
from tests.support.waiting import eventually

POST = "app.bsky.feed.post"


class Proxy(Pds):
    """Passes calls on to the real PDS."""

    def __init__(self, http):
        super().__init__()
        self._http = http

    def answer(self, target, headers, body):
        if target in self.pages:
            return self.pages[target]

        def serve():
            passed = {
                name: headers[name] for name in ("Authorization", "Content-Type") if name in headers
            }
            verb = "POST" if body or "refreshSession" in target else "GET"
            reply = self._http.request(
                verb, target.removeprefix("/xrpc/"), headers=passed, content=body
            )
            return reply.status_code, reply.content

        self.calls.append(method := target.partition("?")[0].rpartition(".")[2])
        return self.intercept(method, serve)


class Person:
    def __init__(self, name, http):
        self.handle, self._http, self._headers = f"{name}.test", http, {}
        details = {"handle": self.handle, "email": f"{name}@example.com", "password": "loopback"}
        session = self.call("com.atproto.server.createAccount", details)
        self.did, self._headers = (
            session["did"],
            {"Authorization": f"Bearer {session['accessJwt']}"},
        )

    def call(self, method, body=None, **query):
        verb = "GET" if body is None else "POST"
        answer = self._http.request(verb, method, json=body, params=query, headers=self._headers)
        return answer.raise_for_status().json() if answer.content else None

    def write(self, collection, **fields):
        record = {"$type": collection, "createdAt": datetime.now(UTC).isoformat(), **fields}
        body = {"repo": self.did, "collection": collection, "record": record}
        return self.call("com.atproto.repo.createRecord", body)

    def posts(self):
        query = {"repo": self.did, "collection": POST, "limit": 100}
        return self.call("com.atproto.repo.listRecords", **query)["records"]

    def timeline(self):
        return [item["post"] for item in self.call("app.bsky.feed.getTimeline")["feed"]]


class Check:
    def __init__(self, api, http, proxy):
        self.api, self.http, self.proxy = api, http, proxy
        self.alice, self.fan, self.rival = (Person(n, http) for n in ("alice", "fan", "rival"))
        for followed in (self.alice, self.rival):
            self.fan.write("app.bsky.graph.follow", subject=followed.did)
        self.id = self.alice.did
        api.create(self.id, {self.fan.did: [self.rival.did]}, q=AT_ONCE)

    def connect(self, name, **more):
        made = self.alice.call("com.atproto.server.createAppPassword", {"name": name})
        login = {"identifier": self.alice.handle, "app_password": made["password"], "min_gap": 0}
        return self.api.ok("PUT", path(self.id, "publisher"), {"network": "bluesky"} | login | more)

    def queue(self, name, **fields):
        """Queue a draft, and have the rival's post bring an alert."""
        self.api.ok("POST", path(self.id, "drafts"), {"id": name, "text": name} | fields)
        story = self.rival.write(POST, text="a competing story")
        eventually(lambda: story["uri"] in [post["uri"] for post in self.fan.timeline()], 90, 0.3)
        self.api.events({"author": self.rival.did})

    def ends(self, name, status):
        def draft():
            found = self.api.ok("GET", path(self.id, "drafts", name))
            assert found["status"] == status, found
            return found

        return eventually(draft, 60, 0.1)

    def is_on_top(self, name):
        draft = self.ends(name, "published")
        uri = f"at://{self.id}/{POST}/{draft['url'].rpartition('/')[2]}"
        eventually(lambda: self.fan.timeline()[0]["uri"] == uri, 60, 0.3)
        assert [post["value"]["text"] for post in self.alice.posts()].count(draft["text"]) == 1
        print(f"{name}: one post, first in the follower's timeline", flush=True)
        return self.fan.timeline()[0]

    def content(self):
        page = b"<title>The count</title><meta property=og:image content=/photo>"
        self.proxy.pages["/news"] = 200, page, {"Content-Type": "text/html"}
        self.proxy.pages["/photo"] = 200, sideways_photo()
        self.queue("facets and a card", text=f"🇩🇪 @fan.test #vote $ABC {self.proxy.url}/news.")
        post = self.is_on_top("facets and a card")
        assert post["record"]["facets"][0]["features"][0]["did"] == self.fan.did
        assert len(post["record"]["facets"]) == 4
        assert post["embed"]["external"]["title"] == "The count"
        assert post["embed"]["external"]["thumb"]

        large = attachment(file_of(noise(3000, 2000), quality=95))
        self.queue("four images", images=[attachment(alt="Red on top"), large, large, large])
        post = self.is_on_top("four images")
        assert [image["alt"] for image in post["embed"]["images"]] == ["Red on top", "", "", ""]
        cid = post["record"]["embed"]["images"][0]["image"]["ref"]["$link"]
        blob = self.http.get("com.atproto.sync.getBlob", params={"did": self.id, "cid": cid})
        assert (opened(blob.content).size, dict(opened(blob.content).getexif())) == ((40, 60), {})

        self.queue("300 graphemes", text="🇩🇪" * 300)
        self.is_on_top("300 graphemes")

    def mishaps(self):
        def like_first(serve):
            liked = self.rival.posts()[0]
            self.alice.write("app.bsky.feed.like", subject={k: liked[k] for k in ("uri", "cid")})
            return serve()

        expired = 400, {"error": "ExpiredToken"}
        for name, mishap in {
            "reply dropped": lambda serve: serve() and DROP,
            "request dropped": lambda serve: DROP,
            "another write first": like_first,
            "session expired": lambda serve: expired,
        }.items():
            self.proxy.calls.clear()
            self.proxy.once("putRecord", mishap)
            self.queue(name)
            self.is_on_top(name)
            assert self.proxy.calls.count("putRecord") == (1 if name == "reply dropped" else 2)
            assert "createSession" not in self.proxy.calls

        def delete_unheard(serve):
            key = json.loads(serve()[1])["uri"].rpartition("/")[2]
            post = {"repo": self.id, "collection": POST, "rkey": key}
            self.alice.call("com.atproto.repo.deleteRecord", post)
            return DROP

        self.proxy.once("putRecord", delete_unheard)
        self.queue("deleted")
        self.ends("deleted", "failed")
        assert "deleted" not in [post["value"]["text"] for post in self.alice.posts()]
        print("reply dropped and post deleted: failed, and not revived", flush=True)
        self.api.ok("POST", path(self.id, "drafts", "deleted", "publish"))
        self.is_on_top("deleted")

        self.alice.call("com.atproto.server.revokeAppPassword", {"name": "through the proxy"})
        self.proxy.once("putRecord", lambda serve: expired)
        self.queue("password revoked")
        publisher = path(self.id, "publisher")
        eventually(lambda: self.api.ok("GET", publisher)["status"] == "needs_login")
        self.ends("password revoked", "queued")
        self.connect("a new one")
        self.is_on_top("password revoked")


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    add_packages_argument(parser)
    packages = parser.parse_args().packages.resolve()
    install(packages)
    with ExitStack() as stack:
        enter = stack.enter_context
        scratch = Path(enter(tempfile.TemporaryDirectory()))
        plc, pds, appview = enter(real_servers(packages, scratch))
        http = enter(httpx.Client(base_url=f"{pds}/xrpc/", timeout=60, trust_env=False))
        proxy = enter(Proxy(http))
        directory = ("--bluesky-api-url", appview, "--bluesky-plc-url", plc)
        service = enter(Service(scratch / "service", "--allow-private-webhooks", *directory))
        check = Check(enter(Api(service)), http, proxy)
        check.connect("direct")
        check.queue("server found from the handle")
        check.is_on_top("server found from the handle")
        check.connect("through the proxy", service=proxy.url)
        check.content()
        check.mishaps()
        posts = len(check.alice.posts())
        assert len(check.api.ok("GET", path(check.id, "drafts"))["drafts"]) == posts
    print(f"{posts} drafts became {posts} posts.")


if __name__ == "__main__":
    main()
