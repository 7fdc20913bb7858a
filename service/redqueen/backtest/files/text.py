"""A file's bytes as text, however it was encoded."""

import codecs
import re
from pathlib import Path
from typing import NamedTuple

from redqueen.backtest.errors import InputError

# UTF-32's little-endian mark begins with UTF-16's, so it goes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# A byte that is no text becomes a lone surrogate. It matters only in a column that is read.
DAMAGE = re.compile("[\0\ud800-\udfff]")
# Cyrillic, Greek or Korean, as it looks when its code page is taken for Windows-1252.
OTHER_ALPHABET = re.compile("[\xa1-\xff]{4}")
_WIDE = re.compile("[^\0-\x7f\ud800-\udfff]")


class Decoded(NamedTuple):
    text: str  # every line ends in a line feed
    is_code_page: bool
    damaged_line: int | None


def decode(path: Path, data: bytes) -> Decoded:
    text, encoding, is_whole = _decode(path, data)
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text.partition("\n")[0][:4096] or text.count("\0") > len(text) / 4:
        raise InputError(f"{path}, line 1: this is binary data, not CSV, TSV or JSON Lines")
    # Joined files keep their byte-order marks, and DOS tools end with Ctrl-Z.
    text = text.replace("\n\ufeff", "\n").lstrip("\ufeff").removesuffix("\x1a")
    damage = None if is_whole and "\0" not in text else DAMAGE.search(text)
    damaged_line = text.count("\n", 0, damage.start()) + 1 if damage else None
    return Decoded(text, encoding == "windows-1252", damaged_line)


def _decode(path: Path, data: bytes) -> tuple[str, str, bool]:
    """The text, its encoding, and whether every byte was understood."""
    encoding = _marked_encoding(data)
    try:
        return data.decode(encoding or "utf-8"), encoding or "utf-8", True
    except UnicodeDecodeError:
        encoding = encoding or ("utf-8" if _is_damaged_utf8(data) else "windows-1252")
    is_wide = encoding.startswith(("utf-16", "utf-32"))
    try:
        return (
            data.decode(encoding, "surrogatepass" if is_wide else "surrogateescape"),
            encoding,
            False,
        )
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        cause = f"not {encoding.upper()} text; save the file as UTF-8"
        raise InputError(f"{path}, line {line}: {cause}") from error


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero beside each ASCII byte.
    even, odd = data[0:400:2].count(0), data[1:400:2].count(0)
    if max(even, odd) > 4 * min(even, odd) and max(even, odd) > len(data[:400]) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _is_damaged_utf8(data: bytes) -> bool:
    """Text in a code page is seldom valid UTF-8 by chance, so a few good accents settle it."""
    text = data.decode(errors="surrogateescape")
    return 10 * len(_WIDE.findall(text)) >= len(re.findall("[\udc80-\udcff]+", text))
