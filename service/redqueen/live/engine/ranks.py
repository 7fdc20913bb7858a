"""A broadcaster's sums of ranks: how stories, own posts and edits of its audience change them."""

from collections.abc import Mapping

import numpy as np

from redqueen.core.zones import start_of_day
from redqueen.live.engine.broadcaster import Broadcaster
from redqueen.live.errors import Invalid
from redqueen.store.graph import GraphEdit, NewFollower
from redqueen.store.records import Group, State
from redqueen.store.tables import INSIGNIFICANT, Rows


def add_ranks(state: State, ranks: list[float], pressure: list[float]) -> dict[str, float]:
    """Both are by group. Returns the pressure by profile."""
    gain = {}
    for index, (more_ranks, more_pressure) in enumerate(zip(ranks, pressure, strict=True)):
        if more_ranks or more_pressure:
            group = state.groups.setdefault(index, Group(""))
            group.ranks += int(more_ranks)
            if index != INSIGNIFICANT:
                gain[group.profile] = more_pressure
    return gain


def clear_ranks(broadcaster: Broadcaster, position: int) -> None:
    """No story before that position of the log counts any more."""
    broadcaster.counts.clear()
    broadcaster.state.counted_from = position
    for group in broadcaster.state.groups.values():
        group.ranks = 0


def note_posts(broadcaster: Broadcaster, times: Rows) -> None:
    state, today = broadcaster.state, start_of_day(broadcaster.settings.timezone, broadcaster.now)
    broadcaster.history.note_posts(times)
    if posts := int(np.count_nonzero(times >= today)):
        state.posts_that_day = posts + (state.posts_that_day if state.posts_day >= today else 0)
        state.posts_day = today


async def edit_followers(
    broadcaster: Broadcaster, changes: Mapping[str, NewFollower | None]
) -> None:
    """Add, replace or (with None) remove followers."""
    for name, new in changes.items():
        if new and new.profile and new.profile not in broadcaster.settings.profiles:
            raise Invalid(f"profile: follower {name!r} has the unknown profile {new.profile!r}")
    state = broadcaster.state
    edit = GraphEdit(broadcaster.transaction, state, await broadcaster.weights())
    if not len(edges := await edit.apply(changes)):
        return
    stories = await broadcaster.counts.at(edges["slot"])
    ranks, pressure_gain, mass_gain = (
        np.bincount(edges["group"], values, max(state.groups) + 1).tolist()
        for values in (stories * edges["followers"], stories * edges["weight"], edges["weight"])
    )
    gain = add_ranks(state, ranks, pressure_gain)
    pressure, mass = {}, {}
    for index, group in list(state.groups.items()):
        if index == INSIGNIFICANT:
            continue
        if not group.followers:
            del state.groups[index]
            continue
        name = group.profile
        mass[name] = max(state.clock.mass.get(name, 0) + mass_gain[index], 0.0)
        if group.ranks:  # the exact count decides, so rounding leaves no pressure behind
            pressure[name] = max(state.clock.pressure.get(name, 0) + gain.get(name, 0), 0.0)
    broadcaster.scheduler.audience_changed(broadcaster.now, pressure, mass)
    broadcaster.history.note_rank(broadcaster.now)
