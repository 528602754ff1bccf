"""The reliability that the priors alone imply."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from lifedist_pymc.data.lifetimes import LifetimeData
from lifedist_pymc.data.spans import as_numbers
from lifedist_pymc.plots import style

_TIMES = 120
# The axis goes no further than this factor from the middle. The legend has any end beyond it.
_REACH = 1000.0
# The lives that are drawn, by the share still working.
_LEVELS = {"B10": 0.9, "median": 0.5}


def prior_band(
    prior: Any, data: LifetimeData, newdata: Any, ax: Axes | None, prob: float, at: Any
) -> Axes:
    """Priors span orders of magnitude, so time is on a log axis."""
    lives = prior.summary(prob, newdata=newdata)
    if at is None:
        ends = np.append(lives.loc[list(_LEVELS)].to_numpy(), lives["estimate"])
        ends = ends[(ends > 0) & (ends < np.inf)]
        middle = np.median(ends)
        first, last = np.clip([ends.min() / 2, ends.max() * 2], middle / _REACH, middle * _REACH)
        at = np.geomspace(first, last, _TIMES)
    x, ax = as_numbers(at, data.unit), style.panel(ax)
    band = prior.predict("reliability", x, prob, newdata=newdata, average=newdata is not None)
    label = f"{100 * prob:g}% band"
    ax.fill_between(x, band["lower"], band["upper"], color=style.GREY, alpha=0.5, lw=0, label=label)
    ax.plot(x, band["estimate"], color=style.INK, label="prior median")
    for (name, level), colour in zip(_LEVELS.items(), style.PALETTE, strict=False):
        middle, lower, upper = lives.loc[name]
        label = "{} {:,g} [{:,g}, {:,g}]".format(
            name, *(float(f"{v:.3g}") for v in lives.loc[name])
        )
        ax.plot(
            np.clip([lower, middle, upper], x.min(), x.max()),
            [level] * 3,
            "o-",
            color=colour,
            markevery=[1],
            label=label,
        )
    ax.set(xscale="log", ylim=(-0.02, 1.02))
    ax.legend(frameon=False, fontsize="small", ncols=2, loc="lower left", bbox_to_anchor=(0, 1))
    return style.finish(ax, style.time_label(data), "reliability under the priors", legend=False)
