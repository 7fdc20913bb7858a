"""Handles, DIDs and server addresses, as people type them and as records carry them."""

import hashlib
import ipaddress
import re
import unicodedata
from urllib.parse import SplitResult, unquote, urlsplit

from redqueen.bluesky.errors import ConnectorError, NoAccount

LONGEST_DID = 256  # the service's limit for an id
DIGEST_SIZE = 8

_DID = re.compile(r"did:[a-z]+:[A-Za-z0-9._:%-]+")
_LABEL = r"[a-z0-9]([a-z0-9-]{0,61}[a-z0-9])?"
_HANDLE = re.compile(rf"({_LABEL}\.)+{_LABEL}")
_LINK = re.compile(r"(?:at://|[^?#]*?/profile/)([^/?#]+)", re.IGNORECASE)


def is_did(text: str) -> bool:
    return len(text) <= LONGEST_DID and _DID.fullmatch(text) is not None


def is_handle(text: str) -> bool:
    return len(text) <= 253 and _HANDLE.fullmatch(text) is not None


def author_of(uri: str) -> str | None:
    """The DID in at://DID/collection/key."""
    did = uri.removeprefix("at://").partition("/")[0]
    return did if is_did(did) else None


def event_id(uri: str) -> str:
    """The id under which the service hears of the record at://DID/collection/key, by any route."""
    return "bsky-" + hashlib.blake2b(uri.encode(), digest_size=12).hexdigest()


def digest(text: str) -> bytes:
    return hashlib.blake2b(text.encode(), digest_size=DIGEST_SIZE).digest()


def parse_actor(typed: str) -> str:
    """The handle or DID in what was typed: @Name.example, a DID, or a link to a profile."""
    # The app wraps a handle in invisible direction marks, and copying takes them along.
    text = "".join(c for c in typed if unicodedata.category(c) != "Cf").strip()
    if link := _LINK.match(text):
        text = unquote(link[1])
    text = text.removeprefix("@")
    if is_did(text):
        return text
    text = text.lower()
    if is_did(text):
        return text
    try:
        handle = text.removesuffix(".").encode("idna").decode()
    except UnicodeError:
        handle = ""
    if is_handle(handle):
        return handle
    if re.fullmatch(_LABEL, handle):
        raise NoAccount(f"A handle includes its domain: did you mean {handle}.bsky.social?")
    raise NoAccount(f"{typed[:80]!r} is not a Bluesky handle, a DID or a link to a profile.")


def parse_address(url: str, *schemes: str) -> SplitResult:
    """Split a server's address, which must have a host and one of `schemes`."""
    try:
        address = urlsplit(url.strip())
        if address.scheme in schemes and address.hostname and address.port != 0:
            address.hostname.encode("idna")
            return address
    except ValueError:
        pass
    raise ConnectorError(f"{url[:200]!r} is not an address such as {schemes[0]}://host.example.")


def is_named_host(address: SplitResult) -> bool:
    """Whether the host is a domain name, rather than a number or a bare name."""
    name, _, suffix = (address.hostname or "").rstrip(".").rpartition(".")
    return bool(name) and suffix[:1].isalpha() and suffix != "localhost"


def is_loopback(address: SplitResult) -> bool:
    """Such a host is reached directly: a proxy named in the environment could not reach it."""
    try:
        return ipaddress.ip_address(address.hostname or "").is_loopback
    except ValueError:
        return address.hostname == "localhost"
