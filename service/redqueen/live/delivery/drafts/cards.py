"""A link's card, from what its page says of itself. A failure costs only the card."""

import asyncio
import codecs
import logging
import re
import zlib
from contextlib import suppress
from html.parser import HTMLParser
from typing import NamedTuple

import httpx

from redqueen.core.publishing import Card, Picture
from redqueen.live.delivery.drafts import pictures

log = logging.getLogger(__name__)

SECONDS = 5.0  # for the page, and again for its picture
MOST_REDIRECTS = 5
MOST_PAGE_BYTES = 1_000_000
MOST_PICTURE_BYTES = 5_000_000
_LONGEST_TITLE, _LONGEST_DESCRIPTION = 300, 1000
_CHARSET = re.compile(rb"<meta[^>]{1,200}?charset=[\"']?([\w-]{1,40})", re.IGNORECASE)


class _File(NamedTuple):
    url: httpx.URL
    start: bytes
    charset: str | None


class _Page(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self._found: dict[str, str] = {}
        self._in_title = False

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        self._in_title = tag == "title" and "<title>" not in self._found
        fields = dict(attrs)
        if tag == "meta" and (content := fields.get("content")):
            for name in filter(None, (fields.get("property"), fields.get("name"))):
                self._found.setdefault(name.lower(), content)

    def handle_endtag(self, tag: str) -> None:
        self._in_title = False

    def handle_data(self, data: str) -> None:
        if self._in_title:
            self._found["<title>"] = self._found.get("<title>", "") + data

    def says(self, what: str, *otherwise: str) -> str:
        names = (f"og:{what}", f"twitter:{what}", *otherwise)
        texts = (" ".join(self._found.get(name, "").split()) for name in names)
        return next(filter(None, texts), "")


async def fetch_card(http: httpx.AsyncClient, url: str) -> Card | None:
    try:
        file = await _fetch(http, httpx.URL(url), "text/html", MOST_PAGE_BYTES)
        page = await asyncio.to_thread(_parse, file)
    except Exception as error:
        log.info("A link gets no card: %s", str(error)[:200] or type(error).__name__)
        return None
    title, description = page.says("title", "<title>"), page.says("description", "description")
    if not title and not description:
        return None
    picture = await _picture(http, file.url, address) if (address := page.says("image")) else None
    return Card(url, title[:_LONGEST_TITLE], description[:_LONGEST_DESCRIPTION], picture)


async def _picture(http: httpx.AsyncClient, page: httpx.URL, address: str) -> Picture | None:
    with suppress(Exception):
        file = await _fetch(http, page.join(address), "image/*", MOST_PICTURE_BYTES)
        if len(file.start) < MOST_PICTURE_BYTES:
            return await pictures.prepare(file.start)
    return None


async def _fetch(http: httpx.AsyncClient, url: httpx.URL, accept: str, most: int) -> _File:
    """The first `most` bytes. Each redirect passes the client's guard again."""
    headers = {"Accept": accept, "Accept-Encoding": "gzip"}
    async with asyncio.timeout(SECONDS):
        for _ in range(MOST_REDIRECTS + 1):
            async with http.stream("GET", url, headers=headers) as response:
                if response.has_redirect_location:
                    url = url.join(response.headers["Location"])
                    continue
                if response.status_code != 200:
                    raise ValueError(f"{url.host} answered HTTP {response.status_code}")
                if (
                    accept == "text/html"
                    and "html" not in response.headers.get("Content-Type", accept).lower()
                ):
                    raise ValueError(f"{url.host} sent no page")
                return _File(url, await _start_of(response, most), response.charset_encoding)
    raise ValueError("too many redirects")


async def _start_of(response: httpx.Response, most: int) -> bytes:
    # Unpacked here, since httpx would unpack a chunk whole, however large that makes it.
    is_packed = response.headers.get("Content-Encoding", "").lower() == "gzip"
    unpacker, body, received = zlib.decompressobj(zlib.MAX_WBITS | 16), bytearray(), 0
    async for chunk in response.aiter_raw():
        body += unpacker.decompress(chunk, most - len(body)) if is_packed else chunk
        received += len(chunk)
        if max(len(body), received) >= most:
            break
    return bytes(body[:most])


def _parse(file: _File) -> _Page:
    named = _CHARSET.search(file.start, 0, 4096)
    charset = file.charset or (named[1].decode() if named else "utf-8")
    try:
        # Browsers read Latin-1 as its superset, and pages count on that.
        is_latin = codecs.lookup(charset).name in ("iso8859-1", "ascii")
        text = file.start.decode("cp1252" if is_latin else charset, "replace")
    except (LookupError, UnicodeError):
        text = file.start.decode("utf-8", "replace")
    page, text = _Page(), text.encode(errors="replace").decode()
    for first in range(0, len(text), 20_000):
        page.feed(text[first : first + 20_000])
        if all(map(page.says, ("title", "description", "image"))):
            break
    return page
