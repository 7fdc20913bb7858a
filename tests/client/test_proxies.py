"""What a proxy before the service adds: a limit on bodies, and a certificate of its own."""

import json
import ssl

import pytest

from redqueen_client import ApiError, Unavailable
from tests.client.scripted import alert, hello, http_server, socket_server, state

EVENTS = [{"id": str(number), "author": "a" * 50} for number in range(200)]


def test_batches_shrink_to_fit_and_lose_nothing(connect):
    followers = [{"id": str(number), "follows": ["a" * 50]} for number in range(200)]
    with http_server(*[(200, state() | {"accepted": 1})] * 50, most_bytes=2_000) as server:
        client = connect(server.url)
        requests = client.send_events(iter(EVENTS)).accepted
        client.add_followers("b", followers)
    bodies = [sent.body for sent in server.seen]
    assert [event for body in bodies[:requests] for event in body] == EVENTS
    assert [each for body in bodies[requests:] for each in body["followers"]] == followers


def test_an_item_that_cannot_fit_is_named(connect):
    events = [*EVENTS[:3], {"followers": ["f"] * 1_000}]
    with (
        http_server(*[(200, {})] * 3, most_bytes=2_000) as server,
        pytest.raises(ApiError, match="event 3 alone takes 4,0") as caught,
    ):
        connect(server.url).send_events(events)
    assert caught.value.status == 413
    assert [event for sent in server.seen for event in sent.body] == EVENTS[:3]


def test_frames_shrink_too(connect):
    received = []

    def acknowledge(connection):
        for frame in connection:
            received.extend(events := json.loads(frame))
            connection.send(json.dumps({"type": "ack", "accepted": len(events)}))

    with socket_server(*[[acknowledge]] * 5, max_size=5_000) as server:
        (receipt,) = connect(server.url).stream_events([EVENTS])
    assert (receipt.accepted, received) == (200, EVENTS)


def test_a_private_authority_is_trusted_once_it_is_named(connect, certificate, monkeypatch):
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(*certificate)
    with (
        http_server((200, state()), tls=tls) as web,
        socket_server([hello("0"), alert("1")], ssl=tls) as sockets,
    ):
        web_url, socket_url = (each.url.replace("http", "https") for each in (web, sockets))
        with pytest.raises(Unavailable, match="set SSL_CERT_FILE"):
            connect(web_url, retries=0).state("b")
        monkeypatch.setenv("SSL_CERT_FILE", str(certificate[0]))
        assert connect(web_url).state("b").id == "b"
        stream = connect(socket_url).alerts("b")
        assert next(stream).id == "1"
        stream.close()
        monkeypatch.setenv("SSL_CERT_FILE", "missing.pem")
        with pytest.raises(ValueError, match=r"SSL_CERT_FILE.*missing\.pem"):
            connect(web_url)
