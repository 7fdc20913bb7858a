import pytest

from redqueen.bluesky.publishing.facets import as_facets, find_spans
from redqueen.bluesky.publishing.session import record_key


def clickable(text):
    """The bytes that each facet covers, and what it points to."""
    facets = as_facets(text, find_spans(text), {"ann.test": "did:plc:ann"})
    return [
        (
            text.encode()[facet["index"]["byteStart"] : facet["index"]["byteEnd"]].decode(),
            list(facet["features"][0].values())[1],
        )
        for facet in facets
    ]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("🇩🇪 👨‍👩‍👧 example.com", [("example.com", "https://example.com")]),
        ("See https://a.org/x?y=1.", [("https://a.org/x?y=1", "https://a.org/x?y=1")]),
        ("(at https://a.org/x).", [("https://a.org/x", "https://a.org/x")]),
        ("https://a.org/Ulm_(Stadt)", [("https://a.org/Ulm_(Stadt)", "https://a.org/Ulm_(Stadt)")]),
        ("https://a.org/@ann.test#x", [("https://a.org/@ann.test#x", "https://a.org/@ann.test#x")]),
        ("httpbin.org", [("httpbin.org", "https://httpbin.org")]),
        ("é @ann.test, hi", [("@ann.test", "did:plc:ann")]),
        ("#über! #日本\n#🙂", [("#über", "über"), ("#日本", "日本"), ("#🙂", "🙂")]),
        ("$btc is up", [("$btc", "$BTC")]),
        ("#a(example.com", [("#a(example.com", "a(example.com")]),
        (f"#{'x' * 64} #{'x' * 65}", [("#" + "x" * 64, "x" * 64)]),
        ("notes.txt 3.14 ann@a.com @ann @gone.test #1 a#b #️⃣ $5 https://.", []),
    ],
)
def test_facets_cover_the_right_bytes(text, expected):
    assert clickable(text) == expected


def test_a_key_is_written_as_a_tid():
    assert record_key(1767225600000000 << 10 | 7) == "3mbd3542k222b"
