"""The body that adds followers."""

import asyncio

import msgspec
from pydantic import ConfigDict, Field, ValidationError

from redqueen.api.bodies import MOST_VALUES, Id, parse_model
from redqueen.api.counting import ABSENT, Shell, TooMany, decode_shells, holds_more_than, unreadable
from redqueen.core.settings import Factor, Name, Strict, describe_error
from redqueen.live.errors import Invalid

MOST_FOLLOWERS = 100_000
MOST_FOLLOWS = 50_000
_BYTES_AT_ONCE = 100_000


class Follower(Strict):
    model_config = ConfigDict(cache_strings="keys")  # too many ids for a cache to pay

    id: Id
    follows: list[Id] | None = Field(None, max_length=MOST_FOLLOWS, fail_fast=True)
    significance: Factor | None = Field(None, description="1 by default")
    profile: Name | None = None


class Followers(Strict):
    followers: list[Follower] = Field(max_length=MOST_FOLLOWERS, fail_fast=True)


class _FollowerShell(Shell, forbid_unknown_fields=True):
    id: msgspec.Raw = ABSENT
    follows: msgspec.Raw = ABSENT
    significance: msgspec.Raw = ABSENT
    profile: msgspec.Raw = ABSENT


class _Shells(msgspec.Struct, forbid_unknown_fields=True):
    followers: list[_FollowerShell]


_SHELLS = msgspec.json.Decoder(_Shells)


async def parse_followers(body: bytes) -> list[Follower]:
    """Count first, then validate a little at a time, so that no body makes timers late."""
    try:
        shells = decode_shells(_SHELLS, body, MOST_FOLLOWERS, lines=False)[0].followers
    except TooMany:
        raise Invalid(f"followers: at most {MOST_FOLLOWERS:,} in one request") from None
    except (msgspec.MsgspecError, RecursionError, UnicodeError) as error:
        if holds_more_than(MOST_VALUES, body):
            raise unreadable(error) from None
        return parse_model(body, Followers).followers  # which words the error better
    for position, shell in enumerate(shells):
        if len(shell.follows) > MOST_FOLLOWS and holds_more_than(MOST_FOLLOWS, shell.follows):
            raise Invalid(f"followers[{position}].follows: at most {MOST_FOLLOWS:,} ids")
    followers: list[Follower] = []
    work = 0
    for shell in shells:
        text, place = msgspec.json.encode(shell), f"followers[{len(followers)}]"
        if holds_more_than(2 * MOST_FOLLOWS, text):
            raise Invalid(f"{place}: only `follows` may be a list")
        try:
            followers.append(Follower.model_validate_json(text))
        except ValidationError as error:
            raise Invalid(describe_error(error, place)) from None
        work += len(text) + 50
        if work > _BYTES_AT_ONCE:
            work = 0
            await asyncio.sleep(0)
    return followers
