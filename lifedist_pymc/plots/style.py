"""What all plots share: colours, axes and labels."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lifedist_pymc.data import LifetimeData

# Okabe and Ito's colour-blind-safe palette.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
BLUE, RED, GREY, INK = PALETTE[0], PALETTE[1], "#BBBBBB", "#222222"
# A regression with more parameters than this shows only so many, unless they are named.
MOST_PANELS = 12
# In characters.
_LEGEND_WIDTH = 100


def styles() -> Iterator[dict[str, Any]]:
    """Line styles that also differ in black and white."""
    dashes = itertools.cycle(["-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1))])
    return (
        {"color": c, "linestyle": d} for c, d in zip(itertools.cycle(PALETTE), dashes, strict=False)
    )


def plain(text: object) -> str:
    """A user's text, kept from being read as mathematics or as a hidden legend entry."""
    escaped = str(text).replace("$", r"\$")
    return f"\u200b{escaped}" if escaped.startswith("_") else escaped


def panel(ax: Axes | None) -> Axes:
    return ax if ax is not None else panels(1, 1, (5.2, 3.6))[1][0, 0]


def panel_for_many(ax: Axes | None) -> Axes:
    """With room for `legend_below`."""
    return ax if ax is not None else panels(1, 1, (6.4, 4.6))[1][0, 0]


def legend_below(ax: Axes) -> None:
    """Among many curves, a legend has no free corner."""
    columns = _LEGEND_WIDTH // (max(map(len, ax.get_legend_handles_labels()[1])) + 8)
    # In font sizes, the pad clears the ticks and the label whatever the panel's height.
    place: dict[str, Any] = {
        "loc": "upper center",
        "bbox_to_anchor": (0.5, 0),
        "borderaxespad": 4.5,
    }
    ax.legend(frameon=False, fontsize="small", ncols=min(max(columns, 1), 4), **place)


def panels(rows: int, columns: int, size: tuple[float, float] = (3.6, 2.8)) -> tuple[Figure, Any]:
    figure, axes = plt.subplots(
        rows,
        columns,
        figsize=(size[0] * columns, size[1] * rows),
        layout="constrained",
        squeeze=False,
    )
    for ax in axes.flat:
        ax.spines[["top", "right"]].set_visible(False)
    return figure, axes


def row_of_panels(count: int, ax: Axes | None) -> tuple[Any, list[Axes]]:
    """What to return, and `count` axes, three to a row."""
    if count == 1:
        return (ax := panel(ax)), [ax]
    if ax is not None:
        raise ValueError("ax holds one panel. Name one parameter, or leave ax out.")
    columns = min(count, 3) if count != 4 else 2
    figure, axes = panels(-(-count // columns), columns)
    for spare in axes.flat[count:]:
        spare.remove()
    for narrow in axes.flat[:count]:
        # Ticks of six digits would run into each other.
        narrow.ticklabel_format(axis="x", scilimits=(-5, 5))
    return figure, list(axes.flat[:count])


def in_unit(text: str, data: LifetimeData, per: bool = False) -> str:
    unit = f"1/{data.unit}" if per else data.unit
    return plain(f"{text} ({unit})" if data.unit else text)


def time_label(data: LifetimeData) -> str:
    return in_unit(data.label or "time", data)


def remark(ax: Axes, text: str) -> None:
    """Add a line above the panel."""
    lines = [ax.get_title("left"), plain(text)]
    ax.set_title("\n".join(dict.fromkeys(filter(None, lines))), loc="left", fontsize="small")


def value_text(value: object) -> str:
    """A covariate's value."""
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def say_which(result: Any, shown: int, total: int, which: str = "the first") -> None:
    """Head a figure that leaves parameters out."""
    if shown < total:
        text = f"{which} {shown} of {total} parameters: give a list of names for others"
        result.figure.suptitle(text, fontsize="medium")


def finish(ax: Axes, xlabel: str, ylabel: str, *fits: Any, legend: bool = True) -> Axes:
    ax.set(xlabel=xlabel, ylabel=ylabel)
    if legend and ax.get_legend_handles_labels()[0]:
        ax.legend(frameon=False, fontsize="small")
    mark_if_not_ok(ax, *fits)
    return ax


def mark_if_not_ok(ax: Axes, *fits: Any) -> None:
    if doubtful := [fit.family.name for fit in fits if not fit.ok]:
        which = plain(", ".join(doubtful)) + " " if len(fits) > 1 else ""
        # A line of its own keeps it clear of any remark.
        above = "\n" * len(ax.get_title("left").splitlines())
        text = f"{which}not ok: see fit.notes{above}"
        ax.set_title(text, loc="right", color=RED, fontsize="small" if above else "x-small")


def time_grid(data: LifetimeData, upper: float = np.inf, size: int = 150) -> np.ndarray:
    """Times across the data, closer together near 0."""
    end = min(1.05 * np.where(data.event, data.upper, data.lower).max(), upper * (1 - 1e-6))
    return end * np.linspace(0, 1, size + 1)[1:] ** 1.3
