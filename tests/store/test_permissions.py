import json
from pathlib import Path

from redqueen.store.startup import LEAST_PERMISSIONS
from tests.support.api import AT_ONCE, Api, path, receive
from tests.support.receiver import Receiver
from tests.support.waiting import eventually


def test_the_manual_gives_the_least_permissions():
    (page,) = (Path(__file__).parents[2] / "docs").rglob("stores.md")
    assert LEAST_PERMISSIONS.replace("PREFIX", "redqueen") in page.read_text()


def test_the_least_permissions_are_enough(start_redis, start_service):
    rules = LEAST_PERMISSIONS.replace("PREFIX", "redqueen").split()
    redis = start_redis("--user", "least", "on", ">hush", *rules)
    url = f"redis://least:hush@127.0.0.1:{redis.port}/1"
    service = start_service("--redis-url", url, "--token", "main", "--allow-private-webhooks")
    with Api(service, "main") as api, Receiver() as receiver:
        api.create("b", q=AT_ONCE, feed_timeout=1)
        api.ok("POST", path("b", "tokens"))
        api.ok("POST", path("b", "webhooks"), {"url": receiver.url, "events": ["notice"]})
        with api.subscribe("b") as socket:
            api.story("b", id="e")
            eventually(lambda: receive(socket)["type"] == "post_now")
        api.posted("b", id="p")
        eventually(lambda: receiver.received)
        assert json.loads(receiver.received[0].body)["type"] == "notice"
        for route, operations in api.ok("GET", "/openapi.json")["paths"].items():
            if "get" in operations:
                assert api.get(route.replace("{id}", "b")).status_code < 500, route
        api.ok("DELETE", path("b", "followers", "f"))
        api.ok("DELETE", path("b"))
    with redis.client() as admin:
        refused = {entry["object"] for entry in admin.acl_log()}
    assert refused <= {"info", "client|setinfo"}  # both are optional
