"""Drafts as people hand them over: as an argument, on standard input, or as rows of a table."""

import hashlib
import sys
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from redqueen.backtest import InputError
from redqueen.backtest.files import Column, DateOrder, TimeError, parse_times, read_rows

if TYPE_CHECKING:
    from redqueen_client import NewImage

_COLUMNS = (
    Column(("text", "post", "draft", "content", "message", "posttext"), is_prose=True),
    Column(("id",), required=False),
    Column(("image",), required=False),
    Column(("alt", "alttext"), required=False),
    Column(("notbefore",), required=False),
    Column(("publishby",), required=False),
)
# Other schedulers' tables have these, and their users would expect them to count.
_UNUSED_COLUMNS = {
    ("date", "time", "when", "scheduledat", "publishat", "postingtime"): (
        "The column of dates is not used, since each alert takes the next draft. "
        "To limit when one goes, name the column not_before or publish_by."
    ),
    ("imageurl", "mediaurl", "mediaurls"): (
        "The column of image addresses is not used. "
        "To attach an image, give its file in a column named image."
    ),
}


@dataclass(frozen=True)
class NewDraft:
    text: str
    not_before: float | None = None
    publish_by: float | None = None
    images: Sequence[tuple[Path | str, str]] = ()
    id: str | None = None
    where: str = ""

    def read_images(self) -> list["NewImage"]:
        try:
            return [{"data": Path(file).read_bytes(), "alt": alt} for file, alt in self.images]
        except OSError as error:
            raise InputError(f"cannot read {error.filename}: {error.strerror}") from error


@dataclass
class Calendar:
    """How to read times that leave something unsaid. `notes` collects what was assumed."""

    zone: str
    date_order: DateOrder | None
    notes: list[str] = field(default_factory=list)

    def read(self, cells: Sequence[tuple[str, str | None]]) -> list[float | None]:
        """Unix seconds for each (where, text). One date can settle how the others are meant."""
        filled = [(where, text) for where, text in cells if text]
        texts = [text for _, text in filled]
        try:
            times = iter(parse_times(texts, self.zone, self.date_order, self.notes))
        except TimeError as error:
            raise InputError(f"{filled[error.row][0]}: {error}") from error
        return [next(times) if text else None for _, text in cells]


def read_standard_input() -> str:
    try:
        return sys.stdin.buffer.read().decode("utf-8-sig").replace("\r\n", "\n").strip()
    except UnicodeDecodeError as error:
        raise InputError("standard input is not UTF-8 text") from error


def read_table(file: Path, calendar: Calendar) -> list[NewDraft]:
    """One draft for each row. Its id comes from its text, so a second reading adds nothing."""
    columns = [*_COLUMNS, *(Column(names, required=False) for names in _UNUSED_COLUMNS)]
    # A table that was pasted from a chat can end in Markdown's fence, which is no post.
    rows = [row for row in read_rows(file, columns, calendar.notes) if row[1][0] != "```"]
    if not rows:
        raise InputError(f"{file}: there is no row under the header")
    for place, note in enumerate(_UNUSED_COLUMNS.values(), len(_COLUMNS)):
        if any(cells[place] for _, cells in rows):
            calendar.notes.append(note)
    times = iter(calendar.read([(where, cell) for where, cells in rows for cell in cells[4:6]]))
    drafts, copies, ids = [], Counter[str](), set[str]()
    for where, (text, id_, image, alt, *_) in rows:
        copies[text] += 1
        id_ = id_ or hashlib.sha256(ascii((text, copies[text])).encode()).hexdigest()[:12]
        if id_ in ids:
            raise InputError(f"{where}: an earlier row has the same id, {id_!r}")
        ids.add(id_)
        if image and not (file.parent / image).is_file():
            raise InputError(f"{where}: there is no image file {file.parent / image}")
        images = [(file.parent / image, alt)] if image else []
        drafts.append(NewDraft(text, next(times), next(times), images, id_, where))
    return drafts
