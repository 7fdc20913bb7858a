import time
from email.utils import formatdate

import httpx
import pytest

from redqueen.live.delivery.webhook_sender import Sender, retry_after
from redqueen.live.errors import Invalid
from tests.support.receiver import Receiver


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("120", 120),
        (" 0003600 ", 3600),
        ("1.5", 1.5),
        ("Sun, 06 Nov 1994 08:49:37 GMT", 97),
        ("Sunday, 06-Nov-94 08:49:37 GMT", 97),
        ("Sun Nov  6 08:49:37 1994", 97),
        ("Sun, 06 Nov 1994 08:00:00 GMT", 0),
        ("9" * 400, 7 * 86_400),
        *((nonsense, 0) for nonsense in ("", "-1", "nan", "soon", "Sun, 99 Nov 1994 08:49:37 GMT")),
    ],
    ids=lambda value: str(value)[:32],
)
def test_retry_after_in_every_form_by_the_receivers_clock(text, seconds):
    headers = httpx.Headers({"retry-after": text, "date": "Sun, 06 Nov 1994 08:48:00 GMT"})
    assert retry_after(headers) == seconds


def test_a_date_goes_by_our_clock_where_the_receiver_shows_none():
    headers = httpx.Headers({"retry-after": formatdate(time.time() + 600, usegmt=True)})
    assert 590 < retry_after(headers) <= 600


async def test_the_start_of_an_errors_body_is_kept_as_one_line():
    with Receiver() as receiver:
        receiver.status, receiver.body = 404, b"no_service\r\n\x1b\xff" + b"x" * 5_000_000
        reply = await Sender(True).send(receiver.url, {}, b"")
    assert reply.error == "HTTP 404: no_service " + "x" * 186


async def test_a_password_that_breaks_a_url_is_not_repeated():
    with pytest.raises(Invalid, match="percent-encode") as refused:
        await Sender(True).check("http://user:hush/hush@127.0.0.1/")
    assert "hush" not in str(refused.value)
