"""The parser reads both wire formats alike, and survives anything."""

import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from redqueen.bluesky.frames import LARGEST_FRAME, Frame, Notice, parse_frame
from redqueen.bluesky.identifiers import is_did
from redqueen.bluesky.records import Activity, Follow, Rename, Story, Unfollow
from tests.bluesky.stand_in import frame
from tests.bluesky.world import FOLLOW, HOUR, POST, REPOST, Event, iso

ANN, BOB, CAT = "did:plc:ann", "did:plc:bob", "did:web:cat.example"
TIME = 1_790_000_000_000_001
NOW = TIME + HOUR

both = pytest.mark.parametrize("v2", [False, True], ids=["v1", "v2"])
thorough = settings(max_examples=200)


def commit(collection, record, operation="create", time=TIME):
    body = {"rev": "r", "operation": operation, "collection": collection, "rkey": "k"}
    return Event(ANN, time, body | ({} if record is None else {"record": record}))


def reply_to(root, parent):
    return {"root": {"uri": f"at://{root}/{POST}/1"}, "parent": {"uri": f"at://{parent}/{POST}/2"}}


def story(collection=POST, at=TIME, **details):
    return Story(f"at://{ANN}/{collection}/k", ANN, at, TIME, **details)


MEANINGS = [
    (commit(POST, {"createdAt": iso(TIME - 7)}), story(at=TIME - 7, top_level=True)),
    (commit(POST, {"embed": {"record": {"uri": "quoted"}}}), story(top_level=True)),
    (commit(POST, {"text": "cut \ud83d"}), story(top_level=True)),
    (commit(REPOST, {"createdAt": iso(TIME - 7)}), story(REPOST, TIME - 7)),
    (commit(POST, {"reply": reply_to(ANN, ANN)}), story()),
    (commit(POST, {"reply": reply_to(BOB, ANN)}), story(answers=frozenset({BOB}))),
    (commit(POST, {"reply": reply_to(BOB, CAT)}), story(answers=frozenset({BOB, CAT}))),
    (commit(POST, {"reply": reply_to(BOB, "")}), None),
    (commit(POST, {"reply": "yes"}), None),
    (commit(POST, ["no record"]), None),
    (commit(POST, None), None),
    (commit(POST, {"text": "edited"}, "update"), None),
    (commit(POST, None, "delete"), None),
    (commit("app.bsky.feed.like", {"createdAt": iso(TIME)}), None),
    (commit(FOLLOW, {"subject": BOB}), Follow(ANN, "k", BOB, "r")),
    (commit(FOLLOW, {"subject": "=cmd()"}), None),
    (commit(FOLLOW, {"subject": "did:plc:" + "a" * 300}), None),
    (commit(FOLLOW, None, "delete"), Unfollow(ANN, "k", "r")),
    (Event(ANN, TIME, active=False), Activity(ANN, False, TIME)),
    (Event(ANN, TIME, identity={"handle": "ann.test"}), Rename(ANN, "ann.test", TIME)),
    (Event(ANN, TIME, identity={}), Rename(ANN, None, TIME)),
]


@both
@pytest.mark.parametrize(("event", "record"), MEANINGS)
def test_what_an_event_means(event, record, v2):
    assert parse_frame(frame(event, 501, v2), NOW) == Frame(TIME, 501, record)


@both
@pytest.mark.parametrize(
    ("created", "at"),
    [
        (iso(TIME + 9 * HOUR), TIME),
        (iso(TIME + 9 * HOUR).removesuffix("Z"), TIME),
        (iso(TIME + HOUR).replace("Z", "+02:00"), TIME - HOUR),
        (iso(TIME - HOUR).replace("Z", "999Z"), TIME - HOUR),
        ("0001-01-01T00:00:00+14:00", 0),
        ("9999-12-31T23:59:59-14:00", TIME),
        ("yesterday", TIME),
        (12, TIME),
    ],
)
def test_a_story_is_placed_by_the_earlier_of_its_date_and_its_arrival(created, at, v2):
    assert parse_frame(frame(commit(POST, {"createdAt": created}), 1, v2), NOW).record.at == at


@both
def test_a_frame_from_the_future_cannot_move_the_cursor_there(v2):
    parsed = parse_frame(frame(commit(POST, {}, time=NOW + HOUR), 10**15, v2), NOW)
    assert (parsed.time, parsed.sequence, parsed.record.at) == (NOW, None, NOW)


def test_notices():
    info = {"$type": "network.bsky.jetstream.subscribeEvents#info", "name": "OutdatedCursor"}
    outdated = json.dumps({"$type": "message", "payload": info}).encode()
    assert parse_frame(outdated, NOW) == Notice("OutdatedCursor", final=False)
    too_slow = b'{"$type": "error", "error": "ConsumerTooSlow", "message": ""}'
    assert parse_frame(too_slow, NOW) == Notice("ConsumerTooSlow", final=True)


@both
@pytest.mark.parametrize("filling", ["[" * 10**5 + "]" * 10**5, "[" * 10**6, '{"a":' * 10**5])
def test_deep_nesting_is_skipped(filling, v2):
    data = frame(commit(POST, {"embed": "HERE"}), 1, v2).replace(b'"HERE"', filling.encode())
    assert parse_frame(data, NOW) is None


def test_the_largest_record_is_read_and_a_larger_frame_is_not():
    assert parse_frame(frame(commit(POST, {"text": "x" * 5_000_000}), 1, False), NOW).record
    assert parse_frame(frame(commit(POST, {"text": "x" * LARGEST_FRAME}), 1, False), NOW) is None


def assert_safe(data):
    """Whatever comes out can be used as a cursor and sent to the service."""
    parsed = parse_frame(data, NOW)
    if not isinstance(parsed, Frame):
        assert parsed is None or isinstance(parsed, Notice)
        return
    assert 10**15 <= parsed.time <= NOW
    assert parsed.sequence is None or 0 <= parsed.sequence < 10**15
    hash(parsed.record)
    match parsed.record:
        case Story() as found:
            assert 0 <= found.at <= parsed.time
            assert all(map(is_did, [found.author, *found.answers]))
            assert len(found.uri.encode()) < 4000
        case Follow(did=did, subject=subject):
            assert is_did(did)
            assert is_did(subject)


valid_frames = st.sampled_from([frame(e, 501, v2) for e, _ in MEANINGS for v2 in (False, True)])
any_json = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-(10**30), 10**30)
    | st.floats()
    | st.text(st.characters(), max_size=30)
    | st.datetimes().map(lambda moment: moment.isoformat() + "-23:59"),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(), inner, max_size=3),
    max_leaves=5,
)


def places(node):
    for key, value in node.items():
        yield node, key
        if isinstance(value, dict):
            yield from places(value)


@thorough
@given(st.binary() | any_json.map(lambda value: json.dumps(value).encode()))
def test_any_bytes(data):
    assert_safe(data)


@thorough
@given(valid_frames, st.data())
def test_any_value_in_any_field(data, draws):
    body = json.loads(data)
    for _ in range(draws.draw(st.integers(1, 3))):
        node, key = draws.draw(st.sampled_from(list(places(body))))
        if draws.draw(st.booleans()) and len(node) > 1:
            del node[key]
        else:
            node[key] = draws.draw(any_json)
    assert_safe(json.dumps(body).encode())


@thorough
@given(valid_frames, st.integers(0, 400), st.integers(0, 20), st.binary(max_size=8))
def test_any_damage_to_the_bytes(data, start, length, patch):
    assert_safe(data[:start] + patch + data[start + length :])
    assert_safe(data[:start])
