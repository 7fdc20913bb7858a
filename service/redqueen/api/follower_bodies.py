"""The body that adds followers."""

import asyncio
from collections.abc import Iterator
from typing import NamedTuple

import msgspec
from pydantic import ConfigDict, Field, ValidationError

from redqueen.api.bodies import MOST_VALUES, Id, parse_model
from redqueen.api.counting import (
    ABSENT,
    Shell,
    TooMany,
    decode_shells,
    holds_more_than,
    refuse_long_strings,
    unreadable,
)
from redqueen.core.settings import Factor, Name, Strict, describe_error
from redqueen.live.errors import Invalid

MOST_FOLLOWERS = 100_000
MOST_FOLLOWS = 50_000
_BYTES_AT_ONCE = 100_000
_FOLLOWS_HELD = 1_000_000  # parsed, at up to 100 bytes each. Later ones are parsed again when used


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


class Checked(NamedTuple):
    followers: Iterator[Follower]
    profiles: list[str | None]  # of each


async def parse_followers(body: bytes) -> Checked:
    """Count first, then validate a little at a time, so that no body makes timers late."""
    refuse_long_strings(body)
    try:
        shells = decode_shells(_SHELLS, body, MOST_FOLLOWERS, lines=False)[0].followers
    except TooMany:
        raise Invalid(f"followers: at most {MOST_FOLLOWERS:,} in one request") from None
    except (msgspec.MsgspecError, RecursionError, UnicodeError) as error:
        if holds_more_than(MOST_VALUES, body):
            raise unreadable(error) from None
        few = parse_model(body, Followers).followers  # which words the error better
        return Checked(iter(few), [follower.profile for follower in few])
    for position, shell in enumerate(shells):
        if len(shell.follows) > MOST_FOLLOWS and holds_more_than(MOST_FOLLOWS, shell.follows):
            raise Invalid(f"followers[{position}].follows: at most {MOST_FOLLOWS:,} ids")
    held: list[Follower | bytes] = []
    profiles, work, follows = [], 0, 0
    for position, shell in enumerate(shells):
        text, place = msgspec.json.encode(shell), f"followers[{position}]"
        if holds_more_than(2 * MOST_FOLLOWS, text):
            raise Invalid(f"{place}: only `follows` may be a list")
        try:
            follower = Follower.model_validate_json(text)
        except ValidationError as error:
            raise Invalid(describe_error(error, place)) from None
        follows += len(follower.follows or ())
        held.append(follower if follows <= _FOLLOWS_HELD else text)
        profiles.append(follower.profile)
        work += len(text) + 50
        if work > _BYTES_AT_ONCE:
            work = 0
            await asyncio.sleep(0)
    parsed = (Follower.model_validate_json(f) if isinstance(f, bytes) else f for f in held)
    return Checked(parsed, profiles)
