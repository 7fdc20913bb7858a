import pytest

from redqueen.bluesky.errors import ConnectorError
from redqueen.bluesky.identifiers import parse_actor, parse_address
from redqueen.bluesky.network import PUBLIC_DIRECTORY, home_server


@pytest.mark.parametrize(
    ("typed", "actor"),
    [
        ("alice.example", "alice.example"),
        (" @Alice.EXAMPLE\n", "alice.example"),
        ("\u202a@alice.example\u202c", "alice.example"),
        ("bücher.example", "xn--bcher-kva.example"),
        ("did:plc:abc", "did:plc:abc"),
        ("@DID:PLC:ABC", "did:plc:abc"),
        ("did:web:a.example%3A8080", "did:web:a.example%3A8080"),
        ("https://bsky.app/profile/Alice.example/", "alice.example"),
        ("HTTPS://BSKY.APP/PROFILE/ALICE.EXAMPLE", "alice.example"),
        ("bsky.app/profile/alice.example?ref=x#top", "alice.example"),
        ("https://bsky.app/profile/did%3Aplc%3Aabc/post/3k", "did:plc:abc"),
        ("at://did:plc:abc/app.bsky.feed.post/3k", "did:plc:abc"),
    ],
)
def test_ways_to_type_an_account(typed, actor):
    assert parse_actor(typed) == actor


@pytest.mark.parametrize(
    "typed", ["", "@", "a b.example", "a..example", "did:plc:", "https://bsky.app/", "a." * 200]
)
def test_what_is_no_account(typed):
    with pytest.raises(ConnectorError, match="is not a Bluesky handle"):
        parse_actor(typed)


def test_a_bare_name_gets_a_hint():
    with pytest.raises(ConnectorError, match=r"did you mean alice\.bsky\.social"):
        parse_actor("@Alice")


@pytest.mark.parametrize(
    "url", ["", "a.example", "ftp://a.example", "https://", "https://a:b", "https://[a"]
)
def test_what_is_no_address(url):
    with pytest.raises(ConnectorError, match="is not an address"):
        parse_address(url, "https")


@pytest.mark.parametrize(
    ("endpoint", "asked"),
    [
        ("https://pds.example/", "https://pds.example"),
        ("http://pds.example", None),
        ("https://127.0.0.1:8000", None),
        ("https://0x7f.1", None),
        ("https://[::1]", None),
        ("https://localhost", None),
        ("https://pds.localhost", None),
        ("{'not': 'text'}", None),
    ],
)
def test_the_public_directory_may_only_name_servers_with_tls_and_a_domain(endpoint, asked):
    assert home_server(endpoint, PUBLIC_DIRECTORY) == asked
