"""The price and the speed at which to replay a feed."""

from dataclasses import dataclass, replace
from typing import Any

from pydantic import ValidationError

from redqueen.backtest import Feed, InputError, Limits, rule_posts, tune_q
from redqueen.core.rules import Rules
from redqueen.core.settings import Settings, describe_error

# In real seconds, unless a speed is given.
_SECONDS_A_POST, _SHORTEST_RUN, _LONGEST_RUN = 1.25, 10, 140


@dataclass(frozen=True)
class Plan:
    feed: Feed
    rules: Rules
    speed: float
    expected_posts: float


def checked_rules(settings: dict[str, Any]) -> Rules:
    try:
        return Settings.model_validate(settings).rules()
    except ValidationError as error:
        raise InputError(describe_error(error)) from error


def make_plan(feed: Feed, settings: dict[str, Any], speed: float | None, seed: int) -> Plan:
    """With neither a budget nor a price, q is tuned to the account's real number of posts."""
    name, span = feed.broadcaster, feed.end - feed.start
    if not len(feed.times):
        raise InputError(f"no story reaches a follower of {name!r}, so there is nothing to replay")
    policy = settings.get("policy", "redqueen")
    limits = Limits(**{key: settings[key] for key in vars(Limits()) if key in settings})
    if "posts_per_day" in settings:
        expected = settings["posts_per_day"] * feed.days
    elif "q" in settings:
        expected = len(rule_posts(feed, policy, q=settings["q"], limits=limits, seed=seed))
    elif expected := len(feed.own_posts):
        settings = settings | {"q": tune_q(feed, expected, policy, limits=limits, seed=seed)}
    else:
        raise InputError(f"{name!r} has no posts to match: give --posts-per-day or --q")
    rules = replace(checked_rules(settings), profiles=feed.profiles)
    seconds = min(max(expected * _SECONDS_A_POST, _SHORTEST_RUN), _LONGEST_RUN)
    return Plan(feed, rules, speed or max(span / seconds, 1), expected)
