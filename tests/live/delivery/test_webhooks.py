import json
import ssl

import pytest
from standardwebhooks import Webhook, WebhookVerificationError

from redqueen.live.delivery.guard import is_public
from redqueen.live.delivery.webhook_sender import Sender
from redqueen.live.errors import Invalid
from tests.support.api import AT_ONCE, Api, assert_problem, hook, path
from tests.support.receiver import Receiver
from tests.support.servers import Service
from tests.support.waiting import eventually

RUDE = "@everyone <!channel> <@1> *b* [x](http://a.test)\r\nTitle: y 😀"


@pytest.fixture(scope="module")
def hooked(tmp_path_factory):
    folder = tmp_path_factory.mktemp("webhooks")
    with Service(folder, "--allow-private-webhooks") as service, Api(service) as api:
        yield api


def attempts(api, name, webhook):
    return api.ok("GET", path(name, "webhooks", webhook["id"], "attempts"))["attempts"]


def queued(api):
    with api.service.store_client() as store:
        return sum(store.zcard(key) for key in store.keys("*:deliveries"))


def test_a_delivery_is_signed_and_survives_a_500_and_a_kill(start_api, receiver):
    api = start_api("--allow-private-webhooks")
    api.create("b", q=AT_ONCE)
    webhook = hook(api, "b", receiver.url + "/hook?key=1")
    receiver.status = 500
    api.story("b")
    eventually(lambda: attempts(api, "b", webhook))
    api.service.kill()
    receiver.status = 204
    api.service.start()
    eventually(lambda: attempts(api, "b", webhook)[0]["ok"])

    (alert,) = api.alerts("b")
    for request in receiver.received:
        message = Webhook(webhook["secret"]).verify(request.body, request.headers)
        assert message == {"type": "post_now", "timestamp": alert["fired_at"], "data": alert}
        assert request.path == "/hook?key=1"
    assert len({request.headers["webhook-id"] for request in receiver.received}) == 1
    with pytest.raises(WebhookVerificationError):
        Webhook(webhook["secret"]).verify(request.body + b" ", request.headers)
    assert attempts(api, "b", webhook)[-1]["status"] == 500
    assert queued(api) == 0
    assert webhook["secret"] not in api.service.output


@pytest.mark.parametrize("end", ["posted", "expired", "deleted", "gone"])
def test_retries_stop(hooked, name, receiver, end):
    hooked.create(name, q=AT_ONCE, alert_ttl=2 if end == "expired" else 600, min_gap=600)
    webhook = hook(hooked, name, receiver.url)
    receiver.status = 410 if end == "gone" else 503
    hooked.story(name)
    eventually(lambda: receiver.received)
    if end == "posted":
        hooked.posted(name)
    if end == "deleted":
        hooked.ok("DELETE", path(name, "webhooks", webhook["id"]))
        assert hooked.ok("GET", path(name, "webhooks")) == {"webhooks": []}
    eventually(lambda: queued(hooked) == 0)


def test_an_assumed_post_is_delivered_and_retried_too(hooked, name, receiver):
    hooked.create(name, q=AT_ONCE, on_alert="assume_posted")
    webhook = hook(hooked, name, receiver.url)
    receiver.status = 302
    hooked.story(name)
    assert "redirects" in eventually(lambda: attempts(hooked, name, webhook))[0]["error"]
    receiver.status = 200
    eventually(lambda: attempts(hooked, name, webhook)[0]["ok"])
    assert not receiver.at("/elsewhere")


def test_a_slow_endpoint_delays_nobody_else(hooked, name, receiver):
    hooked.create(name, q=AT_ONCE, on_alert="assume_posted")
    slow = hook(hooked, name, receiver.url + "/slow")
    hook(hooked, name, receiver.url + "/quick")
    for count in range(1, 9):
        hooked.story(name)
        eventually(lambda count=count: len(receiver.at("/quick")) == count)
    assert (len(receiver.at("/slow")), attempts(hooked, name, slow)) == (4, [])
    hooked.ok("DELETE", path(name))
    assert queued(hooked) == 0


