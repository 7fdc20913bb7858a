import time
from datetime import datetime

import pytest

from redqueen_client import ApiError, NotFound, Receipt, RedQueenError, Unavailable
from redqueen_client._link import back_off
from tests.client.scripted import HANG_UP, http_server, state

STORED = {"accepted": 1, "duplicates": 0, "ignored": 0}


def test_events_are_resent_under_the_same_ids(connect):
    events = [{"author": "a"}, {"author": "a"}, {"id": "mine", "author": "a"}]
    with http_server(HANG_UP, (503, {}), (200, STORED)) as server:
        assert connect(server.url).send_events(events) == Receipt(accepted=1)
    first, second, third = ([event["id"] for event in sent.body] for sent in server.seen)
    assert first == second == third
    assert len(set(first)) == 3
    assert first[2] == "mine"
    assert events[0] == {"author": "a"}


def test_a_post_is_resent_under_the_same_id_and_the_next_gets_another(connect):
    with http_server(HANG_UP, (200, state()), (200, state())) as server:
        client = connect(server.url)
        client.report_post("b")
        client.report_post("b")
    first, again, second = (sent.body["id"] for sent in server.seen)
    assert first == again != second


@pytest.mark.parametrize("failure", [HANG_UP, (503, {})])
def test_what_would_be_made_twice_is_not_repeated(connect, failure):
    with http_server((429, {}), failure) as server, pytest.raises(Unavailable) as caught:
        connect(server.url).create_token("b")
    assert caught.value.maybe_applied
    assert len(server.seen) == 2


def test_a_delete_whose_answer_was_lost_succeeds(connect):
    with http_server(HANG_UP, (404, {}), (404, {})) as server:
        client = connect(server.url)
        client.delete_broadcaster("b")
        with pytest.raises(NotFound):
            client.delete_broadcaster("b")


def test_retries_run_out(connect):
    with (
        http_server(*[(503, {"detail": "Redis is away"})] * 3) as server,
        pytest.raises(Unavailable, match="Redis is away"),
    ):
        connect(server.url, retries=2).state("b")
    assert len(server.seen) == 3


def test_retry_after_is_obeyed(connect):
    with http_server((429, {}, {"Retry-After": 1}), (200, state())) as server:
        started = time.monotonic()
        connect(server.url).state("b")
    assert time.monotonic() - started >= 1


def test_back_off_grows_to_a_ceiling():
    waits = [back_off(failures, Unavailable("")) for failures in (0, 2, 4, 5000)]
    assert waits == sorted(waits)
    assert waits[0] > 0.1
    assert waits[-1] <= 15


def test_a_refusal_in_a_later_chunk_says_where_that_chunk_began(connect):
    with (
        http_server((200, STORED), (422, {"detail": "events[3].at: bad"})) as server,
        pytest.raises(ApiError, match=r"events\[3\].*counting from event 10000"),
    ):
        connect(server.url).send_events({"author": "a"} for _ in range(10_005))
    assert [len(sent.body) for sent in server.seen] == [10_000, 5]


def test_chunks_are_bounded_in_bytes_too(connect):
    followers = [{"id": str(i), "follows": ["a" * 250] * 3_000} for i in range(3)]
    with http_server((200, state()), (200, state())) as server:
        connect(server.url).add_followers("b", followers)
    assert [len(sent.body["followers"]) for sent in server.seen] == [2, 1]


def test_a_chunk_names_no_more_followers_than_the_service_takes(connect):
    with http_server((200, STORED), (200, STORED)) as server:
        connect(server.url).send_events({"followers": ["f"] * 1_000} for _ in range(501))
    assert max(len(sent.body) for sent in server.seen) * 1_000 <= 500_000


@pytest.mark.parametrize("status", [429, 502])
def test_a_login_is_tried_once(connect, status):
    with http_server((status, {})) as server, pytest.raises(Unavailable) as caught:
        connect(server.url).connect_publisher("b", "alice.test", "password")
    assert (caught.value.status, len(server.seen)) == (status, 1)


def test_a_draft_is_resent_under_the_same_id(connect):
    with http_server(HANG_UP, (201, {"id": "d", "text": "Hi", "status": "queued"})) as server:
        connect(server.url).add_draft("b", "Hi", images=[{"data": b"\xff\xd8", "alt": "A cat"}])
    first, again = (sent.body for sent in server.seen)
    assert (
        first
        == again
        == {"id": first["id"], "text": "Hi", "images": [{"data": "/9g=", "alt": "A cat"}]}
    )


def test_a_broken_download_starts_over_and_never_spoils_the_file(connect, tmp_path):
    file, cut_short = tmp_path / "posts.jsonl", (200, b"a long start", {"Content-Length": 99})
    with http_server(cut_short, (200, b"whole"), cut_short, cut_short) as server:
        client = connect(server.url, retries=1)
        client.export_posts("b", file)
        with pytest.raises(Unavailable):
            client.export_posts("b", file)
    assert file.read_bytes() == b"whole"
    assert list(tmp_path.iterdir()) == [file]


@pytest.mark.parametrize("body", [b"<html>", b"[]", b"{}", b'{"broadcasters": [1]}'])
def test_another_kind_of_server_is_named_as_such(connect, body):
    with http_server((200, body)) as server, pytest.raises(RedQueenError, match="not that of a"):
        connect(server.url).broadcasters()


def test_the_address_may_have_a_path(connect):
    with http_server((200, state())) as server:
        connect(server.url + "/queen/").state("..")
    assert server.seen[0].path == "/queen/v1/broadcasters/%2E%2E"


def test_what_cannot_be_sent_is_refused_before_sending(connect):
    with http_server() as server:
        with pytest.raises(ValueError, match="cannot be empty"):
            connect(server.url).delete_broadcaster("")
        with pytest.raises(ValueError, match="no time zone"):
            connect(server.url).report_post("b", at=datetime(2026, 1, 1))
        with pytest.raises(ValueError, match="printable ASCII"):
            connect(server.url, "two\nlines")
        with pytest.raises(ValueError, match="must look like"):
            connect(server.url.removeprefix("http://"))
    assert not server.seen
