"""The service through plain HTTP and WebSocket, with no client library in between."""

import json
from datetime import datetime
from urllib.parse import quote

import httpx
from websockets.sync.client import connect

NEVER = 1e18  # a price at which no alert comes during a test
AT_ONCE = 1e-9  # and one at which any story brings an alert


def path(broadcaster, *rest):
    parts = (quote(part, safe="").replace(".", "%2E") for part in (broadcaster, *rest))
    return "/v1/broadcasters/" + "/".join(parts)


def seconds(text):
    return datetime.fromisoformat(text).timestamp()


def receive(socket, timeout=30):
    return json.loads(socket.recv(timeout))


class Api(httpx.Client):
    def __init__(self, service, token=None):
        self._auth_header = {"Authorization": f"Bearer {token}"} if token else {}
        self.service = service
        super().__init__(
            base_url=service.url,
            headers=self._auth_header,
            timeout=60,
            trust_env=False,
            verify=False,
        )

    def ok(self, method, url, body=None, **params):
        response = self.request(method, url, json=body, params=params or None)
        assert response.is_success, f"{response.status_code}: {response.text}"
        return response.json() if response.content else None

    def create(self, broadcaster, followers=None, **settings):
        """By default one follower, `f`, follows one author, `<broadcaster>-a`."""
        price = {} if "posts_per_day" in settings else {"q": NEVER}
        self.ok("PUT", path(broadcaster), price | settings)
        return self.follow(
            broadcaster, {"f": [f"{broadcaster}-a"]} if followers is None else followers
        )

    def follow(self, broadcaster, followers):
        if isinstance(followers, dict):
            followers = [{"id": id_, "follows": follows} for id_, follows in followers.items()]
        return self.ok("POST", path(broadcaster, "followers"), {"followers": followers})

    def change(self, broadcaster, **settings):
        return self.ok("PATCH", path(broadcaster), settings)

    def events(self, *events):
        return self.ok("POST", "/v1/events", list(events))

    def story(self, broadcaster, times=1, **fields):
        return self.events(*[{"author": f"{broadcaster}-a"} | fields] * times)

    def posted(self, broadcaster, **fields):
        return self.ok("POST", path(broadcaster, "posts"), fields or None)

    def state(self, broadcaster):
        return self.ok("GET", path(broadcaster))

    def ranks(self, broadcaster):
        return self.ok("GET", path(broadcaster, "ranks"), limit=10_000)["ranks"]

    def alerts(self, broadcaster):
        return self.ok("GET", path(broadcaster, "alerts"), limit=10_000)["alerts"]

    def socket(self, url, **options):
        options.setdefault("additional_headers", self._auth_header)
        return connect(self.service.ws_url + url, proxy=None, open_timeout=30, **options)

    def subscribe(self, broadcaster, after=None, **options):
        query = f"?after={after}" if after else ""
        return self.socket(path(broadcaster, "alerts") + query, **options)


def assert_problem(response, status, *words):
    assert response.status_code == status, response.text
    assert response.headers["content-type"] == "application/problem+json"
    problem = response.json()
    assert problem["status"] == status
    for word in words:
        assert word in problem["detail"]


def hook(api, name, url, **fields):
    return api.ok("POST", path(name, "webhooks"), {"url": url} | fields)
