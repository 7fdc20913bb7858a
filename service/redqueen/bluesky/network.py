"""What the connector asks of Bluesky. Nothing here needs a login."""

import time
from collections.abc import AsyncIterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self, TypeAlias

from msgspec import Raw, Struct, field

from redqueen.bluesky.errors import BadAnswer, ConnectorError, NoAccount, Refused, Unreachable
from redqueen.bluesky.identifiers import is_did, is_handle, is_named_host, parse_address
from redqueen.bluesky.observer import Observer
from redqueen.bluesky.records import (
    FOLLOW,
    FollowFields,
    Story,
    StoryFields,
    decode,
    now,
    read_time,
    story_from,
)
from redqueen.bluesky.xrpc import PAGE_SIZE, Xrpc, readable

PUBLIC_API = "https://public.api.bsky.app"
PUBLIC_DIRECTORY = "https://plc.directory"
PROFILES_PER_REQUEST = 25

_MOST_FOLLOWER_PAGES = 50_000
_MOST_FEED_PAGES = 200
_SPARE_PAGES = 1_000  # for the short and empty ones in a list of follows
_REST_SECONDS = 300.0

Follows: TypeAlias = dict[str, str]
"""Whom an account follows, by the key of each follow record; by the DID where that is unknown."""


@dataclass(frozen=True)
class Account:
    did: str
    handle: str


class Profile(Struct):
    did: str
    handle: Any = None
    followers: int | None = field(name="followersCount", default=None)
    follows: int | None = field(name="followsCount", default=None)

    @property
    def name(self) -> str:
        """The handle, or the DID where Bluesky could not verify one."""
        handle = str(self.handle).lower()
        return handle if is_handle(handle) and handle != "handle.invalid" else self.did


class _Profiles(Struct):
    profiles: list[Raw]


class _Actor(Struct):
    did: str


class _Service(Struct):
    id: str
    endpoint: Any = field(name="serviceEndpoint", default=None)


class _Document(Struct):
    service: list[_Service]


class _FollowRecord(Struct):
    uri: str
    value: FollowFields


class _Post(Struct):
    uri: str
    record: Raw = Raw(b"null")
    indexed_at: Any = field(name="indexedAt", default=None)


class _Reason(Struct):
    kind: str = field(name="$type", default="")
    indexed_at: Any = field(name="indexedAt", default=None)


class _FeedItem(Struct):
    post: _Post
    reason: _Reason | None = None


