"""The files that say how much each follower counts, and when."""

import json
import math
import re
from pathlib import Path
from typing import Any

from redqueen.backtest.errors import InputError, shown
from redqueen.backtest.files.columns import Column, names
from redqueen.backtest.files.formats import read_table
from redqueen.backtest.files.ids import take_ids
from redqueen.backtest.files.readers import FilePath, log_notes
from redqueen.backtest.files.text import decode
from redqueen.backtest.files.unpack import read_bytes
from redqueen.core.settings import MOST_SIGNIFICANCE

_FOLLOWER = Column(names("follower followerid id user userid"))
_SIGNIFICANCE = Column(("significance", "weight"), required=False)
_PROFILE = Column(("profile",), required=False)


def read_significance(path: FilePath) -> tuple[dict[str, float], dict[str, str]]:
    """Read a table of `follower` with `significance`, `profile` or both, into two mappings."""
    table = read_table(Path(path), (_FOLLOWER, _SIGNIFICANCE, _PROFILE))
    followers = take_ids(table, _FOLLOWER)
    texts, profiles = table.take(_SIGNIFICANCE).cells, table.take(_PROFILE).cells
    log_notes(table.notes)
    given: dict[str, tuple[float, str]] = {}
    has_commas = any("," in text for text in texts)
    for row, (follower, text, profile) in enumerate(zip(followers, texts, profiles, strict=True)):
        if not text and not profile:
            continue
        try:
            value = float(text.replace(",", ".") or 1)
        except ValueError:
            value = math.nan
        may_be_thousands = has_commas and re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", text)
        if not 0 <= value <= MOST_SIGNIFICANCE or may_be_thousands:
            cause = f"the significance {shown(text)} is not a plain number from 0 to 1e12"
            raise InputError(f"{table.where(row)}: {cause}")
        values = (value, profile)
        if given.setdefault(follower, values) != values:
            raise InputError(f"{table.where(row)}: {shown(follower)} has other values above")
    if not given:
        raise InputError(f"{path}: no row has a significance or a profile column")
    return (
        {follower: value for follower, (value, _) in given.items()},
        {follower: profile for follower, (_, profile) in given.items() if profile},
    )


def read_profiles(path: FilePath, timezone: str = "UTC") -> dict[str, Any]:
    """Read the `profiles` setting from JSON, bare or inside a broadcaster's settings or state.

    A profile without a time zone is in that of the settings around it, or else in `timezone`.
    """
    path = Path(path)
    try:
        found = json.loads(decode(path, read_bytes(path)).text)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not valid JSON ({error.msg})") from error
    except RecursionError as error:
        raise InputError(f"{path}: not valid JSON (nested too deeply)") from error
    for wrapper in ("settings", "profiles"):
        inner = found.get(wrapper) if isinstance(found, dict) else None
        if isinstance(inner, dict) and not isinstance(inner.get("values"), list):
            found, timezone = inner, found.get("timezone") or timezone
    if not isinstance(found, dict) or not found:
        raise InputError(f'{path}: expected {{"name": {{"timezone": "UTC", "values": [...]}}}}')
    for profile in found.values():
        if isinstance(profile, dict) and profile.get("timezone") is None:
            profile["timezone"] = timezone
    return found
