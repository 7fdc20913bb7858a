import codecs
import json
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from redqueen.api.event_bodies import _validate_any, parse_events
from redqueen.live.errors import Invalid
from redqueen.store.log import IDS_REMEMBERED
from tests.support.api import assert_problem, path, receive, seconds

ONE = {"accepted": 1, "duplicates": 0, "ignored": 0}


@pytest.mark.parametrize(
    "encode",
    [
        lambda lines: f"[{','.join(lines)}]".encode(),
        lambda lines: "\n".join(lines).encode(),
        lambda lines: ("\r\n\r\n".join(lines) + "\r\n").encode(),
        lambda lines: codecs.BOM_UTF8 + "\n".join(lines).encode(),
        lambda lines: "\n".join(lines).encode("utf-16"),
    ],
)
@pytest.mark.parametrize("label", ["application/x-www-form-urlencoded", "application/x-ndjson"])
def test_every_form_of_body_is_read(embedded, name, encode, label):
    embedded.create(name)
    lines = [json.dumps({"author": f"{name}-a", "text": "é\u2028"}, ensure_ascii=False)] * 3
    response = embedded.post("/v1/events", content=encode(lines), headers={"content-type": label})
    assert response.json()["accepted"] == 3
    assert embedded.ranks(name) == {"f": 3}


def test_one_event_may_span_lines(embedded, name):
    embedded.create(name)
    body = json.dumps({"author": f"{name}-a", "id": None, "at": None}, indent=2)
    assert embedded.post("/v1/events", content=body).json() == ONE


@pytest.mark.parametrize(
    "at",
    [
        "2026-01-01T12:00:00.25Z",
        "2026-01-01t13:30:00.250000000+01:30",
        1767268800.25,
        1767268800250,
        1767268800250000,
        "1767268800250",
    ],
)
def test_every_form_of_time_is_read(embedded, name, at):
    embedded.create(name)
    assert embedded.posted(name, at=at)["last_post_at"] == "2026-01-01T12:00:00.250000Z"
    embedded.story(name, at=at)
    embedded.story(name, at="2026-01-01T12:00:00.250001Z")
    assert embedded.ranks(name) == {"f": 1}


def test_undated_events_happen_in_the_order_sent(api, name):
    api.create(name)
    story, post = {"author": f"{name}-a"}, {"author": name}
    api.events(story, post, story, story, post, story)
    assert api.ranks(name) == {"f": 1}


def test_a_time_slightly_ahead_means_now(api, name):
    api.create(name)
    state = api.posted(name, at=time.time() + 200)
    assert state["last_post_at"] <= state["as_of"]
    api.story(name, at=time.time() + 200)
    assert api.ranks(name) == {"f": 1}
    api.posted(name)
    assert api.ranks(name) == {"f": 0}


def test_a_late_storys_clock_starts_now(api, name):
    api.create(name, policy="steady", q=1e8)
    api.story(name, at=time.time() - 86_400)
    state = api.state(name)
    assert seconds(state["next_post_at"]) - seconds(state["last_story_at"]) == pytest.approx(1e4)


def test_posts_that_share_a_time_are_separate_as_in_the_backtest(api, name):
    api.create(name)
    at = time.time() - 900
    api.events({"author": name, "at": at}, {"author": name, "at": at})
    api.events({"author": name, "at": at, "id": f"{name}-3"})
    for _ in range(2):
        api.posted(name, at=at + 600)
    assert api.ok("GET", path(name, "scorecard"))["posts"] == 4


def test_a_post_counts_once_however_it_is_reported(api, name):
    for each in (name, name + "2"):
        api.create(each)
        api.story(each)
        assert api.posted(each, id=name)["mean_rank"] == 0
    api.story(name)
    api.posted(name, id=name)
    api.events({"id": name, "author": name})
    assert (api.ranks(name), api.state(name)["posts_today"]) == ({"f": 1}, 1)


def test_concurrent_retries_count_each_event_once(api, name):
    api.create(name)
    sent = [{"id": f"{name}-{n}" * (1 + n % 7), "author": f"{name}-a"} for n in range(400)]
    with ThreadPoolExecutor(8) as pool:
        acks = list(pool.map(lambda n: api.events(*sent[n * 10 : n * 10 + 40]), range(40)))
    assert sum(ack["accepted"] for ack in acks) == 400
    assert api.ranks(name) == {"f": 400}


