"""One worker's part in drafts and publishers: the work that cannot be done in a transaction."""

import asyncio
import secrets
from collections.abc import Awaitable, Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import httpx
import msgspec

from redqueen.core.publishing import (
    AccountBlocked,
    Card,
    Login,
    Network,
    Picture,
    PublishError,
    RateLimited,
    TryLater,
)
from redqueen.live.delivery.drafts import edits, pictures
from redqueen.live.delivery.drafts.cards import fetch_card
from redqueen.live.delivery.drafts.queue import Queue
from redqueen.live.errors import Invalid, NotFound, Overloaded, Refusal, WrongState
from redqueen.live.service import Service
from redqueen.store import drafts
from redqueen.store.draft_records import Draft, Image, Publisher
from redqueen.store.secrets import Vault

T = TypeVar("T")

_THUMBNAIL_SIDE = 320
_MOST_UPLOADS_AT_ONCE = 32
_LOCKED_OUT = (
    "The login was saved under another secret key. Connect the account again, or start the "
    "service with that key."
)


class LockedOut(AccountBlocked):
    """The stored login cannot be decrypted."""


class NetworkAway(Refusal):
    status = 502


class NewImage(NamedTuple):
    source: bytes | int  # a file, or the number of one of the draft's images to keep
    alt: str | None


class Desk:
    def __init__(
        self, service: Service, networks: edits.Networks, http: httpx.AsyncClient, key: str | None
    ) -> None:
        self.service = service
        self.networks = networks
        self._http = http
        self._key = key
        self._uploads = 0

    async def change(self, broadcaster: str, action: Callable[[Queue], Awaitable[T]]) -> T:
        return await self.service.engine.call(broadcaster, lambda each: action(each.queue))

    async def read(self, broadcaster: str, look: Callable[[Queue], Awaitable[T]]) -> T:
        return await self.service.engine.view(broadcaster, lambda each: look(each.queue))

    async def add(
        self, broadcaster: str, id_: str | None, fields: Mapping[str, Any], new: Sequence[NewImage]
    ) -> tuple[Draft, bool]:
        """The draft with this id, and whether it is new."""
        name = id_ or secrets.token_hex(8)

        async def earlier(queue: Queue) -> Draft | None:
            return await (await queue.book()).find(name)

        if draft := await self.read(broadcaster, earlier):
            return draft, False
        added: list[Draft] = []

        async def add(queue: Queue, images: list[Image]) -> None:
            given = {**fields, "images": images}
            added.append(await edits.add(queue, self.networks, name, given))

        await self._change_with_images(broadcaster, new, [], add)
        return added[-1], True

    async def edit(
        self,
        broadcaster: str,
        id_: str,
        fields: Mapping[str, Any],
        new: Sequence[NewImage] | None,
        position: int | None,
    ) -> None:
        present = (await self.read(broadcaster, lambda queue: edits.find(queue, id_))).images

        async def edit(queue: Queue, images: list[Image]) -> None:
            still = {image.id for image in (await edits.find(queue, id_)).images}
            if any(old.id not in still and old.id in {i.id for i in images} for old in present):
                raise WrongState("images: they have just been changed; look at the draft again")
            given = {**fields} if new is None else {**fields, "images": images}
            await edits.edit(queue, self.networks, id_, given, position)

        await self._change_with_images(broadcaster, new or [], present, edit)

    async def picture(self, broadcaster: str, id_: str, number: int, *, small: bool) -> Picture:
        images = (await self.read(broadcaster, lambda queue: edits.find(queue, id_))).images
        partition = self.service.store.partition(broadcaster)
        for image in images[number : number + 1]:
            if data := await drafts.read_image(partition, broadcaster, image):
                whole = Picture(data, image.media_type, image.width, image.height)
                return await pictures.prepare(data, _THUMBNAIL_SIDE) if small else whole
        raise NotFound(f"number: the draft has no image {number}")

    async def card(self, network: Network, text: str) -> Card | None:
        """That of the first link."""
        link = next((span.target for span in network.spans(text) if span.kind == "link"), None)
        return await fetch_card(self._http, link) if link else None

    async def connect(
        self,
        broadcaster: str,
        *,
        network: str,
        identifier: str,
        password: str,
        service: str | None,
        min_gap: float,
    ) -> list[str]:
        """Returns the ids of the queued drafts that do not fit."""
        now = (await self.service.engine.read(broadcaster)).now
        if not self._key:
            raise WrongState(
                "publisher: the service has no key to encrypt a login with; "
                "start it with --secret-key"
            )
        chosen = self.networks[network]
        try:
            login = await chosen.log_in(identifier, password, service, broadcaster)
        except RateLimited as error:
            raise Overloaded(f"service: {error} Logins are rationed, so wait a while.") from None
        except TryLater as error:
            raise NetworkAway(f"service: {error}") from None
        except PublishError as error:
            raise Invalid(str(error)) from None
        sealed = await self.seal(login)
        details = network, identifier, login.account, login.handle, login.service, min_gap, now
        return await self.change(
            broadcaster, lambda queue: edits.connect(queue, chosen, Publisher(*details), sealed)
        )

    async def login(self, broadcaster: str) -> Login:
        sealed = await drafts.read_login(self.service.store.partition(broadcaster), broadcaster)
        if not self._key or not (opened := (await self._vault).open(sealed)):
            raise LockedOut(_LOCKED_OUT)
        return msgspec.json.decode(opened, type=Login)

    async def seal(self, login: Login) -> bytes:
        return (await self._vault).seal(msgspec.json.encode(login))

    @property
    def _vault(self) -> Awaitable[Vault]:
        return asyncio.shield(self._deriving_key)

    @cached_property
    def _deriving_key(self) -> asyncio.Future[Vault]:
        return asyncio.get_running_loop().run_in_executor(None, Vault, self._key or "")

    async def _change_with_images(
        self,
        broadcaster: str,
        new: Sequence[NewImage],
        present: Sequence[Image],
        action: Callable[[Queue, list[Image]], Awaitable[None]],
    ) -> None:
        """Each image is stored by a call of its own, so that none holds up a timer for long."""
        partition, images, staged = self.service.store.partition(broadcaster), [], []
        try:
            for number, (source, alt) in enumerate(new):
                if isinstance(source, int):
                    images.append(_kept(present, source, alt, number))
                    continue
                picture = await self._prepare(source, number)
                shape = picture.media_type, picture.width, picture.height, len(picture.data)
                image = Image(secrets.token_hex(8), alt or "", *shape)
                await drafts.stage_image(partition, broadcaster, image, picture.data)
                images.append(image)
                staged.append(image)
            engine = self.service.engine
            await engine.change(broadcaster, lambda each: action(each.queue, images), grows=True)
        except (Invalid, NotFound):
            await drafts.unstage_images(partition, broadcaster, staged)
            raise

    async def _prepare(self, data: bytes, number: int) -> Picture:
        if self._uploads >= _MOST_UPLOADS_AT_ONCE:
            raise Overloaded("images: too many at once; try again")
        self._uploads += 1
        try:
            return await pictures.prepare(data)
        except pictures.BadPicture as error:
            raise Invalid(f"images[{number}].data: {error}") from None
        finally:
            self._uploads -= 1


def _kept(present: Sequence[Image], which: int, alt: str | None, number: int) -> Image:
    if which >= len(present):
        raise Invalid(f"images[{number}].keep: the draft has no image {which}")
    return present[which] if alt is None else msgspec.structs.replace(present[which], alt=alt)
