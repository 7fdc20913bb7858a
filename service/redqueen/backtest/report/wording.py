"""Figures as people read them."""


def number(value: float) -> str:
    """About three significant digits, and no exponent."""
    if value == 0:
        return "0"
    return (
        f"{value:,.{0 if value >= 99.95 else 1 if value >= 9.995 else 2 if value >= 0.1 else 3}f}"
    )


def short(value: float) -> str:
    """As `number`, without trailing zeros."""
    text = number(value) if value >= 0.1 or not value else f"{value:.2g}"
    return text.rstrip("0").rstrip(".") if "." in text and "e" not in text else text


def counted(count: float, one: str, many: str = "") -> str:
    return f"{short(count)} {one if short(count) == '1' else many or one + 's'}"


def duration(seconds: float) -> str:
    for unit, size, least in (("day", 86400, 2), ("hour", 3600, 1), ("minute", 60, 1)):
        if seconds >= least * size:
            return counted(round(seconds / size, 1), unit)
    return counted(seconds, "second")


def percent(share: float | None) -> str:
    return "-" if share is None else f"{share:.1%}"


def listed(parts: list[str], last: str = "and") -> str:
    return f" {last} ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))