def test_ids_are_forgotten_oldest_first_by_age_and_by_number(start_api):
    def is_remembered(id_):
        return store.sismember(seen, id_)

    api = start_api()
    api.create("b")
    with api.service.store_client() as store:
        for id_ in ("old", "first", "second"):
            assert api.story("b", id=id_) == ONE
        (seen,), (order,) = store.keys("*:seen"), store.keys("*:seen-order")
        assert store.ttl(seen) > 2 * 3600 - 60
        for index, (age, id_) in enumerate([(2 * 3600 + 5, "old"), (2 * 3600 - 600, "first")]):
            store.lset(order, index, f'{time.time() - age:.0f} 1 ["{id_}"]')
        api.story("b", id="third")
        assert (is_remembered("old"), is_remembered("first")) == (False, True)

        for first in range(3, IDS_REMEMBERED, 100_000):
            store.sadd(seen, *range(first, min(first + 100_000, IDS_REMEMBERED)))
        api.story("b", id="fourth")
        assert store.scard(seen) == IDS_REMEMBERED
    assert [api.story("b", id=id_)["duplicates"] for id_ in ("second", "first")] == [1, 0]


def test_the_socket_answers_frames_in_order_and_survives_bad_ones(api, name):
    api.create(name)
    story = {"author": f"{name}-a"}
    frames = [story, [story] * 2, "{", [story, {"author": name}, story], story | {"at": 4e9}, story]
    with api.socket("/v1/events") as socket:
        for frame in frames:
            socket.send(frame if isinstance(frame, str) else json.dumps(frame))
        answers = [receive(socket) for _ in frames]
    assert [answer.get("accepted") for answer in answers] == [1, 2, None, 3, None, 1]
    assert "invalid json" in answers[2]["detail"].lower()
    assert answers[4]["type"] == "error"
    assert "events[0].at" in answers[4]["detail"]
    assert api.ranks(name) == {"f": 2}


junk = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(),
    lambda inner: (
        st.lists(inner)
        | st.dictionaries(st.sampled_from(["id", "author", "at", "followers"]), inner)
    ),
    max_leaves=8,
)


def test_no_frame_breaks_the_event_socket_or_counts_when_refused(embedded, name):
    embedded.create(name)
    good, counted = {"author": f"{name}-a"}, [0]

    @settings(max_examples=150)
    @given(junk.map(lambda bad: json.dumps([good, bad])) | st.text() | st.binary())
    def check(frame):
        socket.send(frame)
        answer = receive(socket)
        assert answer["type"] == "ack" or 400 <= answer["status"] < 500
        counted[0] += answer["type"] == "ack" and name in str(frame)
        assert embedded.ranks(name) == {"f": counted[0]}

    with embedded.socket("/v1/events") as socket:
        check()


def test_a_frame_that_is_too_large_leaves_the_socket_open(embedded):
    with embedded.socket("/v1/events") as socket:
        socket.send(" " * (33 << 20))
        socket.send("[]")
        assert [receive(socket).get("status") for _ in range(2)] == [413, None]


@pytest.mark.parametrize(
    ("bad", "word"),
    [
        ("{}", "author or followers"),
        ('{"author": ""}', "author"),
        ('{"author": 1.5}', "author"),
        ('{"author": true}', "author"),
        (json.dumps({"author": "a" * 257}), "256"),
        ('{"author": "a", "id": []}', "id"),
        ('{"followers": "f"}', "followers"),
        ('{"author": "a", "at": NaN}', "finite"),
        ('{"author": "a", "at": 1e999}', "finite"),
        ('{"author": "a", "at": -1}', "negative"),
        ('{"author": "a", "at": 1e30}', "too large"),
        ('{"author": "a", "at": true}', "RFC 3339"),
        ('{"author": "a", "at": "yesterday"}', "RFC 3339"),
        ('{"author": "a", "at": "2026-01-01T12:00:00"}', "offset"),
        ('{"author": "a", "at": "9999-12-31T23:59:59-23:00"}', "future"),
        ('{"author": "a", "at": 9000000000}', "future"),
        ("7", "events[1]"),
    ],
    ids=lambda value: value[:24],
)
@pytest.mark.parametrize("form", ["[{}, {}]", "{}\n{}"])
def test_one_invalid_event_refuses_the_request(embedded, name, bad, word, form):
    embedded.create(name)
    good = {"id": name, "author": f"{name}-a"}
    response = embedded.post("/v1/events", content=form.format(json.dumps(good), bad))
    assert_problem(response, 422, "events[1]", word)
    assert embedded.events(good) == ONE


def test_a_request_has_at_most_10000_events(embedded, name):
    embedded.create(name)
    event = json.dumps({"author": f"{name}-a"})
    for body in (f"[{','.join([event] * 10_001)}]", "\n".join([event] * 10_001)):
        assert_problem(embedded.post("/v1/events", content=body), 422, "10,000")
    assert (
        embedded.post("/v1/events", content="\n".join([event] * 10_000)).json()["accepted"]
        == 10_000
    )


