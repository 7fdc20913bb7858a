"""Line and box charts as SVG text. Ink follows the page's colour, so they suit a dark page too."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from html import escape

import numpy as np
from numpy.typing import ArrayLike

from redqueen.core.zones import DAY, FIRST_MONDAY, HOUR, WEEK

Ticks = list[tuple[float, str]]

# Mid tones, legible on white and on black. A policy has one colour everywhere.
_COLOURS = {
    "actual": "#8a8590",
    "even": "#c98a12",
    "slots": "#a8743f",
    "poisson": "#7f97a8",
    "karimi": "#a266cf",
    "redqueen": "#dc3d58",
    "steady": "#4f74e3",
    "oracle": "#1f9d72",
    "quadratic": "#2aa3b0",
    "followers": "#2aa3b0",
}
WIDE, NARROW = 760, 330  # a chart's width on a desktop and on a phone
_LEFT, _RIGHT, _TOP, _BOTTOM = 56, 20, 30, 44
_CHARACTER = 7  # about the width of one, at the charts' font size
_FAINT = 'stroke="currentColor" stroke-opacity=".13"'


def colour(policy: str) -> str:
    return _COLOURS.get(policy.replace(" ", "_").split("_")[0], _COLOURS["actual"])


@dataclass(frozen=True)
class Axis:
    low: float
    high: float
    ticks: Ticks
    title: str = ""
    is_log: bool = False

    def share(self, values: ArrayLike) -> np.ndarray:
        scale: Callable[[ArrayLike], np.ndarray] = np.log if self.is_log else np.asarray
        low, high = scale(self.low), scale(self.high)
        return np.atleast_1d((scale(np.clip(values, self.low, self.high)) - low) / (high - low))


@dataclass(frozen=True)
class Series:
    name: str
    x: ArrayLike
    y: ArrayLike
    is_area: bool = False


def linear_axis(high: float, title: str = "", unit: str = "", most_ticks: int = 6) -> Axis:
    """From 0 to `high`."""
    high = high if high > 0 else 1.0
    power = 10.0 ** math.floor(math.log10(high / most_ticks))
    step = next(power * m for m in (1, 2, 5, 10) if high / (power * m) <= most_ticks)
    values = [step * n for n in range(math.floor(high / step) + 1)]
    return Axis(0.0, high * 1.02, [(value, _label(value) + unit) for value in values], title)


def log_axis(values: ArrayLike, title: str = "", unit: str = "") -> Axis:
    """Around the positive values."""
    positive = [value for value in np.ravel(values).tolist() if value > 0] or [1.0]
    low, high = min(positive) / 1.05, max(positive) * 1.05
    powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    steps = (1,) if high / low > 2000 else (1, 2, 5) if high / low > 6 else (1, 1.5, 2, 3, 4, 5, 7)
    ladder = [step * 10.0**power for power in powers for step in steps]
    shown = [value for value in ladder if low <= value <= high] or positive[:1]
    ticks = [(value, _label(value) + unit) for value in shown]
    return Axis(low, high, ticks, title, is_log=True)


def time_axis(start: float, end: float, most_ticks: int) -> Axis:
    steps = (1, 5, 15, 60, 300, 900, HOUR, 3 * HOUR, 6 * HOUR, 12 * HOUR, DAY, 2 * DAY)
    wanted = (end - start) / most_ticks
    step = next((s for s in steps if s >= wanted), WEEK * math.ceil(wanted / WEEK))
    first = math.ceil((start - FIRST_MONDAY) / step) * step + FIRST_MONDAY
    ticks = []
    for time in range(first, math.floor(end) + 1, step):
        at = datetime.fromtimestamp(time, UTC)
        clock = f"{at:%H:%M:%S}" if step < 60 else f"{at:%H:%M}"
        day = f"{at.day} {at:%b}" + (f" {at.year}" if end - start > 300 * DAY else "")
        ticks.append((float(time), clock if time % DAY else day))
    return Axis(start, end, ticks)


def line_chart(
    title: str,
    series: Sequence[Series],
    x: Axis,
    y: Axis,
    *,
    size: tuple[int, int] = (WIDE, 360),
    shaded: Sequence[tuple[float, float]] = (),
    marks: ArrayLike = (),
) -> str:
    """Lines are named at their ends. `marks` are ticks under the x axis."""
    width, height = size
    names = [line.name for line in series if not line.is_area]
    right = width - _RIGHT - _CHARACTER * max(map(len, names), default=0)
    bottom = height - (_BOTTOM if x.title else _BOTTOM - 16)

    def across(values: ArrayLike) -> list[float]:
        return [round(v, 1) for v in (_LEFT + x.share(values) * (right - _LEFT)).tolist()]

    def down(values: ArrayLike) -> list[float]:
        return [round(v, 1) for v in (bottom - y.share(values) * (bottom - _TOP)).tolist()]

    parts = [_text(0, 14, y.title, "start"), _text((_LEFT + right) / 2, height - 4, x.title)]
    for left, edge in map(across, shaded):
        box = f'x="{left}" y="{_TOP}" width="{edge - left:.1f}" height="{bottom - _TOP}"'
        parts.append(f'<rect {box} fill="currentColor" fill-opacity=".07"/>')
    for value, label in y.ticks:
        level = down(value)[0]
        parts.append(f'<path d="M{_LEFT} {level}H{right}" {_FAINT}/>')
        parts.append(_text(_LEFT - 8, level + 4, label, "end"))
    parts += [_text(across(value)[0], bottom + 21, label) for value, label in x.ticks]
    ends = []
    for line in series:
        ink, points = colour(line.name), list(zip(across(line.x), down(line.y), strict=True))
        path = "M" + "L".join(f"{a} {b}" for a, b in points)
        if line.is_area:
            closed = f"{path}V{bottom}H{points[0][0]}Z"
            parts.append(f'<path d="{closed}" fill="{ink}" fill-opacity=".85"/>')
            continue
        parts.append(f'<path d="{path}" fill="none" stroke="{ink}" stroke-width="2"/>')
        parts += [f'<circle cx="{a}" cy="{b}" r="3" fill="{ink}"/>' for a, b in points]
        if len(points) == 1 and points[0][0] < right - 60:
            parts.append(_text(points[0][0] + 8, points[0][1] + 4, line.name, "start", ink))
        else:
            ends.append((points[-1][1] + 4, line.name))
    if places := sorted(set(across(marks))):
        rug = "".join(f"M{at} {bottom + 2}v5" for at in places)
        parts.append(f'<path d="{rug}" stroke="currentColor" stroke-opacity=".6"/>')
    floor = float(bottom + 4)
    for level, name in sorted(ends, reverse=True):
        floor = min(level, floor)
        parts.append(_text(right + 10, floor, name, "start", colour(name)))
        floor -= 15
    return _svg(title, width, height, parts)


def box_chart(
    title: str, samples: Mapping[str, Sequence[float]], x_title: str, width: int = WIDE
) -> str:
    """Quartiles, with whiskers at 5% and 95%, on a log scale around 1."""
    spreads = {
        name: np.percentile(values, [5, 25, 50, 75, 95])
        for name, values in samples.items()
        if values
    }
    x = log_axis([1.0, *(value for spread in spreads.values() for value in spread)], x_title)
    left, bottom = 20 + _CHARACTER * max(map(len, spreads)), 8 + 30 * len(spreads)
    span = width - left - 56
    parts = [_text(width / 2, bottom + 38, x_title)]
    one = [value for value, _ in x.ticks].index(1)
    every = math.ceil(30 * len(x.ticks) / span)  # so that the labels do not touch
    for value, label in x.ticks[one % every :: every]:
        at = round(left + span * x.share(value)[0], 1)
        line = f"M{at} 4V{bottom}"
        parts.append(_dashed(line) if value == 1 else f'<path d="{line}" {_FAINT}/>')
        parts.append(_text(at, bottom + 18, label))
    for row, (name, spread) in enumerate(spreads.items()):
        low, first, middle, third, high = np.round(left + span * x.share(spread), 1).tolist()
        level, ink = 22 + 30 * row, colour(name)
        parts += [
            _text(left - 12, level + 4, name, "end", ink),
            f'<path d="M{low} {level}H{first}M{third} {level}H{high}" stroke="{ink}"/>',
            f'<path d="M{first} {level - 9}H{third}v18H{first}Z" fill="{ink}" fill-opacity=".3" '
            f'stroke="{ink}"/><path d="M{middle} {level - 9}v18" stroke="{ink}" stroke-width="3"/>',
            _text(width - 12, level + 4, f"{spread[2]:.2f}", "end"),
        ]
    return _svg(title, width, bottom + 44, parts)


def as_file(charts: Sequence[str]) -> str:
    """Charts one above the other, on white, as an image of their own."""
    parts, top = [], 16
    for chart in charts:
        width, height = map(int, chart.split('"')[1].split()[2:])
        place = f'x="16" y="{top}" width="{width}" height="{height}"'
        parts.append(chart.replace("<svg", f"<svg {place}", 1))
        top += height + 16
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 792 {top}" width="792" '
        f'height="{top}" color="#1f1b22"><rect width="100%" height="100%" fill="#fff"/>'
        f"{''.join(parts)}</svg>\n"
    )


def _svg(title: str, width: int, height: int, parts: Sequence[str]) -> str:
    return (
        f'<svg viewBox="0 0 {width} {height}" role="img" aria-label="{escape(title)}" '
        f'font-family="system-ui,sans-serif" font-size="12" stroke-linejoin="round">'
        f"{''.join(parts)}</svg>"
    )


def _text(x: float, y: float, text: str, anchor: str = "middle", ink: str = "") -> str:
    paint = f'fill="{ink}" font-weight="600"' if ink else 'fill="currentColor" fill-opacity=".75"'
    place = f'x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}"'
    return f"<text {place} {paint}>{escape(text)}</text>" if text else ""


def _dashed(path: str) -> str:
    return f'<path d="{path}" stroke="currentColor" stroke-opacity=".6" stroke-dasharray="3 3"/>'


def _label(value: float) -> str:
    return f"{value:,.0f}" if 1000 <= value < 1e6 else f"{value:.3g}"
