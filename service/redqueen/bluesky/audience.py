"""Keeps a sample current through follows, unfollows and deactivations."""

import asyncio
from contextlib import suppress
from typing import NoReturn

from redqueen.bluesky.errors import ConnectorError
from redqueen.bluesky.observer import Observer
from redqueen.bluesky.records import Activity, Follow, GraphChange, Unfollow
from redqueen.bluesky.sample import INACTIVE, Sample, apply_edit

_CHECK_EVERY = 15.0
_PAUSE_AFTER_FAILURE = 60.0
# How long the stream waits for a new follower's follows, so as to miss nothing in that feed.
_PATIENCE = 3.0


class Audience:
    def __init__(self, sample: Sample, observer: Observer) -> None:
        self._sample = sample
        self._observer = observer
        self._wanted = asyncio.Event()
        self._idle = asyncio.Event()
        self._idle.set()

    def is_touched_by(self, change: GraphChange) -> bool:
        sample = self._sample
        if change.did in sample.feeds.authors or change.did in sample.edits:
            return True
        if isinstance(change, Activity):
            return change.active and sample.roster.size(change.did) == INACTIVE
        return isinstance(change, Follow) and change.subject == sample.account.did != change.did

    async def apply(self, change: GraphChange) -> None:
        """Take in a change that touches this audience."""
        must_read = self._activity(change) if isinstance(change, Activity) else self._edit(change)
        if not must_read:
            return
        self._wanted.set()
        if self._idle.is_set():
            self._idle.clear()
            with suppress(TimeoutError):
                await asyncio.wait_for(self._idle.wait(), _PATIENCE)

    async def keep_current(self) -> NoReturn:
        """Read what changes call for, and what has grown old."""
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(_CHECK_EVERY):
                    await self._wanted.wait()
            self._wanted.clear()
            self._idle.clear()
            try:
                await self._sample.refresh(Observer())
            except ConnectorError as error:
                self._observer.note(f"{error} Going on with the audience as it was.")
                await asyncio.sleep(_PAUSE_AFTER_FAILURE)
            if not self._wanted.is_set():
                self._idle.set()

    def _activity(self, change: Activity) -> bool:
        sample = self._sample
        if not change.active:
            sample.leave_out(change.did, INACTIVE)
        elif sample.roster.size(change.did) == INACTIVE:
            sample.roster.expire(change.did)
        else:
            return False
        return True

    def _edit(self, edit: Follow | Unfollow) -> bool:
        sample, did = self._sample, edit.did
        if did in sample.feeds.authors:
            follows = sample.roster.follows(did)
            followed = sample.account.did in follows.values()
            understood = apply_edit(follows, edit)
            sample.update(did, follows, followed=followed)
            if understood and did not in sample.edits:
                return did not in sample.feeds.authors  # then its place is free
        elif isinstance(edit, Follow) and edit.subject == sample.account.did:
            sample.roster.add([did])
            if not sample.has_room_for(did):
                return False
        sample.edits.setdefault(did, []).append(edit)
        sample.roster.expire(did)
        return True
