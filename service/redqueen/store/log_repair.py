"""Damage to the embedded store's log: what is mended by itself, and what a person must decide."""

import contextlib
import logging
import mmap
import os
import re
import shlex
import shutil
import time
import zlib
from pathlib import Path
from typing import NamedTuple

from redqueen.store.database import StoreRefused

log = logging.getLogger(__name__)

LOG_FOLDER = "appendonlydir"
HOW_TO_RESTORE = "put a backup into an empty folder as dump.rdb, and serve that folder"

_MANIFEST = "appendonly.aof.manifest"
_NOTE = "checksum-at-stop"
_HEADER = re.compile(rb"([*$])(\d{1,10})\r\n")
_UNFINISHED_HEADER = re.compile(rb"([*$]\d*\r?)?\Z")
_ANOTHER_COMMAND = re.compile(rb"\r\n\*\d+\r\n\$\d+\r\n[A-Za-z]+\r\n")


class Damage(NamedTuple):
    file: Path
    sound: int  # bytes, up to the end of the last whole write before the damage
    size: int
    is_last_write: bool  # nothing follows but zeros, as a crash or a power cut leaves it


def check_folder(data_dir: Path) -> None:
    """Notice the losses with which Valkey would start, and say nothing."""
    folder = data_dir / LOG_FOLDER
    listed = _manifest(folder).split()
    # A start or a rewrite that was cut short leaves no unlisted file but an empty one.
    for file in folder.glob("*.incr.aof"):
        if file.name not in listed and (file.stat().st_size or not listed):
            raise StoreRefused(
                f"{folder / _MANIFEST} is missing or damaged, so the store would start without "
                f"{file.name}. Copy the whole data folder again, or {HOW_TO_RESTORE}"
            )
    with contextlib.suppress(FileNotFoundError, ValueError):
        name, length, checksum = (folder / _NOTE).read_text().split()
        file = folder / name
        if (missing := int(length) - file.stat().st_size) > 0:
            _tell_of_loss(f"{file} is {missing:,} bytes shorter than when the service stopped")
        elif _checksum(file, int(length)) != int(checksum):
            _tell_of_loss(f"bytes of {file} have changed since the service stopped")
    (folder / _NOTE).unlink(missing_ok=True)


def note_checksum(data_dir: Path) -> None:
    """A log has none of its own: cut between two writes, or changed inside one, it looks whole."""
    with contextlib.suppress(OSError):
        if file := _newest_file(data_dir):
            length = file.stat().st_size
            (file.parent / _NOTE).write_text(f"{file.name} {length} {_checksum(file, length)}\n")


def _checksum(file: Path, length: int) -> int:
    checksum = 0
    with file.open("rb") as opened:
        while part := opened.read(min(length - opened.tell(), 1 << 20)):
            checksum = zlib.crc32(part, checksum)
    return checksum


def _tell_of_loss(sign: str) -> None:
    log.error("Data is lost: %s. To go back to an earlier state, %s", sign, HOW_TO_RESTORE)


def mend_last_write(data_dir: Path) -> bool:
    """Cut off an unfinished last write, and say whether there was one. Refuses worse damage."""
    if not (damage := find_damage(data_dir)):
        return False
    if not damage.is_last_write:
        raise StoreRefused(
            f"the store's log {damage.file} is damaged after byte {damage.sound:,} of "
            f"{damage.size:,}. To give up all that was written after that, run "
            f"`redqueen repair --data-dir {shlex.quote(str(data_dir))}`. Or else {HOW_TO_RESTORE}"
        )
    log.warning(
        "Repaired the store's log, which ended in zeros or half a write: its last %d bytes are "
        "dropped. After a crash or a power cut, they held nothing that was acknowledged. After a "
        "bad copy or a disk fault, data is lost: %s. The log as it was is kept as %s",
        *(damage.size - damage.sound, HOW_TO_RESTORE, cut_off(damage)),
    )
    return True


def find_damage(data_dir: Path) -> Damage | None:
    file = _newest_file(data_dir)
    if not file or not (size := file.stat().st_size):
        return None
    with file.open("rb") as opened, mmap.mmap(opened.fileno(), 0, prot=mmap.PROT_READ) as data:
        sound, is_last_write = _scan(data, _end_without_zeros(data))
    return Damage(file, sound, size, is_last_write) if sound < size else None


def cut_off(damage: Damage) -> Path:
    """Returns where the log as it was is kept."""
    copy = damage.file.parent.with_name(f"damaged-{time.time_ns() // 10**6}-{damage.file.name}")
    try:
        shutil.copyfile(damage.file, copy)
    except OSError:
        copy.unlink(missing_ok=True)
        raise
    os.truncate(damage.file, damage.sound)
    return copy


def _manifest(folder: Path) -> str:
    with contextlib.suppress(FileNotFoundError):
        return (folder / _MANIFEST).read_text(errors="replace")
    return ""


def _newest_file(data_dir: Path) -> Path | None:
    folder = data_dir / LOG_FOLDER
    names = re.findall(r"^file ([\w.]+) seq \d+ type i", _manifest(folder), re.MULTILINE)
    return folder / str(names[-1]) if names and (folder / names[-1]).exists() else None


def _end_without_zeros(data: mmap.mmap) -> int:
    end = len(data)
    while end and not data[end - 1]:
        start = max(end - (1 << 20), 0)
        end = start + len(data[start:end].rstrip(b"\0"))
    return end


def _scan(data: mmap.mmap, end: int) -> tuple[int, bool]:
    """Where the last whole write ends, and whether the log merely runs out after it."""
    sound = at = words = words_left = 0
    in_transaction = False
    while header := _HEADER.match(data, at, end):
        if (header[1] == b"$") != bool(words_left):
            return sound, False
        at = header.end()
        if not words_left:
            words_left = words = int(header[2])
            continue
        word_end = at + int(header[2])
        if word_end + 2 > end:  # or else its length is damaged, and whole writes follow
            return sound, not _ANOTHER_COMMAND.search(data, at, end)
        if data[word_end : word_end + 2] != b"\r\n":
            return sound, False
        if words == 1 and (command := data[at:word_end].upper()) in (b"MULTI", b"EXEC"):
            in_transaction = command == b"MULTI"
        at, words_left = word_end + 2, words_left - 1
        if not words_left and not in_transaction:
            sound = at
    return sound, bool(_UNFINISHED_HEADER.match(data, at, end))
