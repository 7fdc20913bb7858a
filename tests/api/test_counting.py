import json
import resource
import sys
import tracemalloc
from pathlib import Path
from unittest import mock

import pytest
from hypothesis import given
from hypothesis import strategies as st

from redqueen.api.bodies import parse_model
from redqueen.api.counting import fields_with_long_strings, holds_more_than
from redqueen.api.event_bodies import parse_events
from redqueen.api.follower_bodies import parse_followers
from redqueen.core.settings import Settings
from redqueen.live.errors import Invalid
from tests.support.api import receive

TEXT = st.text(',[{"\\a')
DOCUMENTS = st.recursive(
    TEXT | st.integers(0, 9), lambda inner: st.lists(inner) | st.dictionaries(TEXT, inner)
)


def members(document):
    if not isinstance(document, list | dict):
        return 0
    inner = document.values() if isinstance(document, dict) else document
    return max(len(document), 1) + sum(map(members, inner))


@given(DOCUMENTS)
def test_the_count_is_that_of_the_parsed_document(document):
    body, count = json.dumps(document).encode(), members(document)
    assert not holds_more_than(count, body)
    assert count == 0 or holds_more_than(count - 1, body)


async def parse(route, body):
    if route == "followers":
        return await parse_followers(body)
    return parse_events(body) if route == "events" else parse_model(body, Settings)


@pytest.mark.parametrize(
    ("route", "start", "repeated", "end", "words"),
    [
        ("events", '{"followers":[', "1,", "1]}", "followers: .* 500,000"),
        ("events", '{"followers":[', '"ab",', '"c"]}', "followers: .* 500,000"),
        ("events", "[", "{},", "{}]", "events: at most 10,000"),
        ("events", "", "{}\n", "", "events: at most 10,000"),
        ("events", "[", "1,", "1]", r"events\[0\]"),
        ("events", '{"id":[', "[],", "1]}", r"events\[0\].id"),
        ("events", '{"followers":[', "1,", "", "invalid JSON"),
        ("followers", '{"followers":[', '{"id":1},', "{}]}", "followers: at most 100,000"),
        ("followers", '{"followers":[', "1,", "1]}", r"followers\[0\]"),
        ("followers", '{"followers":[{"id":1,"follows":[', "1,", "1]}]}", "follows: .* 50,000"),
        ("followers", '{"followers":[{"id":[', "1,", "1]}]}", r"followers\[0\]"),
        ("followers", '{"folowers":[', "1,", "1]}", "folowers"),
        ("settings", '{"quiet_hours":[', "{},", "{}]}", "quiet_hours: too long"),
        ("events", '{"author":"a","at":"', "a", '😀"}', r"events\[0\].at: too long"),
        ("events", '{"followers":["', '\\"', '😀"]}', "followers: too long"),
        ("followers", '{"followers":[{"', "a", '😀":1}]}', "body: too long"),
        ("settings", '{"q":1, "name": "', "a", '😀"}', "name: too long"),
    ],
)
async def test_what_is_past_a_count_is_refused_unparsed(route, start, repeated, end, words):
    body = (start + repeated * ((4 << 20) // len(repeated)) + end).encode()
    tracemalloc.start()
    try:
        with pytest.raises(Invalid, match=words):
            await parse(route, body)
        assert tracemalloc.get_traced_memory()[1] < 5 * len(body)
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("as_lines", [False, True])
def test_ignored_fields_count_for_nothing(as_lines):
    ignored = {"score": float("nan"), "words": list(range(100))}
    events = [{"id": n, "author": "a,[{", "at": 1e9 + n} for n in range(10_000)]
    lines = [json.dumps(event | ignored) for event in events]
    body = "\n".join(lines) if as_lines else f"[{','.join(lines)}]"
    found, plain = parse_events(body.encode()), parse_events(json.dumps(events).encode())
    assert (found.ids, found.authors) == (plain.ids, plain.authors)
    assert found.times.tolist() == plain.times.tolist()


@given(st.lists(st.sampled_from([0, 3, 8, 9, 30]), max_size=6), st.sampled_from('a"\\'))
def test_every_long_string_is_found_and_no_other(lengths, sign):
    width = len(json.dumps(sign)) - 2
    body = json.dumps({f"k{n}": sign * length for n, length in enumerate(lengths)}).encode()
    with mock.patch("redqueen.api.counting._LONG_STRING", 9):
        found = list(fields_with_long_strings(body))
    assert found == [f"k{n}" for n, length in enumerate(lengths) if length * width >= 9]


def test_a_long_string_in_an_ignored_field_is_no_fault():
    body = json.dumps({"author": "a", "picture": "x" * (2 << 20)}).encode()
    assert parse_events(body).authors == ["a"]


@pytest.mark.skipif(sys.platform != "linux", reason="reads Linux's /proc")
def test_refused_frames_are_not_kept(embedded):
    def resident():
        pages = Path(f"/proc/{embedded.service.process.pid}/statm").read_text().split()[1]
        return int(pages) * resource.getpagesize()

    before, size = resident(), 16 << 20
    frames = '[{"author": "😀", "at": "%s"}]', '{"id": "😀",%s"author": "a", "at": "soon"}'
    with embedded.socket("/v1/events") as socket:
        for frame in frames * 6:
            socket.send(frame % (" " * size))
            assert receive(socket)["status"] == 422
    assert resident() - before < 6 * size


async def test_what_is_at_a_count_is_taken():
    events = parse_events(json.dumps([{"followers": ["a,b"] * 50}] * 10_000).encode())
    assert sum(map(len, events.addressed.values())) == 500_000
    body = json.dumps({"followers": [{"id": 1, "follows": ["a,b"] * 50_000}]})
    (follower,), _ = await parse_followers(body.encode())
    assert len(follower.follows) == 50_000


async def test_follows_past_those_held_wait_unparsed(monkeypatch):
    monkeypatch.setattr("redqueen.api.follower_bodies._FOLLOWS_HELD", 1000)
    sent = [{"id": str(n), "follows": [f"{n}-{k}" for k in range(500)]} for n in range(100)]
    body = json.dumps({"followers": sent}).encode()
    tracemalloc.start()
    try:
        followers, _ = await parse_followers(body)
        assert tracemalloc.get_traced_memory()[0] < 3 * len(body)
    finally:
        tracemalloc.stop()
    assert [each.model_dump(exclude_none=True) for each in followers] == sent


async def test_a_fault_in_a_large_body_of_followers_is_placed():
    good = [{"id": n, "follows": list(range(100))} for n in range(600)]
    for fault, word in (({"folows": []}, "folows"), ({"significance": float("nan")}, "finite")):
        with pytest.raises(Invalid, match=rf"followers\[600\].*{word}"):
            await parse_followers(json.dumps({"followers": [*good, {"id": "g"} | fault]}).encode())
