"""When followers are online, estimated from when they post."""

from typing import Literal

import numpy as np

from redqueen.backtest.arrays import Floats, Ints
from redqueen.backtest.errors import InputError
from redqueen.backtest.feed import Significance, followers_of
from redqueen.backtest.hours import week_hours
from redqueen.backtest.posts import Follows, Posts
from redqueen.core.zones import check_zone

Period = Literal["hour", "weekday", "hour-of-week"]

_SLOTS: dict[Period, int] = {"hour": 24, "weekday": 7, "hour-of-week": 168}
_PRIOR_POSTS = 5.0  # a follower with this many posts is trusted as much as the crowd
_ROUNDS = 50
EVERYONE = "everyone"


def estimate_profiles(
    posts: Posts,
    follows: Follows,
    broadcaster: str,
    *,
    by: Period = "hour",
    most: int | None = 8,
    timezone: str = "UTC",
) -> Significance:
    """Estimate when each follower is online, and group like followers into `most` profiles.

    A profile is the share of its followers' posts in each slot, scaled to a mean of 1. Followers
    who never post get the profile "everyone", of the whole audience. With `most=None`, each
    follower who posts has a profile of its own.
    """
    if most is not None and most < 1:
        raise InputError(f"there must be at least one profile, not {most}")
    if by not in _SLOTS:
        raise InputError(f"profiles are by hour, weekday or hour-of-week, not {by!r}")
    try:
        zone = check_zone(timezone)
    except ValueError as error:
        raise InputError(str(error)) from error
    audience = followers_of(posts, follows, broadcaster)
    codes = {name: code for code, name in enumerate(posts.names)}
    active = sorted(follower for follower in audience if follower in codes)
    if not active:
        raise InputError("none of the followers has a post from which to estimate their hours")

    rows = np.full(len(codes), -1)
    rows[[codes[follower] for follower in active]] = np.arange(len(active))
    theirs = rows[posts.authors] >= 0
    counts = np.zeros((len(active), _SLOTS[by]))
    np.add.at(counts, (rows[posts.authors[theirs]], _slots(posts.times[theirs], by, zone)), 1)
    # A window of ten days holds some weekdays twice; a slot that it lacks counts as average.
    hourly = np.arange(posts.times[0], posts.times[-1] + 1, 3600.0)
    seen = np.bincount(_slots(hourly, by, zone), minlength=_SLOTS[by])
    rates = counts / np.maximum(seen, 1)
    rates[:, seen == 0] += rates[:, seen > 0].mean(axis=1, keepdims=True)
    shapes = rates / rates.mean(axis=1, keepdims=True)

    # Few posts say little, so each follower is drawn toward the crowd, and the crowd toward
    # flat: an hour in which nobody happened to post would otherwise never get an alert.
    trust = counts.sum(axis=1) / (counts.sum(axis=1) + _PRIOR_POSTS)
    crowd = np.average(shapes, axis=0, weights=trust)
    crowd += (1 - crowd) * _PRIOR_POSTS / (counts.sum() + _PRIOR_POSTS)
    shapes = trust[:, None] * shapes + (1 - trust[:, None]) * crowd

    has_silent = len(active) < len(audience)
    room = len(active) if most is None else most - has_silent
    groups = _group(np.sqrt(shapes), room) if room else np.full(len(active), -1)
    labels, sizes = np.unique(groups[groups >= 0], return_counts=True)
    names = {
        label: f"group-{number}"
        for number, label in enumerate(labels[np.argsort(-sizes, kind="stable")].tolist(), 1)
    }
    values = {name: shapes[groups == label].mean(axis=0) for label, name in names.items()}
    if has_silent:
        values[EVERYONE] = crowd
    grouped = zip(active, groups.tolist(), strict=True)
    return Significance(
        profiles={
            name: {"timezone": zone, "values": shape.round(4).tolist()}
            for name, shape in values.items()
        },
        profile_of=dict.fromkeys(audience, EVERYONE)
        | {follower: names.get(label, EVERYONE) for follower, label in grouped},
    )


def _slots(times: Floats, by: Period, zone: str) -> Ints:
    hours = week_hours(times, zone)
    return hours // 24 if by == "weekday" else hours % _SLOTS[by]


def _group(points: Floats, most: int) -> Ints:
    """k-means with a seeded k-means++ start. The rule weighs by sqrt(s), so points are roots."""
    if len(points) <= most:
        return np.arange(len(points))
    rng = np.random.default_rng(0)
    centres = points[[rng.integers(len(points))]]
    distances = ((points - centres[0]) ** 2).sum(axis=1)
    while len(centres) < most and distances.sum() > 1e-12:
        centres = np.vstack([centres, rng.choice(points, p=distances / distances.sum())])
        distances = np.minimum(distances, ((points - centres[-1]) ** 2).sum(axis=1))
    groups = np.full(len(points), -1)
    for _ in range(_ROUNDS):
        nearest = ((centres**2).sum(axis=1) - 2 * points @ centres.T).argmin(axis=1)
        if (nearest == groups).all():
            break
        groups = nearest
        for label in np.unique(groups):
            centres[label] = points[groups == label].mean(axis=0)
    return groups
