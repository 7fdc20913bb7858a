"""Phone alerts as ntfy gets them, and their buttons pressed as its apps press them."""

import json
import re
from urllib.parse import quote

import httpx
import pytest
import segno

from tests.support.api import AT_ONCE, Api, assert_problem, path
from tests.support.receiver import Receiver
from tests.support.servers import Service
from tests.support.waiting import eventually

PUBLIC = "https://queen.test/rq"
TOKEN = "the-main-token-of-these-tests"


@pytest.fixture(scope="module")
def api(tmp_path_factory):
    flags = ("--token", TOKEN, "--public-url", PUBLIC, "--allow-private-webhooks")
    with Service(tmp_path_factory.mktemp("phone"), *flags) as service, Api(service, TOKEN) as api:
        yield api


@pytest.fixture(scope="module")
def ntfy():
    with Receiver() as receiver:
        yield receiver


@pytest.fixture(scope="module")
def phone(api):
    """Sends a request with no token, as the proxy at the public address would pass it on."""
    with httpx.Client(trust_env=False, headers={"host": "queen.test"}) as http:
        yield lambda method, url, **headers: http.request(
            method, url.replace(PUBLIC, api.service.url, 1), headers=headers
        )


def subscribe(api, ntfy, name, **settings):
    api.create(name, q=AT_ONCE, **settings)
    body = {"url": f"{ntfy.url}/{name[:13]}", "format": "ntfy"}
    return api.ok("POST", path(name, "webhooks"), body)["id"]


def next_buttons(api, ntfy, name):
    before = len(ntfy.at(f"/{name[:13]}"))
    api.story(name)
    message = eventually(lambda: ntfy.at(f"/{name[:13]}")[before:])[0]
    assert TOKEN not in str(message)
    assert message.headers["click"] == f"{PUBLIC}/#/b/{quote(name, safe='')}"
    return {each["label"]: each["url"] for each in json.loads(message.headers["actions"])}


def outcomes(api, name):
    return [alert["outcome"] for alert in api.alerts(name)]


def test_i_posted_answers_its_alert_once_and_no_other(api, ntfy, phone, name):
    name += "/../é, <b>;&b=x"
    subscribe(api, ntfy, name)
    first = next_buttons(api, ntfy, name)
    for method in ("GET", "HEAD"):
        assert phone(method, first["I posted"]).status_code == 200
    page = phone("GET", first["Skip"]).text
    assert '<form method="post">' in page
    assert "&lt;b&gt;" in page
    assert outcomes(api, name) == ["open"]

    pressed = phone("POST", first["I posted"], origin="https://ntfy.test")
    assert pressed.json()["outcome"] == "posted"
    assert pressed.headers["access-control-allow-origin"] == "*"
    posted_at = api.state(name)["last_post_at"]
    assert "Your post is noted" in phone("POST", first["I posted"], accept="text/html").text
    assert_problem(phone("POST", first["Skip"]), 409, "answered by a post")

    second = next_buttons(api, ntfy, name)
    for label in ("I posted", "Skip"):
        assert_problem(phone("POST", first[label]), 409, "newer alert")
    assert outcomes(api, name) == ["posted", "open"]
    assert (api.state(name)["last_post_at"], api.state(name)["posts_today"]) == (posted_at, 1)
    api.change(name, min_gap=3600)
    for _ in range(2):
        assert phone("POST", second["Skip"]).json()["outcome"] == "skipped"
    assert_problem(phone("POST", second["I posted"]), 409, "skipped")
    assert outcomes(api, name) == ["posted", "skipped"]


def test_a_changed_or_revoked_link_does_nothing(api, ntfy, phone, name):
    other = name[::-1]
    webhook, other_webhook = (subscribe(api, ntfy, each) for each in (name, other))
    link, _ = (next_buttons(api, ntfy, each)["I posted"] for each in (name, other))
    alert, other_alert = (api.state(each)["open_alert"]["id"] for each in (name, other))
    for changed in (
        link.replace("/posted/", "/skip/"),
        link.replace(alert, other_alert),
        link.replace(name, other).replace(alert, other_alert).replace(webhook, other_webhook),
        re.sub(r".\?", "é?", link),
    ):
        assert_problem(phone("POST", changed), 403, "not valid")
    api.ok("DELETE", path(name, "webhooks", webhook))
    assert_problem(phone("POST", link), 403, "removed")
    assert "This link is not valid" in phone("GET", link).text
    assert outcomes(api, name) == outcomes(api, other) == ["open"]


def test_an_expired_alerts_link_records_no_post(api, ntfy, phone, name):
    subscribe(api, ntfy, name, alert_ttl=1, max_per_day=1)
    link = next_buttons(api, ntfy, name)["I posted"]
    eventually(lambda: outcomes(api, name) == ["expired"])
    assert_problem(phone("POST", link), 409, "expired")
    assert api.state(name)["last_post_at"] is None


def test_the_qr_code_holds_the_topic_and_no_password(api, ntfy, name):
    api.create(name)
    host = ntfy.url.removeprefix("http://")
    url = f"http://me:secret@{host}/topic?auth=secret"
    topic, slack = (
        api.ok("POST", path(name, "webhooks"), {"url": url, "format": kind})["id"]
        for kind in ("ntfy", "slack")
    )
    for app, text in ((False, f"{ntfy.url}/topic"), (True, f"ntfy://{host}/topic?secure=false")):
        response = api.get(path(name, "webhooks", topic, "qr"), params={"app": app})
        assert response.headers["content-type"] == "image/svg+xml"
        assert re.findall(' d="([^"]+)', segno.make_qr(text).svg_inline())[0] in response.text
    assert_problem(api.get(path(name, "webhooks", slack, "qr")), 422, "ntfy")
    assert_problem(api.get(path(name, "webhooks", "none", "qr")), 404, "webhook")
    assert api.ok("GET", "/v1/session")["public_url"] == PUBLIC
