"""A broadcaster's drafts, their order, their images, and its publisher's sealed login."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence

import msgspec

from redqueen.store.draft_records import Draft, Image, Place, QueueState
from redqueen.store.partition import Partition, Script, flatten, in_slices
from redqueen.store.transaction import Transaction

PUBLISHED_KEPT = 1000
_UNCLAIMED_SECONDS = 600
_READ_AT_ONCE = 200
_GROW = Script("run")  # refused by a store that is full

_encode = msgspec.msgpack.Encoder().encode
_decode_draft = msgspec.msgpack.Decoder(Draft).decode
_decode_index = msgspec.msgpack.Decoder(list[Place]).decode


def _image_key(partition: Partition, broadcaster: str, image: str) -> str:
    return partition.keys.of(f"image-{image}", broadcaster)


def _place_of(draft: Draft) -> Place:
    has_deadline = draft.publish_by is not None and not draft.deadline_alerted
    return Place(
        draft.id,
        draft.status,
        draft.not_before or 0.0,
        draft.publish_by or 0.0 if has_deadline else math.inf,
        draft.errand.since if draft.errand else None,
        {image.id: image.size for image in draft.images},
    )


class DraftBook:
    """The drafts inside one transaction. Unlike the transaction, it shows its own changes."""

    def __init__(self, transaction: Transaction, index: list[Place]) -> None:
        self.index = index
        self._transaction = transaction
        self._drafts: dict[str, Draft] = {}
        self._changed: set[str] = set()
        self._stored_images = self._images()

    @classmethod
    async def open(cls, transaction: Transaction) -> "DraftBook":
        (index,) = await transaction.get("draft-index")
        return cls(transaction, _decode_index(index) if index else [])

    def places(self, status: str) -> list[Place]:
        return [place for place in self.index if place.status == status]

    async def find(self, id_: str) -> Draft | None:
        if id_ not in self._drafts and self._row(id_) is not None:
            (stored,) = await self._transaction.read_fields("drafts", [id_])
            self._drafts[id_] = _decode_draft(stored)
        return self._drafts.get(id_)

    async def at(self, places: Sequence[Place]) -> list[Draft]:
        unread = [place.id for place in places if place.id not in self._drafts]
        for ids in in_slices(unread, _READ_AT_ONCE):
            stored = await self._transaction.read_fields("drafts", ids)
            self._drafts |= zip(ids, map(_decode_draft, stored), strict=True)
        return [self._drafts[place.id] for place in places]

    def save(self, draft: Draft) -> None:
        """A new draft joins the end."""
        self._drafts[draft.id] = draft
        self._changed.add(draft.id)
        if (row := self._row(draft.id)) is None:
            self.index.append(_place_of(draft))
        else:
            self.index[row] = _place_of(draft)

    def move(self, draft: Draft, position: int) -> None:
        """`position` counts the queued drafts only."""
        self.index = [place for place in self.index if place.id != draft.id]
        queued = [row for row, place in enumerate(self.index) if place.status == "queued"]
        row = queued[position] if position < len(queued) else len(self.index)
        self.index.insert(row, _place_of(draft))
        self.save(draft)

    def remove(self, id_: str) -> None:
        self.index = [place for place in self.index if place.id != id_]
        self._drafts.pop(id_, None)
        self._changed.add(id_)

    def forget_oldest_published(self, but: str) -> None:
        others = [place for place in self.places("published") if place.id != but]
        for place in others[: 1 - PUBLISHED_KEPT]:
            self.remove(place.id)

    def summarize(self, state: QueueState) -> None:
        counts, queued = Counter(place.status for place in self.index), self.places("queued")
        state.queued, state.publishing = counts["queued"], counts["publishing"]
        state.failed = counts["failed"]
        state.ready_at = min((place.not_before for place in queued), default=math.inf)
        state.deadline = min((place.deadline for place in queued), default=math.inf)
        state.has_postponed = any(place.errand_since is not None for place in queued)

    def flush(self, state: QueueState) -> None:
        if not self._changed:
            return
        transaction, images = self._transaction, self._images()
        for id_ in self._changed:
            if draft := self._drafts.get(id_):
                transaction.write("HSET", transaction.key("drafts"), id_, _encode(draft))
            else:
                transaction.write("HDEL", transaction.key("drafts"), id_)
        transaction.write("SET", transaction.key("draft-index"), _encode(self.index))
        for image in images ^ self._stored_images:
            key = _image_key(transaction.partition, transaction.id, image)
            transaction.write("PERSIST" if image in images else "UNLINK", key)
        state.revision += 1

    def _row(self, id_: str) -> int | None:
        return next((row for row, place in enumerate(self.index) if place.id == id_), None)

    def _images(self) -> set[str]:
        return {image for place in self.index for image in place.images}


async def delete_images(transaction: Transaction) -> None:
    index = (await DraftBook.open(transaction)).index
    images = (image for place in index for image in place.images)
    keys = [_image_key(transaction.partition, transaction.id, image) for image in images]
    transaction.write_many(("UNLINK",), keys)


async def stage_image(partition: Partition, broadcaster: str, image: Image, data: bytes) -> None:
    """The bytes expire unless a draft with this image is saved soon."""
    key = _image_key(partition, broadcaster, image.id)
    await partition.run(_GROW, *flatten([("SET", key, data, "EX", _UNCLAIMED_SECONDS)]))


async def unstage_images(partition: Partition, broadcaster: str, images: Iterable[Image]) -> None:
    if keys := [_image_key(partition, broadcaster, image.id) for image in images]:
        await partition.write(("UNLINK", *keys))


async def read_image(partition: Partition, broadcaster: str, image: Image) -> bytes | None:
    _, (data,) = await partition.read(("GET", _image_key(partition, broadcaster, image.id)))
    return bytes(data) if data else None


def save_login(transaction: Transaction, sealed: bytes | None) -> None:
    if sealed:
        transaction.write("SET", transaction.key("login"), sealed)
    else:
        transaction.write("UNLINK", transaction.key("login"))


async def read_login(partition: Partition, broadcaster: str) -> bytes:
    _, (sealed,) = await partition.read(("GET", partition.keys.of("login", broadcaster)))
    return bytes(sealed or b"")
