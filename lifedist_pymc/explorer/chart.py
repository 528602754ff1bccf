"""A small chart as plain values, and as SVG, since Matplotlib would take longer than a refit."""

from __future__ import annotations

from html import escape
from typing import NamedTuple

import numpy as np

INK = "currentColor"
WIDTH, HEIGHT = 250, 170
_LEFT, _RIGHT, _TOP, _BOTTOM = 30, 20, 16, 36
_MOST_TICKS = 5
# A parameter stops at about this size, though its posterior goes on.
_TINY = 1e-299
# In characters.
_LABEL_ROOM = 42


class Line(NamedTuple):
    x: np.ndarray
    y: np.ndarray
    colour: str
    width: float = 1.8
    dashed: bool = False
    opacity: float = 1.0
    filled: bool = False


class Panel(NamedTuple):
    """Later lines lie on top. If it is `logged`, x is in decades."""

    lines: list[Line]
    label: str
    span: tuple[float, float]
    top: float
    logged: bool = False
    y_ticks: tuple[tuple[float, str], ...] = ()
    remark: str = ""
    wide: bool = False

    def ticks(self) -> list[tuple[float, str]]:
        low, high = self.span
        if not self.logged:
            return [(x, f"{x:.6g}") for x in _round_numbers(low, high)]
        if high - low < 1:
            return [(np.log10(x), f"{x:.6g}") for x in _round_numbers(10**low, 10**high)]
        if high - low < 2:
            places = np.arange(np.floor(low), high)[:, None] + np.log10([1, 3])
            return [(x, short(10**x)) for x in places.ravel() if low <= x <= high]
        return [(x, short(10**x)) for x in _round_numbers(low, high, 1.0)]


def _round_numbers(low: float, high: float, least: float = 0.0) -> list[float]:
    rough = max((high - low) / _MOST_TICKS, least)
    steps = 10 ** np.floor(np.log10(rough)) * np.array([1, 2, 5, 10])
    step = steps[np.searchsorted(steps, rough * (1 - 1e-9))]
    return (step * np.arange(np.ceil(low / step), np.floor(high / step) + 1) + 0.0).tolist()


def short(value: float) -> str:
    if 0 < value < _TINY:
        return f"<{_TINY:g}"
    return f"{float(f'{value:.3g}'):g}"


def verbatim(html: str, style: str = "") -> str:
    """The classes stop JupyterLab from reading a user's $...$ as mathematics."""
    return f'<div class="tex2jax_ignore mathjax_ignore" style="{style}">{html}</div>'


def as_svg(panel: Panel) -> str:
    (low, high), width = panel.span, WIDTH * (2 if panel.wide else 1)
    base = HEIGHT - _BOTTOM
    room = width - _LEFT - _RIGHT

    def across(x: np.ndarray) -> np.ndarray:
        return _LEFT + ((x - low) / (high - low)).clip(0, 1) * room

    def up(y: np.ndarray) -> np.ndarray:
        return base - np.nan_to_num(y / panel.top).clip(0, 2) * (base - _TOP)

    parts = []
    for line in panel.lines:
        points = np.column_stack([across(line.x), up(line.y)]).ravel().tolist()
        look = (
            f'fill="{line.colour}"'
            if line.filled
            else f'fill="none" stroke="{line.colour}" stroke-width="{line.width}"'
        )
        look += ' stroke-dasharray="5 4"' if line.dashed else ""
        path = "%.1f,%.1f " * len(line.x) % tuple(points)
        parts.append(f'<polyline points="{path}" {look} opacity="{line.opacity}"/>')
    # The inner picture cuts off whatever rises above the panel.
    view = f"0 {_TOP - 2} {width} {HEIGHT}"
    curves = f'<svg y="{_TOP - 2}" width="{width}" height="{HEIGHT}" viewBox="{view}">'
    ticks = [(float(across(np.array(x))), text) for x, text in panel.ticks()]
    marks = "".join(f"M{x:.0f} {base}v3" for x, _ in ticks)
    texts = [(x, base + 14.0, text) for x, text in ticks]
    texts += [(_LEFT - 15, float(up(np.array(y))) + 4, text) for y, text in panel.y_ticks]
    middle, most = _LEFT + room / 2, _LABEL_ROOM * width // WIDTH
    label = panel.label if len(panel.label) <= most else panel.label[: most - 1] + "…"
    texts += [(middle, HEIGHT - 6, label), (middle, 10, panel.remark)]
    return (
        f'<svg width="{width}" height="{HEIGHT}" font-size="11" text-anchor="middle" fill="{INK}" '
        f'role="img"><title>{escape(panel.label)}</title>{curves}{"".join(parts)}</svg>'
        f'<path d="M{_LEFT} {_TOP}V{base}h{room}{marks}" fill="none" stroke="{INK}" '
        'stroke-width="0.7"/>'
        + "".join(f'<text x="{x:.0f}" y="{y:.0f}">{escape(t)}</text>' for x, y, t in texts if t)
        + "</svg>"
    )
