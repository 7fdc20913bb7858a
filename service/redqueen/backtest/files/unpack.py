"""A file's bytes, however they were compressed."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path, PurePosixPath
from typing import IO, Any

from redqueen.backtest.errors import InputError
from redqueen.backtest.files.own_posts import ARCHIVE_FILES, own_posts_error

MOST_UNPACKED = 256 * 2**20  # bytes. A small file could otherwise fill the memory
ZIP = b"PK\x03\x04"

_CHUNK = 2**20
_STREAMS: dict[str, tuple[tuple[bytes, ...], Callable[[IO[bytes]], Any]]] = {
    "gzip": ((b"\x1f\x8b",), gzip.open),
    "bzip2": (tuple(b"BZh%d1AY&SY" % level for level in range(1, 10)), bz2.open),
    "xz": ((b"\xfd7zXZ",), lzma.open),
}
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, ValueError)


def read_bytes(path: Path) -> bytes:
    """The file's content. A workbook stays packed, once its size has been checked."""
    try:
        if any((path / name).is_file() for name in ARCHIVE_FILES):
            raise own_posts_error(path)
        with path.open("rb") as file:
            return _unpacked(path, file if file.seekable() else io.BytesIO(file.read()))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from error


def too_large(path: Path) -> InputError:
    return InputError(
        f"{path}: this unpacks to over {MOST_UNPACKED // 2**20} MB, the limit for compressed "
        "input; unpack it, or save it as plain CSV, which has no limit"
    )


def _unpacked(path: Path, file: IO[bytes]) -> bytes:
    start = file.read(16)
    file.seek(0)
    if start.startswith(b"\x28\xb5\x2f\xfd"):
        raise InputError(f"{path}: this is compressed with zstd; unpack it first")
    kind = next((kind for kind, (marks, _) in _STREAMS.items() if start.startswith(marks)), None)
    if not kind and not start.startswith(ZIP):
        return file.read()
    try:
        if kind:
            return _packed_once(path, b"".join(_chunks(path, _STREAMS[kind][1](file))))
        return _unzipped(path, file)
    except InputError:
        raise
    except (*_DAMAGE, RuntimeError) as error:  # zipfile raises the last for a password
        cause = f"the {kind or 'ZIP'} file is damaged, locked or cut short ({error})"
        raise InputError(f"{path}: {cause}; save it as CSV") from error


def _chunks(path: Path, stream: IO[bytes]) -> Iterator[bytes]:
    size = 0
    while chunk := stream.read(_CHUNK):
        if (size := size + len(chunk)) > MOST_UNPACKED:
            raise too_large(path)
        yield chunk


def _unzipped(path: Path, file: IO[bytes]) -> bytes:
    with zipfile.ZipFile(file) as archive:
        members = [
            member
            for member in archive.infolist()
            if not member.is_dir() and not PurePosixPath(member.filename).name.startswith("._")
        ]
        if any(member.filename.endswith(ARCHIVE_FILES) for member in members):
            raise own_posts_error(path)
        is_workbook = any(member.filename in _WORKBOOK_PARTS for member in members)
        if not is_workbook and len(members) != 1:
            cause = f"this ZIP archive holds {len(members):,} files; unpack it and name one"
            raise InputError(f"{path}: {cause}")
        if sum(member.file_size for member in members) > MOST_UNPACKED:
            raise too_large(path)
        # Reading also shows that the sizes were declared truly.
        for member in members:
            with archive.open(member) as stream:
                data = b"".join(_chunks(path, stream))
    if is_workbook:
        file.seek(0)
        return file.read()
    return _packed_once(path, data)


def _packed_once(path: Path, data: bytes) -> bytes:
    if data.startswith(ZIP):
        raise InputError(f"{path}: this is compressed twice; unpack it first")
    return data