class Network:
    def __init__(self, api_url: str | None, plc_url: str | None, observer: Observer) -> None:
        self.api_url, self._directory = addresses(api_url, plc_url)
        self._xrpc = Xrpc(observer)
        self._resting: dict[str, float] = {}

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exc_info: object) -> None:
        await self._xrpc.close()

    @property
    def requests(self) -> int:
        return self._xrpc.requests

    async def find(self, actor: str) -> Account:
        """The account with this handle or DID."""
        if is_did(actor):
            profile = (await self.profiles([actor])).get(actor)
            return Account(actor, profile.name if profile else actor)
        url = self._method("com.atproto.identity.resolveHandle")
        with suppress(Refused):
            if is_did(did := (await self._xrpc.get(url, _Actor, handle=actor)).did):
                return Account(did, actor)
        raise NoAccount(f"There is no Bluesky account with the handle {actor}.")

    async def handle_of(self, did: str, claimed: str | None) -> str | None:
        """A claimed handle counts if it leads back to the DID. Profiles can lag behind it."""
        if claimed and is_handle(claimed := claimed.lower()):
            with suppress(ConnectorError):
                if (await self.find(claimed)).did == did:
                    return claimed
        profile = (await self.profiles([did])).get(did)
        return profile.name if profile and profile.name != did else None

    async def profiles(self, dids: Sequence[str]) -> dict[str, Profile]:
        """Those profiles that can be had, of at most 25. They only ever save work."""
        url = self._method("app.bsky.actor.getProfiles")
        try:
            answer = await self._xrpc.get(url, _Profiles, optional=True, actors=list(dids))
        except (BadAnswer, Unreachable):
            return {}
        return {profile.did: profile for profile in readable(answer.profiles, Profile)}

    async def followers(
        self, did: str, cursor: str | None
    ) -> AsyncIterator[tuple[list[str], str | None]]:
        """Pages of followers from `cursor` on, each with the cursor after it."""
        url = self._method("app.bsky.graph.getFollowers")
        async for actors, after in self._xrpc.pages(
            url, "followers", _Actor, most=_MOST_FOLLOWER_PAGES, cursor=cursor, actor=did
        ):
            yield [actor.did for actor in actors if is_did(actor.did) and actor.did != did], after

    async def follows(self, did: str, most: int) -> Follows:
        """Whom `did` follows; reading stops once that is over `most`.

        The account's own server is asked first, since only it has the keys that unfollows name.
        """
        server = await self._home_server(did)
        if server and self._is_up(server):
            try:
                # A follower follows someone, so a server that lists nobody lacks the records.
                if follows := await _up_to(most, self._follow_records(server, did, most)):
                    return follows
            except Unreachable:
                self._rest(server)
            except BadAnswer:
                pass
        return await _up_to(most, self._followed_accounts(did, most))

    async def stories(self, did: str, since: int, *, replies: bool = True) -> list[Story]:
        """What `did` posted and reposted from `since` on."""
        found: dict[str, Story] = {}
        async for items, _ in self._xrpc.pages(
            self._method("app.bsky.feed.getAuthorFeed"),
            "feed",
            _FeedItem,
            most=_MOST_FEED_PAGES,
            urgent=True,
            actor=did,
            filter=None if replies else "posts_no_replies",
        ):
            page = [story for item in items if (story := _feed_story(did, item))]
            found |= {story.uri: story for story in page if story.at >= since}
            if page and (page[-1].arrived < since or all(story.at < since for story in page)):
                break
        return list(found.values())

    async def _follow_records(self, server: str, did: str, most: int) -> AsyncIterator[Follows]:
        async for records, _ in self._xrpc.pages(
            f"{server}/xrpc/com.atproto.repo.listRecords",
            "records",
            _FollowRecord,
            most=most // PAGE_SIZE + _SPARE_PAGES,
            optional=True,
            repo=did,
            collection=FOLLOW,
        ):
            yield {record.uri.rpartition("/")[2]: record.value.subject for record in records}

    async def _followed_accounts(self, did: str, most: int) -> AsyncIterator[Follows]:
        url = self._method("app.bsky.graph.getFollows")
        async for actors, _ in self._xrpc.pages(
            url, "follows", _Actor, most=most // PAGE_SIZE + _SPARE_PAGES, actor=did
        ):
            yield {actor.did: actor.did for actor in actors}

    async def _home_server(self, did: str) -> str | None:
        directory = self._directory
        if not (directory and did.startswith("did:plc:") and self._is_up(directory)):
            return None
        try:
            document = await self._xrpc.get(f"{directory}/{did}", _Document, optional=True)
        except Unreachable:
            self._rest(directory)
            return None
        except BadAnswer:
            return None
        endpoints = (s.endpoint for s in document.service if s.id.endswith("#atproto_pds"))
        return home_server(str(next(endpoints, "")), directory)

    def _is_up(self, server: str) -> bool:
        return self._resting.get(server, 0) <= time.monotonic()

    def _rest(self, server: str) -> None:
        """Spare the next followers the wait for a server that is away."""
        self._resting[server] = time.monotonic() + _REST_SECONDS

    def _method(self, name: str) -> str:
        return f"{self.api_url}/xrpc/{name}"


def addresses(api_url: str | None, plc_url: str | None) -> tuple[str, str | None]:
    """The API and the directory. With only another API named, no directory is asked."""
    directory = _base(plc_url) if plc_url else None if api_url else PUBLIC_DIRECTORY
    return _base(api_url or PUBLIC_API), directory


def home_server(endpoint: str, directory: str) -> str | None:
    """The server that a DID document names, if it is safe to ask.

    Anybody can put any address in the public directory. Demanding TLS and a domain name keeps a
    follower from steering requests to the services on the user's own network.
    """
    try:
        address = parse_address(endpoint, "https", "http")
    except ConnectorError:
        return None
    if directory.startswith("https:") and not (
        address.scheme == "https" and is_named_host(address)
    ):
        return None
    return f"{address.scheme}://{address.netloc}{address.path.rstrip('/')}"


def _base(url: str) -> str:
    address = parse_address(url, "https", "http")._replace(query="", fragment="")
    return address.geturl().rstrip("/").removesuffix("/xrpc")


async def _up_to(most: int, pages: AsyncIterator[Follows]) -> Follows:
    follows: Follows = {}
    async for page in pages:
        follows |= {key: subject for key, subject in page.items() if is_did(subject)}
        if len(follows) > most:
            break
    return follows


def _feed_story(did: str, item: _FeedItem) -> Story | None:
    if item.reason and item.reason.kind.endswith("#reasonRepost"):
        at = read_time(item.reason.indexed_at)
        return None if at is None else Story(f"{item.post.uri}#repost-{at}", did, at, at)
    fields = decode(item.post.record, StoryFields)
    if fields is None:
        return None
    arrived = read_time(item.post.indexed_at) or read_time(fields.created_at)
    return story_from(item.post.uri, did, fields, min(arrived, now())) if arrived else None
