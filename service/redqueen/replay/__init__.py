"""The replay and the demo, which are clients of the API. These names are for the commands."""

from redqueen.replay.demo import SECONDS_BETWEEN_POSTS, Demo
from redqueen.replay.plan import Plan, checked_rules, make_plan
from redqueen.replay.player import Outcome, Player

__all__ = [
    "SECONDS_BETWEEN_POSTS",
    "Demo",
    "Outcome",
    "Plan",
    "Player",
    "checked_rules",
    "make_plan",
]
