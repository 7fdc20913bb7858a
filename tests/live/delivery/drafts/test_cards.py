import gzip
import time

import pytest

from redqueen.live.delivery import guard
from redqueen.live.delivery.drafts import cards
from tests.live.delivery.drafts.samples import sideways_photo

HTML = {"Content-Type": "text/html"}
TITLED = 200, b"<title>Found</title>", HTML


@pytest.fixture
async def card_of(pds, name):
    """Serves pages under a folder of the test's own, and fetches the card of `page`."""

    async def fetch(page, allow_private=True, **others):
        pds.pages |= {f"/{name}/{path}": each for path, each in (others | {"page": page}).items()}
        async with guard.guarded_client(allow_private) as http:
            return await cards.fetch_card(http, f"{pds.url}/{name}/page")

    return fetch


async def test_a_card_has_the_title_description_and_picture(card_of):
    page = """<meta charset=iso-8859-1><title>Plain</title>
        <meta property="og:title" content=" Köln &amp;\n Bonn"><meta name=description content=€5>
        <meta property="og:image" content="photo">"""
    card = await card_of(
        (302, b"", {"Location": "moved"}),
        moved=(200, gzip.compress(page.encode("cp1252")), HTML | {"Content-Encoding": "gzip"}),
        photo=(200, sideways_photo()),
    )
    assert (card.title, card.description, card.picture.width) == ("Köln & Bonn", "€5", 40)
    assert card.url.endswith("/page")


@pytest.mark.parametrize("photo", [(404, b""), (200, b"no image"), (200, bytes(6_000_000))])
async def test_a_bad_picture_costs_only_the_picture(card_of, photo):
    page = b"<title>Found</title><meta property=og:image content=photo>"
    card = await card_of((200, page, HTML), photo=photo)
    assert (card.title, card.picture) == ("Found", None)


@pytest.mark.parametrize(
    "page",
    [
        (404, TITLED[1], HTML),
        (200, TITLED[1], {"Content-Type": "application/pdf"}),
        (200, b"<p>No title", HTML),
        (302, b"", {"Location": "page"}),
        (302, b"", {"Location": "ftp://127.0.0.1/"}),
        (200, gzip.compress(bytes(2_000_000) + TITLED[1]), HTML | {"Content-Encoding": "gzip"}),
        lambda: time.sleep(2) or TITLED,
    ],
    ids=["missing", "no page", "untitled", "loop", "other scheme", "huge", "slow"],
)
async def test_a_page_that_fails_gives_no_card(card_of, monkeypatch, page):
    monkeypatch.setattr(cards, "SECONDS", 0.3)
    assert await card_of(page) is None


async def test_each_step_passes_the_guard(card_of, monkeypatch):
    fetched = []

    def inside():
        fetched.append(True)
        return TITLED

    assert await card_of(inside, allow_private=False) is None
    for first in [
        (302, b"", {"Location": "inside"}),
        (200, b"<title>a</title><meta property=og:image content=inside>", HTML),
    ]:
        verdicts = [False, True]  # only the first look-up finds a public address
        monkeypatch.setattr(guard, "is_public", lambda address, left=verdicts: left.pop())
        await card_of(first, allow_private=False, inside=inside)
        assert not verdicts
    assert not fetched
