"""What people do to a queue. Each function is one transaction's action, so it may run again."""

import math
import secrets
from collections.abc import Mapping, Sequence
from typing import Any

import regex

from redqueen.core.publishing import Network
from redqueen.live.delivery.drafts.queue import Queue
from redqueen.live.delivery.notices import clear_notice
from redqueen.live.errors import Invalid, NotFound, WrongState
from redqueen.store import alerts, drafts
from redqueen.store.draft_records import Draft, Image, Publisher

MOST_WAITING = 1000
MOST_IMAGE_BYTES = 200_000_000

Networks = Mapping[str, Network]
_GRAPHEME = regex.compile(r"\X")
_FLAG = regex.compile(r"\p{Regional_Indicator}{2}")


def count_graphemes(text: str) -> int:
    # A row of flags would take `regex` quadratic time, and hold up the timers.
    return len(_GRAPHEME.findall(_FLAG.sub("f", text)))


def misfit(text: str, network: Network) -> str | None:
    """Why the network would refuse this text, if it would."""
    if (size := len(text.encode())) > network.most_bytes:
        return f"{size:,} bytes long, and the limit is {network.most_bytes:,}"
    if (
        len(text) > network.most_graphemes
        and (length := count_graphemes(text)) > network.most_graphemes
    ):
        return f"{length:,} characters (graphemes) long, and the limit is {network.most_graphemes}"
    return None


async def find(queue: Queue, id_: str) -> Draft:
    await queue.mark_posted_by_hand()
    if draft := await (await queue.book()).find(id_):
        return draft
    raise NotFound(f"draft: {queue.broadcaster.id!r} has no draft {id_!r}")


async def add(queue: Queue, networks: Networks, id_: str, fields: Mapping[str, Any]) -> Draft:
    """Returns the draft with this id, which may be an earlier one."""
    book, now = await queue.book(), queue.broadcaster.now
    if earlier := await book.find(id_):
        return earlier
    if len(book.index) - len(book.places("published")) >= MOST_WAITING:
        raise Invalid(f"drafts: at most {MOST_WAITING:,} may wait; remove one first")
    # Microseconds, then ten random bits: unique among the account's posts, however they were made.
    draft = Draft(id_, round(now * 1e6) << 10 | secrets.randbits(10), now, **fields)
    await _check_and_queue(queue, networks, draft)
    return draft


async def edit(
    queue: Queue, networks: Networks, id_: str, fields: Mapping[str, Any], position: int | None
) -> Draft:
    draft = _idle(await find(queue, id_))
    if draft.status == "published":
        raise WrongState("draft: it is published, so it cannot be changed")
    if draft.status == "failed":
        _forget_tries(draft)
    if fields.get("publish_by", draft.publish_by) != draft.publish_by:
        draft.deadline_alerted = False
    for name, value in fields.items():
        setattr(draft, name, value)
    if position is not None:
        (await queue.book()).move(draft, position)
    await _check_and_queue(queue, networks, draft)
    _update_open_alert(queue, id_, draft)
    await queue.review_notice()
    return draft


async def remove(queue: Queue, id_: str) -> None:
    _idle(await find(queue, id_))
    book = await queue.book()
    book.remove(id_)
    book.summarize(queue.state)
    _update_open_alert(queue, id_, None)
    await queue.review_notice()


async def publish_now(queue: Queue, networks: Networks, id_: str) -> Draft:
    draft = await find(queue, id_)
    if draft.status in ("publishing", "published"):
        return draft
    if not queue.state.publisher:
        raise WrongState("publisher: there is none, so connect an account first")
    _check_fits(queue, networks, draft)
    if draft.status == "failed":
        _forget_tries(draft)
    if (alert := queue.broadcaster.state.open_alert) and not alert.automatic:
        alert.automatic = True  # or this post would be taken for the draft that the alert offers
        queue.offer(alert, draft)
    await queue.start(draft, "person")
    return draft


async def connect(queue: Queue, network: Network, new: Publisher, sealed: bytes) -> list[str]:
    """Returns the ids of the queued drafts that do not fit the network, which have now failed."""
    if (old := queue.state.publisher) and old.account != new.account:
        await disconnect(queue)
    queue.state.publisher = new
    drafts.save_login(queue.broadcaster.transaction, sealed)
    # A try that is under way has the old login, so what it finds no longer counts.
    queue.state.lease, queue.state.try_at = "", queue.broadcaster.now
    await queue.mark_posted_by_hand()
    book, unfit = await queue.book(), []
    for draft in await book.at(book.places("queued")):
        if cause := misfit(draft.text, network):
            draft.status, draft.errand, draft.detail = "failed", None, f"The text is {cause}."
            book.save(draft)
            unfit.append(draft.id)
    book.summarize(queue.state)
    await queue.review_notice()
    return unfit


async def disconnect(queue: Queue) -> None:
    if not queue.state.publisher:
        raise no_publisher()
    book, broadcaster = await queue.book(), queue.broadcaster
    for draft in await book.at(book.places("publishing") + book.places("queued")):
        if draft.doubts:
            reason = "The account was disconnected while it was being sent. Look whether it is out."
            await queue.fail(draft, reason)
        elif draft.errand:
            await queue.put_back(draft)
    queue.state.publisher, queue.state.last_automatic_at = None, -math.inf
    drafts.save_login(broadcaster.transaction, None)
    if alert := broadcaster.state.open_alert:
        alert.automatic = False
        alerts.save_alert(broadcaster.transaction, alert)
    clear_notice(broadcaster, "queue_empty")
    await queue.review_notice()


def no_publisher() -> NotFound:
    return NotFound("publisher: no account is connected")


async def _check_and_queue(queue: Queue, networks: Networks, draft: Draft) -> None:
    if not draft.text.strip() and not draft.images:
        raise Invalid("text: a draft needs text or an image")
    if draft.publish_by is not None and draft.publish_by < (draft.not_before or 0.0):
        raise Invalid("publish_by: it is earlier than not_before")
    _check_fits(queue, networks, draft)
    others = (place for place in (await queue.book()).index if place.id != draft.id)
    _check_room(sum(sum(place.images.values()) for place in others), draft.images)
    await queue.put_back(draft)
    clear_notice(queue.broadcaster, "queue_empty")


def _check_fits(queue: Queue, networks: Networks, draft: Draft) -> None:
    publisher = queue.state.publisher
    if publisher and (cause := misfit(draft.text, networks[publisher.network])):
        raise Invalid(f"text: it is {cause}")


def _check_room(used: int, images: Sequence[Image]) -> None:
    if used + sum(image.size for image in images) > MOST_IMAGE_BYTES:
        raise Invalid(f"images: a queue holds at most {MOST_IMAGE_BYTES // 10**6} MB of them")


def _idle(draft: Draft) -> Draft:
    if draft.status == "publishing":
        raise WrongState("draft: it is being published, so it cannot be changed or removed")
    return draft


def _forget_tries(draft: Draft) -> None:
    """A person wants it out, deleted before or not. Its key still rules out a second post."""
    draft.doubts, draft.head = {}, None


def _update_open_alert(queue: Queue, id_: str, draft: Draft | None) -> None:
    if (alert := queue.broadcaster.state.open_alert) and alert.draft and alert.draft.id == id_:
        queue.offer(alert, draft)
