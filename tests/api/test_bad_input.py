import json

import pytest

from tests.support.api import assert_problem, path

ALL_DAY = [{"from": "06:00", "to": "18:00"}, {"from": "18:00", "to": "06:00"}]


@pytest.mark.parametrize("method", ["PUT", "PATCH"])
@pytest.mark.parametrize(
    ("body", "words"),
    [
        ('{"q": 0}', ["q", "greater than 0"]),
        ('{"q": -1}', ["q"]),
        ('{"q": NaN}', ["q", "finite"]),
        ('{"q": 1e999}', ["q", "finite"]),
        ('{"q": 1' + "0" * 400 + "}", ["q"]),
        ('{"q": true}', ["q"]),
        ('{"q": 1, "posts_per_day": 2}', ["q", "posts_per_day", "both"]),
        ('{"posts_per_dya": 2}', ["posts_per_dya", "spelling"]),
        ('{"pasued": null}', ["pasued"]),
        ('{"policy": "best"}', ["policy", "steady"]),
        ('{"alert_ttl": 0}', ["alert_ttl"]),
        ('{"min_gap": -1}', ["min_gap"]),
        ('{"max_per_day": 0}', ["max_per_day", "no time to post"]),
        ('{"timezone": "Mars/Olympus"}', ["timezone", "Mars/Olympus"]),
        ('{"timezone": "../../etc/passwd"}', ["timezone"]),
        ('{"profiles": {"eu": {"values": [1, 2]}}}', ["profiles.eu.values", "168"]),
        ('{"profiles": {"eu": {"values": [-1, 1, 1, 1, 1, 1, 1]}}}', ["profiles.eu.values[0]"]),
        ('{"quiet_hours": [{"from": "25:00", "to": "07:00"}]}', ["quiet_hours[0].from"]),
        ('{"quiet_hours": [{"from": "22:00", "to": "07:00", "days": ["x"]}]}', ["days"]),
        (json.dumps({"quiet_hours": ALL_DAY}), ["quiet_hours", "no time to post"]),
        ('{"name": "\\ud800"}', ["JSON"]),
        ("[]", ["object"]),
    ],
    ids=lambda value: str(value)[:30],
)
def test_bad_settings_are_named_and_the_old_ones_stand(embedded, name, method, body, words):
    before = embedded.create(name, name="Old")["settings"]
    assert_problem(embedded.request(method, path(name), content=body), 422, *words)
    assert embedded.state(name)["settings"] == before


@pytest.mark.parametrize(
    ("follower", "word"),
    [
        ({}, "id"),
        ({"id": "g", "folows": []}, "folows"),
        ({"id": "g", "follows": "a"}, "follows"),
        ({"id": "g", "follows": [None]}, "follows[0]"),
        ({"id": "g", "significance": -1}, "significance"),
        ({"id": "g", "significance": float("nan")}, "significance"),
        ({"id": "g", "profile": "eu"}, "unknown profile"),
    ],
)
def test_one_bad_follower_refuses_them_all(embedded, name, follower, word):
    embedded.create(name, {})
    good = [{"id": n, "follows": list(range(100))} for n in range(200)]
    body = json.dumps({"followers": [*good, follower]})
    assert_problem(
        embedded.post(path(name, "followers"), content=body), 422, "followers[200]", word
    )
    assert embedded.state(name)["followers"] == 0


ROUTES = [("PUT", ""), ("PATCH", ""), ("POST", "/followers"), ("POST", "/posts"), ("POST", None)]


@pytest.mark.parametrize(("method", "route"), ROUTES)
@pytest.mark.parametrize(
    "body",
    [b"{", b"\xff\xfe{", b'{"id": "\xff"}', b"[" * 100_000, b'{"followers":[' * 50_000],
    ids=lambda body: repr(body[:12]),
)
def test_malformed_and_deeply_nested_json_is_refused(embedded, name, method, route, body):
    embedded.create(name)
    url = "/v1/events" if route is None else path(name) + route
    # This route stops at the first unknown field, before the depth shows.
    place = "followers[0]" if route == "/followers" and b"followers" in body else "body"
    assert_problem(embedded.request(method, url, content=body), 422, place)


@pytest.mark.parametrize(("method", "route"), ROUTES)
@pytest.mark.parametrize("chunked", [False, True])
def test_a_body_past_the_limit_is_refused(embedded, name, method, route, chunked):
    url = "/v1/events" if route is None else path(name) + route
    limit = 32 if route in (None, "/followers") else 1
    chunks = [b" " * (1 << 20)] * limit + [b"{}"]
    response = embedded.request(method, url, content=iter(chunks) if chunked else b"".join(chunks))
    assert_problem(response, 413, f"{limit} MiB")


def test_every_route_names_an_unknown_broadcaster(embedded, name):
    bodies = {"followers": {"followers": []}, "feed": {"source": "s", "status": "live"}}
    bodies["webhooks"] = {"url": "http://127.0.0.1:1/"}
    bodies |= {"handle": {"handle": "a.test"}, "{draft}": {}}
    bodies["drafts"] = bodies["draft-preview"] = {"text": "t"}
    bodies["publisher"] = {"network": "bluesky", "identifier": "a.test", "app_password": "p"}
    checked = 0
    for route, operations in embedded.ok("GET", "/openapi.json")["paths"].items():
        for method in operations:
            if "{id}" in route and (method, route[-4:]) != ("put", "{id}"):
                url = route.replace("{id}", name).replace("{number}", "0")
                body = bodies.get(route.rpartition("/")[2])
                assert_problem(embedded.request(method, url, json=body), 404, name)
                checked += 1
    assert checked > 20


@pytest.mark.parametrize(
    ("suffix", "status", "word"),
    [
        ("/ranks?limit=0", 422, "limit"),
        ("/ranks?limit=10001", 422, "limit"),
        ("/ranks?cursor=nonsense", 422, "cursor"),
        ("/alerts?cursor=nonsense", 422, "cursor"),
        ("/history?since=never", 422, "since"),
        ("x" * 256, 422, "256"),
        ("%FF", 400, "UTF-8"),
        ("/nothing", 404, "Not Found"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_bad_addresses_are_named(embedded, name, suffix, status, word):
    embedded.create(name)
    assert_problem(embedded.get(path(name) + suffix), status, word)


def test_a_profile_in_use_cannot_be_removed(embedded, name):
    embedded.create(name, [{"id": "f", "profile": "eu"}], profiles={"eu": {"values": [1] * 7}})
    assert_problem(embedded.patch(path(name), json={"profiles": {}}), 422, "profiles", "'eu'")
    embedded.follow(name, {"f": []})
    assert embedded.change(name, profiles={})["settings"]["profiles"] == {}
