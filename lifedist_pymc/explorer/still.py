"""The picture as a PNG, for places that cannot run a widget."""

from __future__ import annotations

import io
import textwrap
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from lifedist_pymc.explorer.chart import INK, Panel
from lifedist_pymc.explorer.picture import Picture, Table
from lifedist_pymc.plots import style

# In inches.
_WIDTH, _PANEL_HEIGHT, _LINE_HEIGHT = 10.0, 2.0, 0.17
_COLUMNS, _FONT_SIZE, _CHARACTERS, _DPI = 4, 8.5, 135, 100


def as_png(picture: Picture, title: str) -> bytes:
    lines = [(style.INK, line) for line in textwrap.wrap(picture.key, _CHARACTERS)]
    for table in filter(None, [picture.followed, picture.summary]):
        lines += [(style.INK, ""), *_aligned(table)]
    for note in picture.notes:
        lines += [(style.INK, line) for line in textwrap.wrap(f"Note: {note}", _CHARACTERS)]
    unknowns = picture.unknowns
    rows = [unknowns[i : i + _COLUMNS] for i in range(0, len(unknowns), _COLUMNS)]
    rows.append(picture.answers)
    heights = [_PANEL_HEIGHT] * len(rows) + [_LINE_HEIGHT * (len(lines) + 1)]
    # Not through pyplot, which would show the figure a second time.
    figure = Figure((_WIDTH, sum(heights)), layout="constrained")
    figure.suptitle(style.plain(title), x=0.01, ha="left", fontsize="medium", weight="bold")
    grid: Any = figure.add_gridspec(len(heights), height_ratios=heights)
    *parts, below = map(figure.add_subfigure, grid)
    for part, row in zip(parts, rows, strict=True):
        for ax, panel in zip(part.subplots(1, len(row), squeeze=False)[0], row, strict=True):
            _draw(ax, panel)
    look: dict[str, Any] = {"size": _FONT_SIZE, "family": "monospace"}
    for i, (colour, text) in enumerate(lines, start=1):
        below.text(0.01, 1 - i / (len(lines) + 1), style.plain(text), color=colour, **look)
    figure.savefig(buffer := io.BytesIO(), format="png", dpi=_DPI)
    return buffer.getvalue()


def _aligned(table: Table) -> list[tuple[str, str]]:
    rows = [(style.INK, list(table.heads)), *table.rows]
    widths = np.max([[len(cell) for cell in cells] for _, cells in rows], axis=0)
    return [(colour, "   ".join(map(str.ljust, cells, widths))) for colour, cells in rows]


def _draw(ax: Any, panel: Panel) -> None:
    for line in panel.lines:
        x = line.x.clip(*panel.span)
        look = {"color": style.INK if line.colour == INK else line.colour, "alpha": line.opacity}
        if line.filled:
            ax.fill(x, line.y, lw=0, **look)
        else:
            ax.plot(x, line.y, "--" if line.dashed else "-", lw=0.8 * line.width, **look)
    for axis, ticks in ((ax.xaxis, panel.ticks()), (ax.yaxis, panel.y_ticks)):
        axis.set_ticks([at for at, _ in ticks], [text for _, text in ticks], size=_FONT_SIZE)
    ax.set(xlim=panel.span, ylim=(0, 1.02 * panel.top))
    ax.set_xlabel(style.plain(panel.label), size=_FONT_SIZE)
    ax.set_title(panel.remark, size=_FONT_SIZE)
    ax.spines[["top", "right"]].set_visible(False)
