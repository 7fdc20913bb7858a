"""Times as the API reads and writes them."""

import math
import re
from datetime import UTC, datetime, timedelta

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)
_NUMBER = re.compile(r"[0-9]{1,20}(\.[0-9]{1,20})?")
_LATEST = 253402214400 * 10**6  # the last day of the year 9999


def unix_micros(number: float) -> int:
    """Read Unix seconds, milliseconds or microseconds, told apart by size."""
    if number < 0 or (isinstance(number, float) and not math.isfinite(number)):
        raise ValueError("a Unix time must be a finite number, not negative")
    if number > _LATEST:
        raise ValueError("too large for Unix seconds, milliseconds or microseconds")
    return round(number * (10**6 if number < 1e11 else 10**3 if number < 1e14 else 1))


def parse_micros(value: object) -> int:
    """Read RFC 3339 text or a Unix time as microseconds since the epoch."""
    if isinstance(value, str):
        if _NUMBER.fullmatch(value):
            return unix_micros(float(value) if "." in value else int(value))
        # A leap second is valid RFC 3339, and reads as the second before it.
        text = f"{value[:17]}59{value[19:]}" if value[16:19] == ":60" else value
        try:
            moment = datetime.fromisoformat(text.upper())
        except ValueError:
            raise ValueError(
                f"{value[:40]!r} is not an RFC 3339 time such as 2026-01-01T12:00:00Z"
            ) from None
        if moment.tzinfo is None:
            raise ValueError(f"{value[:40]!r} has no UTC offset; add Z or one such as +01:00")
        # Anything before 1970 is simply long ago.
        return min(max((moment - _EPOCH) // _MICROSECOND, 0), _LATEST)
    if isinstance(value, int | float) and not isinstance(value, bool):
        return unix_micros(value)
    raise ValueError("a time is RFC 3339 text, or Unix seconds, milliseconds or microseconds")


def format_time(seconds: float) -> str:
    moment = _EPOCH + timedelta(microseconds=round(seconds * 1e6))
    return moment.isoformat(timespec="microseconds").replace("+00:00", "Z")
