"""Counting what a JSON body holds before it is parsed, which can take 60 times its size."""

import re
from collections.abc import Iterator
from functools import cache
from typing import ClassVar, TypeVar

import msgspec

from redqueen.live.errors import Invalid

T = TypeVar("T")
ABSENT = msgspec.Raw(b"null")
_OTHER_BYTES = bytes(set(range(256)) - set(b",[{"))  # than the signs that start a member
_LONG_STRING = 1 << 20  # bytes
_KEY_AT_END = re.compile(rb'"(\w{1,80})"\s*:\s*\[?\s*\Z')


class TooMany(Exception):
    """More shells than `decode_shells` was to take."""


class Shell(msgspec.Struct, omit_defaults=True):
    """An object whose fields are left unparsed. It counts itself, so that decoding stops early."""

    room: ClassVar[int] = 0

    def __post_init__(self) -> None:
        Shell.room -= 1
        if Shell.room < 0:
            raise TooMany


def decode_shells(
    decoder: msgspec.json.Decoder[T], body: bytes, most: int, *, lines: bool
) -> list[T]:
    """One document, or with `lines` several. Raises `TooMany`, or msgspec's errors."""

    def decode(text: bytes) -> list[T]:
        Shell.room = most
        return decoder.decode_lines(text) if lines else [decoder.decode(text)]

    try:
        return decode(body)
    except msgspec.DecodeError:
        # Python writes NaN for a missing number. JSON has none, but 1e999 is no more finite.
        if b"NaN" not in body:
            raise
    return decode(body.replace(b'": NaN', b'": 1e999').replace(b'":NaN', b'":1e999'))


def unreadable(error: Exception, root: str = "") -> Invalid:
    """Word an error of `decode_shells`."""
    if not isinstance(error, msgspec.ValidationError):
        return Invalid(f"body: invalid JSON: {str(error)[:200]}")
    cause, _, place = str(error).partition(" - at `$")
    return Invalid(f"{(root + place[:-1]).lstrip('.')[:80] or 'body'}: {cause[:200]}")


def holds_more_than(most: int, json: bytes | msgspec.Raw) -> bool:
    """Whether its arrays and objects have more members in all, counting one for an empty one."""
    if len(json) <= most:
        return False
    text = bytes(json)
    if len(text.translate(None, _OTHER_BYTES)) <= most:
        return False
    return bool(_members(most + 1).match(_without_escapes(text)))


def fields_with_long_strings(json: bytes) -> Iterator[str]:
    """A name for each string of over a MiB. Parsed, such a one can take 30 times its size."""
    if len(json) <= _LONG_STRING:
        return
    text, quotes, at = _without_escapes(json), 0, 0
    while at < len(text):
        # Quotes are counted a stretch at a time, and a long string outlasts any stretch.
        quotes += text.count(b'"', at, at + _LONG_STRING)
        at += _LONG_STRING
        if quotes % 2 and (end := text.find(b'"', at)) >= 0:
            start = text.rfind(b'"', 0, at)
            if end - start > _LONG_STRING:
                key = _KEY_AT_END.search(text, max(start - 200, 0), start)
                yield key[1].decode() if key else "body"
            at = end


def refuse_long_strings(json: bytes, but: str = "") -> None:
    for field in fields_with_long_strings(json):
        if field != but:
            raise Invalid(f"{field}: too long; it holds a string of over 1 MiB")


def _without_escapes(text: bytes) -> bytes:
    """Every quote that is left starts or ends a string."""
    return text.replace(b"\\\\", b"__").replace(b'\\"', b"__") if b"\\" in text else text


@cache
def _members(count: int) -> re.Pattern[bytes]:
    """Matches up to that many of the signs that start a member, passing over those in strings.

    It gives up at three strings in a row, where a parser stops too.
    """
    return re.compile(rb'(?:[^",\[{]*+(?:"[^"]*+"[^",\[{]*+){0,2}+[,\[{]){%d}+' % count)
