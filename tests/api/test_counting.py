import json
import tracemalloc

import pytest
from hypothesis import given
from hypothesis import strategies as st

from redqueen.api.bodies import parse_model
from redqueen.api.counting import holds_more_than
from redqueen.api.event_bodies import parse_events
from redqueen.api.follower_bodies import parse_followers
from redqueen.core.settings import Settings
from redqueen.live.errors import Invalid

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


async def test_what_is_at_a_count_is_taken():
    events = parse_events(json.dumps([{"followers": ["a,b"] * 50}] * 10_000).encode())
    assert sum(map(len, events.addressed.values())) == 500_000
    body = json.dumps({"followers": [{"id": 1, "follows": ["a,b"] * 50_000}]})
    (follower,) = await parse_followers(body.encode())
    assert len(follower.follows) == 50_000


async def test_a_fault_in_a_large_body_of_followers_is_placed():
    good = [{"id": n, "follows": list(range(100))} for n in range(600)]
    for fault, word in (({"folows": []}, "folows"), ({"significance": float("nan")}, "finite")):
        with pytest.raises(Invalid, match=rf"followers\[600\].*{word}"):
            await parse_followers(json.dumps({"followers": [*good, {"id": "g"} | fault]}).encode())
