"""Carries out the tries that this worker has claimed.

A try asks for the post before it writes, notes each write before it is sent, and repeats the
draft's key and the account's head. So it may be cut short, or run twice at once, at any point.
"""

import asyncio
import contextlib
import secrets
from collections.abc import AsyncIterator, Awaitable, Callable
from typing import Concatenate, ParamSpec, TypeVar

from redqueen.core.publishing import (
    AccountBlocked,
    HeadMoved,
    Login,
    LoginRefused,
    Picture,
    Post,
    PostRefused,
    PublishError,
    Session,
    TryLater,
    Unanswered,
)
from redqueen.live.delivery.drafts.desk import Desk
from redqueen.live.delivery.drafts.queue import LEASE, Claim
from redqueen.live.delivery.drafts.tries import Superseded, Try
from redqueen.live.errors import NotFound, Overloaded
from redqueen.live.loops import Tasks, report
from redqueen.store import drafts
from redqueen.store.connection import Unavailable

P = ParamSpec("P")
T = TypeVar("T")

_ROUNDS = 6  # of reading the head and writing, for an account that is busy


@contextlib.asynccontextmanager
async def sending_for(desk: Desk) -> AsyncIterator[None]:
    tasks = Tasks()
    desk.service.on_claim = lambda id_, claim: tasks.start(_Sending(desk, id_, claim).run())
    try:
        yield
    finally:
        await tasks.cancel()


class _Sending:
    def __init__(self, desk: Desk, broadcaster: str, claim: Claim) -> None:
        self._desk = desk
        self._service = desk.service
        self._id = broadcaster
        self._claim = claim
        self._partition = desk.service.store.partition(broadcaster)
        self._network = desk.networks[claim.publisher.network]

    async def run(self) -> None:
        heartbeat = asyncio.create_task(self._keep_lease())
        try:
            await self._try()
        except (Superseded, NotFound):
            pass
        except Exception as error:  # the lease runs out, and the draft is tried again
            report("Publishing a draft", error)
        finally:
            heartbeat.cancel()

    async def _try(self) -> None:
        try:
            login = await self._desk.login(self._id)
            post = await self._publish(self._network.session(login, self._keep_login))
        except PostRefused as error:
            await self._step(Try.refused, str(error))
        except LoginRefused as error:
            await self._step(Try.blocked, f"{error} Connect the account again.", needs_login=True)
        except AccountBlocked as error:
            await self._step(Try.blocked, str(error))
        except TryLater as error:
            await self._step(Try.later, error)
        except (Superseded, NotFound, Unavailable, Overloaded):
            raise
        except Exception as error:  # so that even a fault of ours ends in a notice
            report("Publishing a draft", error)
            await self._step(Try.later, TryLater("The service had an error, which is in its log."))
        else:
            if post:
                # First, so that a crash in between leaves a try to do, which reports the same id.
                await self._report(post)
                await self._step(Try.published, post)

    async def _publish(self, session: Session) -> Post | None:
        """None if the draft is not to be written now."""
        draft, next_key = self._claim.draft, self._claim.next_key
        composed, card, overtaken = None, None, False
        for _ in range(_ROUNDS):
            head = await session.head()  # first: a post made after the look would move it
            if post := await session.find(draft.key):
                return post
            if composed is None and not self._claim.is_held:
                overtaken = bool(next_key and await session.find(next_key))
                pictures = await self._pictures()
                card = None if pictures else await self._desk.card(self._network, draft.text)
                composed = await session.compose(draft.text, pictures, card)
                if pictures or card:  # that took a while, so the head may be stale
                    continue
            try:
                return await self._write(session, composed, head, overtaken)
            except HeadMoved:
                continue
            except PostRefused:
                if not card:
                    raise
                composed, card = await session.compose(draft.text, [], None), None
        raise TryLater("The account keeps changing while the post is being sent.")

    async def _write(
        self, session: Session, composed: object, head: str | None, overtaken: bool
    ) -> Post | None:
        write = secrets.token_hex(4)
        at = await self._step(Try.begin_write, write, head, overtaken=overtaken)
        if at is None:
            return None
        try:
            return await session.write(self._claim.draft.key, composed, at, head)
        except PublishError as error:
            if not isinstance(error, Unanswered):
                await self._step(Try.not_written, write)
            raise

    async def _pictures(self) -> list[Picture]:
        pictures = []
        for image in self._claim.draft.images:
            if not (data := await drafts.read_image(self._partition, self._id, image)):
                raise PostRefused("One of its images is missing from the store. Attach it again.")
            pictures.append(Picture(data, image.media_type, image.width, image.height, image.alt))
        return pictures

    async def _report(self, post: Post) -> None:
        now = (await self._service.engine.read(self._id)).now
        await self._service.report_post(self._id, post.event_id, min(post.at, now))

    async def _keep_login(self, login: Login) -> None:
        await self._step(Try.keep_login, await self._desk.seal(login), login.handle)

    async def _keep_lease(self) -> None:
        with contextlib.suppress(Superseded, NotFound):
            while True:
                await asyncio.sleep(LEASE / 3)
                with contextlib.suppress(Unavailable, Overloaded):
                    await self._step(Try.renew_lease)

    async def _step(
        self, step: Callable[Concatenate[Try, P], Awaitable[T]], *args: P.args, **kwargs: P.kwargs
    ) -> T:
        return await self._desk.change(
            self._id, lambda queue: step(Try(queue, self._claim), *args, **kwargs)
        )
