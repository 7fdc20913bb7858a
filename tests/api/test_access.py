import base64
import json
import re
from urllib.parse import quote

import httpx
import pytest
from websockets.exceptions import ConnectionClosed, InvalidStatus

from tests.support.api import AT_ONCE, Api, assert_problem, path, receive
from tests.support.servers import Service

MAIN = "main-secret-token"
OPEN_TO_ALL = {"/healthz", "/readyz"}


@pytest.fixture(scope="module")
def main(tmp_path_factory):
    flags = ("--token", MAIN, "--allow-private-webhooks", "--partitions", 4)
    with Service(tmp_path_factory.mktemp("tokens"), *flags) as service, Api(service, MAIN) as api:
        yield api
    assert MAIN not in service.output
    assert "rqb_" not in service.output


def operations(api):
    documented = api.ok("GET", "/openapi.json")["paths"]
    return [(method.upper(), route) for route, methods in documented.items() for method in methods]


@pytest.mark.parametrize(
    "header",
    [
        {"Host": "evil.example"},
        {"Host": "127.0.0.1.evil.example"},
        {"Host": "[::1"},
        {"Origin": "https://evil.example"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:1"},
    ],
    ids=str,
)
def test_without_a_token_other_hosts_and_origins_are_refused(embedded, name, header):
    assert_problem(embedded.put(path(name), headers=header), 403, *header)
    assert embedded.get(path(name)).status_code == 404
    if "Origin" in header:
        with pytest.raises(InvalidStatus, match="403"):
            embedded.socket("/v1/events", origin=header["Origin"]).close()


@pytest.mark.parametrize("host", ["localhost:8000", "127.0.0.1:9", "[::1]:8000"])
def test_without_a_token_its_own_pages_are_served(embedded, host):
    headers = {"Host": host, "Origin": f"http://{host}"}
    assert embedded.get("/v1/session", headers=headers).json()["auth"] == "none"


def test_off_loopback_a_token_is_made_kept_and_required(start_service):
    service = start_service("--host", "0.0.0.0")
    (token,) = re.findall(r"^Token: (\S+)$", service.output, re.MULTILINE)
    assert service.output.count(token) == 1
    service.stop()
    service.start()
    with Api(service) as stranger, Api(service, token) as owner:
        assert_problem(stranger.get("/v1/broadcasters"), 401, "Authorization")
        assert owner.get("/v1/broadcasters", headers={"Host": "rq.example"}).is_success


@pytest.mark.parametrize("token", [None, "wrong", "rqb_0_" + "0" * 48, "rqb_99_" + "0" * 48])
def test_every_route_and_socket_needs_the_token(main, name, token):
    main.create(name)
    with Api(main.service, token) as stranger:
        for method, route in operations(stranger):
            response = stranger.request(method, route.replace("{id}", name), params={"token": MAIN})
            assert response.status_code == (200 if route in OPEN_TO_ALL else 401), route
        for url in ("/v1/events", path(name, "alerts")):
            with pytest.raises(InvalidStatus, match="401"):
                stranger.socket(f"{url}?token={MAIN}").close()


def test_a_browser_offers_the_token_as_a_subprotocol(main, name):
    def subscribe(token):
        encoded = base64.urlsafe_b64encode(token.encode()).decode().rstrip("=")
        offer = ["redqueen", "bearer." + encoded]
        return main.subscribe(name, additional_headers={}, subprotocols=offer)

    main.create(name)
    with subscribe(MAIN) as socket:
        assert (socket.subprotocol, receive(socket)["type"]) == ("redqueen", "hello")
    with subscribe("wrong") as socket, pytest.raises(ConnectionClosed, match="4401"):
        receive(socket)


def test_with_a_token_any_page_may_call(main):
    asked = {"Origin": "https://tool.example", "Access-Control-Request-Method": "PATCH"}
    asked["Access-Control-Request-Headers"] = "authorization, content-type"
    response = httpx.options(main.service.url + path("b"), headers=asked, trust_env=False)
    assert (response.status_code, response.headers["access-control-allow-origin"]) == (200, "*")


def test_a_broadcasters_token_reaches_nothing_of_anothers(main, name):
    others = [name + "2", name + "/alerts", name.upper()]
    main.create(name)
    token = main.ok("POST", path(name, "tokens"))["token"]
    with Api(main.service, token) as creator:
        for other in others:
            main.create(other, q=AT_ONCE)
            main.story(other)
            parts = {
                "id": quote(other, safe=""),
                "follower": "f",
                "draft": main.ok("POST", path(other, "drafts"), {"text": "theirs"})["id"],
                "number": 0,
                "alert": main.state(other)["open_alert"]["id"],
                "token_id": main.ok("POST", path(other, "tokens"))["id"],
                "webhook": main.ok("POST", path(other, "webhooks"), {"url": main.service.url})[
                    "id"
                ],
            }
            before = main.state(other) | {"as_of": None}
            for method, route in operations(main):
                url = route.replace("/v1/broadcasters/{id}", path(other)).format(**parts)
                response = creator.request(method, url, json={"author": other})
                if route in OPEN_TO_ALL | {"/v1/broadcasters", "/v1/session"}:
                    assert json.dumps(other) not in response.text
                else:
                    assert_problem(response, 403, "token")
            for url in ("/v1/events", path(other, "alerts")):
                with pytest.raises(InvalidStatus, match="403"):
                    creator.socket(url).close()
            assert creator.post(path(name, "alerts", parts["alert"], "skip")).status_code == 404
            assert main.state(other) | {"as_of": None} == before


def test_a_creator_sees_and_answers_their_own_alerts_until_revoked(main, name):
    main.create(name, q=AT_ONCE)
    made, kept = (main.ok("POST", path(name, "tokens"), {"name": n}) for n in ("phone", "desk"))
    assert [t["name"] for t in main.ok("GET", path(name, "tokens"))["tokens"]] == ["phone", "desk"]
    with Api(main.service, made["token"]) as creator, Api(main.service, kept["token"]) as other:
        assert [s["id"] for s in creator.ok("GET", "/v1/broadcasters")["broadcasters"]] == [name]
        for method, rest in [("DELETE", []), ("POST", ["tokens"]), ("GET", ["webhooks"])]:
            assert creator.request(method, path(name, *rest)).status_code == 403
        with creator.subscribe(name) as socket, other.subscribe(name) as other_socket:
            receive(socket)
            main.story(name)
            creator.change(name, paused=True)
            creator.ok("POST", path(name, "alerts", receive(socket)["id"], "skip"))
            assert creator.posted(name)["mean_rank"] == 0
            main.ok("DELETE", path(name, "tokens", made["id"]))
            with pytest.raises(ConnectionClosed, match="4401"):
                receive(socket)
            main.change(name, paused=False)
            main.story(name)
            assert [receive(other_socket)["type"] for _ in range(3)][1:] == ["post_now"] * 2
        assert creator.get(path(name)).status_code == 401
        main.ok("DELETE", path(name))
        main.create(name)
        assert other.get(path(name)).status_code == 401


def test_tokens_are_stored_hashed(main, name):
    main.create(name)
    secret = main.ok("POST", path(name, "tokens"))["token"].rpartition("_")[2]
    stored = b"".join(file.read_bytes() for file in main.service.data_dir.rglob("*.aof"))
    assert name.encode() in stored
    assert secret.encode() not in stored
    assert secret not in main.get(path(name, "tokens")).text