def test_a_reported_post_far_ahead_is_refused(api, name):
    api.create(name)
    assert_problem(
        api.post(path(name, "posts"), json={"at": time.time() + 400}), 422, "at", "future"
    )
    assert api.state(name)["last_post_at"] is None


ids = st.text(max_size=3) | st.sampled_from(["é" * 256, "😀" * 257, None, 5, 1.5])
times = st.none() | st.integers(-1, 10**19) | st.floats() | st.datetimes().map(lambda t: f"{t}Z")
fields = {"id": ids, "author": ids, "at": times, "followers": st.lists(ids, max_size=2), "x": junk}


@settings(max_examples=400)
@given(st.lists(st.fixed_dictionaries({}, optional=fields), min_size=1, max_size=2), st.booleans())
def test_the_quick_decoder_agrees_with_pydantic(events, as_lines):
    def outcome(parse):
        try:
            parsed = parse(body.encode())
        except Invalid as error:
            return str(error)
        return parsed._replace(times=parsed.times.tolist())

    body = "\n".join(map(json.dumps, events)) if as_lines else json.dumps(events)
    assert outcome(parse_events) == outcome(_validate_any)


def test_a_posts_id_is_not_used_up_by_a_refusal_or_a_deleted_namesake(api, name):
    assert api.post(path(name, "posts"), json={"id": "p"}).status_code == 404
    for _ in range(2):
        api.create(name)
        api.story(name)
        assert api.posted(name, id="p")["mean_rank"] == 0
        api.ok("DELETE", path(name))


def test_a_backfill_of_posts_leaves_the_stories_after_the_last(api, name):
    api.create(name)
    api.events(*({"author": f"{name}-a", "at": 1000 + n} for n in range(2000)))
    api.events(*({"author": name, "at": 1000 + n} for n in range(1500)), {"author": f"{name}-a"})
    assert (api.ranks(name), api.state(name)["mean_rank"]) == ({"f": 501}, 501)


def test_a_leap_second_is_a_time(embedded, name):
    embedded.create(name)
    state = embedded.posted(name, at="2016-12-31T23:59:60.5Z")
    assert state["last_post_at"] == "2016-12-31T23:59:59.500000Z"


@pytest.mark.parametrize("size", [1, 600])
def test_remembered_routes_give_way_to_a_changed_graph(embedded, name, size):
    author, late = f"{name}-a", f"{name}-late"
    embedded.create(name)
    for _ in range(2):
        embedded.story(name, size)
    embedded.create(late, {"g": [author]})
    embedded.story(name, size)
    assert (embedded.ranks(name), embedded.ranks(late)) == ({"f": 3 * size}, {"g": size})
    embedded.follow(name, {"f": []})
    embedded.follow(late, {"g": []})
    assert embedded.story(name, size) == {"accepted": 0, "duplicates": 0, "ignored": size}


def test_large_and_small_frames_keep_their_order_and_their_duplicates(embedded, name):
    embedded.create(name)
    embedded.events({"author": name}, {"author": f"{name}-a"})  # both routes are now remembered
    large = [{"id": f"{name}-{n}", "author": f"{name}-a"} for n in range(1500)]
    frames = [large[:600], [{"author": name}], large[300:900], large[900:], large[:1], large[:600]]
    with embedded.socket("/v1/events") as socket:
        for frame in frames:
            socket.send(json.dumps(frame))
        answers = [receive(socket) for _ in frames]
    assert [answer["accepted"] for answer in answers] == [600, 1, 300, 600, 0, 0]
    assert [answer["duplicates"] for answer in answers] == [0, 0, 300, 0, 1, 600]
    assert embedded.ranks(name) == {"f": 900}


def test_an_author_whom_the_worker_remembers_is_still_checked(api, name):
    def send(*ids):
        events = [{"author": f"{name}-a", "id": id_ and f"{name}-{id_}"} for id_ in ids]
        return tuple(api.events(*events).values())

    api.create(name)
    api.follow(name, {"f": [f"{name}-a"]})
    assert send(1) == send(2) == send(None) == (1, 0, 0)
    assert send(3, 3) == send(4, 1) == send(None, 2) == (1, 1, 0)
    assert send(None, None) == send(5, 6) == (2, 0, 0)
    assert api.state(name)["mean_rank"] == 10
    api.follow(name, {"f": []})
    assert send(7) == (0, 0, 1)
