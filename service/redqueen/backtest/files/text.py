"""A file's bytes as text, however it was compressed or encoded."""

import codecs
import gzip
import re
import zlib
from pathlib import Path

from redqueen.backtest.errors import InputError, shown

# UTF-32's little-endian mark begins with UTF-16's, so it goes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OTHER_FORMATS = {
    b"PK\x03\x04": "a ZIP archive or a workbook",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"PAR1": "a Parquet file",
    b"BZh91AY&SY": "compressed with bzip2",
    b"\xfd7zXZ": "compressed with xz",
    b"\x28\xb5\x2f\xfd": "compressed with zstd",
}


def read_text(path: Path, notes: list[str]) -> str:
    """The file's text, with every line ending in a line feed."""
    try:
        data = path.read_bytes()
        if data.startswith(b"\x1f\x8b"):
            data = gzip.decompress(data)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path}: the gzip file is damaged or cut short ({error})") from error
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from error
    for magic, kind in _OTHER_FORMATS.items():
        if data.startswith(magic):
            raise InputError(f"{path}: this is {kind}; save it as CSV, TSV or JSON Lines")
    text = _decode(path, data, notes).replace("\r\n", "\n").replace("\r", "\n")
    if (place := text.find("\0")) >= 0:
        line = text.count("\n", 0, place) + 1
        raise InputError(f"{path}, line {line}: this is binary data, not CSV, TSV or JSON Lines")
    # Joined files keep their byte-order marks, and DOS tools end with Ctrl-Z.
    return text.replace("\n\ufeff", "\n").lstrip("\ufeff").removesuffix("\x1a")


def _decode(path: Path, data: bytes, notes: list[str]) -> str:
    encoding = _marked_encoding(data)
    if encoding is None:
        try:
            return data.decode()
        except UnicodeDecodeError:
            encoding = "utf-8" if _is_mostly_utf8(data) else "windows-1252"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        name = encoding.removesuffix("-sig").upper()
        raise InputError(f"{path}, line {line}: not {name} text; save the file as UTF-8") from error
    if encoding == "windows-1252":
        notes.append(f"{shown(path.name)} is not UTF-8, and was read as Windows-1252.")
    return text


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero beside each ASCII byte.
    even, odd = data[0:400:2].count(0), data[1:400:2].count(0)
    if max(even, odd) > 4 * min(even, odd) and max(even, odd) > len(data[:400]) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _is_mostly_utf8(data: bytes) -> bool:
    """One stray byte must not turn all the other accents into Windows-1252's reading of them."""
    wide = re.findall(r"[^\x00-\x7f]", data.decode(errors="replace"))
    return 2 * wide.count("\ufffd") <= len(wide)
