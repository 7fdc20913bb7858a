"""Damage to the embedded store's log: what is mended by itself, and what a person must decide."""

import contextlib
import logging
import mmap
import os
import re
import shlex
import shutil
import time
from pathlib import Path
from typing import NamedTuple

from redqueen.store.database import StoreRefused

log = logging.getLogger(__name__)

LOG_FOLDER = "appendonlydir"
HOW_TO_RESTORE = "put a backup into an empty folder as dump.rdb, and serve that folder"

_MANIFEST = "appendonly.aof.manifest"
_LENGTH_NOTE = "length-at-stop"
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
    # Only a start that was cut short leaves a first snapshot without a manifest or a log.
    if not (folder / _MANIFEST).exists() and any(folder.glob("*.incr.aof")):
        raise StoreRefused(
            f"{folder / _MANIFEST} is missing, so the store would start empty. "
            f"Copy the whole data folder again, or {HOW_TO_RESTORE}"
        )
    with contextlib.suppress(FileNotFoundError, ValueError):
        name, length = (folder / _LENGTH_NOTE).read_text().split()
        if (missing := int(length) - (folder / name).stat().st_size) > 0:
            log.error(
                "Data is lost: %s is %d bytes shorter than when the service stopped. The store "
                "goes on from what is left. To go back to a backup instead, %s",
                *(folder / name, missing, HOW_TO_RESTORE),
            )
    (folder / _LENGTH_NOTE).unlink(missing_ok=True)


def note_length(data_dir: Path) -> None:
    """A log that was cut between two writes, by a bad copy perhaps, looks whole by itself."""
    with contextlib.suppress(OSError):
        if file := _newest_file(data_dir):
            (file.parent / _LENGTH_NOTE).write_text(f"{file.name} {file.stat().st_size}\n")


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


def _newest_file(data_dir: Path) -> Path | None:
    folder = data_dir / LOG_FOLDER
    with contextlib.suppress(FileNotFoundError):
        manifest = (folder / _MANIFEST).read_text(errors="replace")
        names = re.findall(r"^file ([\w.]+) seq \d+ type i", manifest, re.MULTILINE)
        if names and (folder / names[-1]).exists():
            return folder / str(names[-1])
    return None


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
