"""What the draft queue asks of a network. Every error's message is a sentence for the user."""

from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, Protocol


class PublishError(Exception):
    """Unless it is `Unanswered`, the request that raised it changed nothing on the network."""


class PostRefused(PublishError):
    """The network will never take this post."""


class LoginRefused(PublishError):
    """The login is wrong or revoked. Trying it again would only use up the ration of logins."""


class AccountBlocked(PublishError):
    """The account cannot post for now, as when it is deactivated."""


class HeadMoved(PublishError):
    """The account changed since its head was read, or the post exists already."""


class TryLater(PublishError):
    def __init__(self, message: str, wait: float = 0.0) -> None:
        super().__init__(message)
        self.wait = wait  # the least seconds that the server asked for


class RateLimited(TryLater):
    pass


class Unanswered(TryLater):
    """The request may have been carried out, or may still be."""


class Span(NamedTuple):
    """A part of a text that the network makes clickable, by its indices in the string."""

    start: int
    end: int
    kind: Literal["link", "mention", "tag"]
    target: str


@dataclass(frozen=True)
class Picture:
    data: bytes = field(repr=False)
    media_type: str
    width: int
    height: int
    alt: str = ""


@dataclass(frozen=True)
class Card:
    url: str
    title: str
    description: str
    picture: Picture | None


@dataclass(frozen=True)
class Login:
    account: str
    handle: str
    service: str
    secrets: Mapping[str, str] = field(repr=False)


class Post(NamedTuple):
    event_id: str  # the id that it has when it returns as a feed event
    url: str
    text: str
    at: float


class Session(Protocol):
    """One account's side of publishing. Any call may raise a `PublishError`."""

    async def head(self) -> str | None:
        """A mark that every change to the account replaces; None if the server gives none."""

    async def find(self, key: int) -> Post | None:
        """The post that was written with this key, if it stands."""

    async def compose(self, text: str, pictures: Sequence[Picture], card: Card | None) -> Any:
        """Do all that comes before the write, such as uploads. Nothing shows yet."""

    async def write(self, key: int, composed: Any, at: float, head: str | None) -> Post:
        """Make the post, unless there is one with this key or `head` no longer stands."""


class Network(Protocol):
    most_graphemes: int
    most_bytes: int

    def spans(self, text: str) -> list[Span]:
        """In order, and not overlapping."""

    async def log_in(
        self, identifier: str, password: str, service: str | None, broadcaster: str
    ) -> Login:
        """Try a login, which must be the broadcaster's own if that is one of this network's."""

    def session(self, login: Login, keep: Callable[[Login], Awaitable[None]]) -> Session:
        """`keep` is called with each renewed login."""