def test_a_test_message_is_no_call_to_post(hooked, name, receiver):
    hooked.create(name)
    webhook = hook(hooked, name, receiver.url)
    result = hooked.ok("POST", path(name, "webhooks", webhook["id"], "test"))
    (request,) = receiver.received
    assert Webhook(webhook["secret"]).verify(request.body, request.headers)["type"] == "test"
    assert (result["ok"], attempts(hooked, name, webhook), hooked.alerts(name)) == (
        True,
        [result],
        [],
    )
    (listed,) = hooked.ok("GET", path(name, "webhooks"))["webhooks"]
    assert listed | {"secret": webhook["secret"]} == webhook
    assert "secret" not in listed


def test_phone_formats_are_sentences_in_which_a_name_is_only_text(hooked, name, receiver):
    hooked.create(name, q=AT_ONCE, name=RUDE)
    for kind in ("ntfy", "slack", "discord"):
        hook(hooked, name, f"{receiver.url}/{kind}", format=kind)
    hooked.story(name, 3)
    eventually(lambda: len(receiver.received) == 3)
    (ntfy,), (slack,), (discord,) = (receiver.at(p) for p in ("/ntfy", "/slack", "/discord"))
    reason = hooked.alerts(name)[0]["reason"]

    assert ntfy.headers["title"] == "Post now"
    assert ntfy.body.decode() == f"Post now: {RUDE.replace(chr(13) + chr(10), '  ')}. {reason}"
    slack, discord = json.loads(slack.body), json.loads(discord.body)
    assert slack["mrkdwn"] is False
    assert slack["text"].startswith("Post now: @\u200beveryone &lt;!channel&gt; &lt;@\u200b1&gt; ")
    assert discord["allowed_mentions"] == {"parse": []}
    escaped = "@\u200beveryone \\<!channel\\> \\<@\u200b1\\> \\*b\\* \\[x\\]\\(http\\://a.test\\)"
    assert discord["content"] == f"Post now: {escaped}  Title\\: y 😀. {reason}"


@pytest.mark.parametrize("host", ["127.0.0.1", "localhost", "2130706433", "[::ffff:127.0.0.1]"])
def test_loopback_is_refused_by_default(embedded, name, receiver, host):
    embedded.create(name)
    body = {"url": f"http://{host}:{receiver.server_port}/"}
    response = embedded.post(path(name, "webhooks"), json=body)
    assert_problem(response, 422, "url", "--allow-private-webhooks")


@pytest.mark.parametrize("url", ["", "ftp://127.0.0.1/", "http://", "http://127.0.0.1:99999", "\0"])
def test_a_url_that_cannot_work_is_refused(hooked, name, url):
    hooked.create(name)
    assert_problem(hooked.post(path(name, "webhooks"), json={"url": url}), 422, "url")


def test_which_addresses_are_public():
    """Only classified: nothing is sent to any of them."""
    private = "0.0.0.0 10.1.2.3 172.16.0.1 192.168.0.1 100.64.0.1 169.254.1.1 224.0.0.1 240.0.0.1"
    private += " :: ::1 fe80::1 fd00::1 fec0::1 ff02::1 ::ffff:10.0.0.1 64:ff9b::a00:1 2002:a00:1::"
    assert not any(map(is_public, private.split()))
    assert all(map(is_public, ["93.184.216.34", "2606:2800:220:1::1", "64:ff9b::5db8:d822"]))


async def test_the_address_is_checked_again_when_connecting(receiver):
    answers = [OSError("no such name yet"), ["127.0.0.1"], ["127.0.0.1"]]

    async def resolver(host):
        if isinstance(answer := answers.pop(0), OSError):
            raise answer
        return answer

    sender, url = Sender(False, resolver), f"http://hooks.test:{receiver.server_port}/"
    await sender.check(url)
    assert "private" in (await sender.send(url, {}, b"")).error
    with pytest.raises(Invalid, match="private"):
        await sender.check(url)
    assert receiver.received == []


async def test_it_connects_to_the_resolved_address_under_the_urls_name(certificate, monkeypatch):
    async def resolver(host):
        return ["127.0.0.1"]

    monkeypatch.setenv("SSL_CERT_FILE", str(certificate[0]))
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(*certificate)
    sender = Sender(True, resolver)
    with Receiver(tls) as receiver:
        port = receiver.server_port
        assert (await sender.send(f"https://u:p@hooks.test:{port}/", {}, b"")).status == 200
        assert "CERTIFICATE" in (await sender.send(f"https://other.test:{port}/", {}, b"")).error
    (request,) = receiver.received
    assert request.headers["host"] == f"hooks.test:{port}"
    assert request.headers["authorization"] == "Basic dTpw"
