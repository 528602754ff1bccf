"""A quantity's estimate and pointwise limits along a curve, at a cost that suits a figure."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from scipy.interpolate import PchipInterpolator

from lifedist_pymc.model.layout import ParameterVector
from lifedist_pymc.plots import style
from lifedist_pymc.plots.protocols import AnyFit
from lifedist_pymc.predict.quantity import Quantity, levels_of

# The most and the fewest that `affordable` gives: of the posterior draws behind a band, and of the
# points at which likelihood-ratio limits are found.
_DRAWS, _KNOTS = (4000, 1000), (40, 10)
# Draws behind a median alone, or a band whose every value takes an integral or a root.
_FEW_DRAWS = 500

# Scales on which a band's width changes slowly, each with its inverse. Any other takes the log.
CLOGLOG = (lambda x: np.log(-np.log1p(-x)), lambda v: -np.expm1(-np.exp(v)))
_LOGLOG = (lambda x: np.log(-np.log(x)), lambda v: np.exp(-np.exp(v)))
_SCALES = {"cdf": CLOGLOG, "reliability": _LOGLOG}

# The quantity at each of some points.
type Curve = Callable[[np.ndarray], Quantity]


class Band(NamedTuple):
    """A labelled curve. `limits` has rows for its estimate, lower limit and upper limit at `x`."""

    label: str
    x: np.ndarray
    limits: np.ndarray


def distinct_rows(fit: AnyFit) -> int:
    """How many different rows the design has. For speed, they are told apart by their sums."""
    return np.unique(sum(fit.solution.model.layout.design.as_list())).size


def affordable(fit: AnyFit, most: int, fewest: int) -> int:
    """A number of draws or points. The cost of each grows with the distinct rows of the design."""
    return max(most // distinct_rows(fit), fewest)


def draws_of(fit: AnyFit, count: int = max(_DRAWS)) -> ParameterVector:
    """The ML estimate, or about this many equally weighted points of the posterior."""
    return fit.solution.model.space.theta(fit.uncertainty.draws(count))


def band_label(fit: AnyFit, prob: float, delta: bool = False) -> str:
    method = fit.uncertainty.band_method(delta)
    return f"{100 * prob:g}% band" + (f" ({method})" if method else "")


def centre(fit: AnyFit, asked: Quantity) -> np.ndarray:
    """The ML estimate or posterior median of each row."""
    return fit.uncertainty.centre(asked, _FEW_DRAWS)


def limits(fit: AnyFit, asked: Quantity, prob: float, delta: bool = False) -> np.ndarray:
    """Rows for the `centre` and the interval's ends. `delta` gives an ML fit the delta method's."""
    draws = _FEW_DRAWS if asked.slow else affordable(fit, *_DRAWS)
    return fit.uncertainty.band(asked, levels_of(prob, "both"), draws, delta).T


@np.errstate(all="ignore")
def along(
    fit: AnyFit, curve: Curve, grid: np.ndarray, prob: float, crowded: bool = True
) -> np.ndarray:
    """`limits` on a fine grid. An ML fit's are found at some of its points, and interpolated.

    Those knots are `crowded` towards the start, where a curve in time changes fastest.
    """
    asked = curve(grid)
    if not fit.uncertainty.has_costly_limits:
        return limits(fit, asked, prob)
    steps = np.arange(len(grid))
    count = min(_KNOTS) if asked.slow else affordable(fit, *_KNOTS)
    shares = np.linspace(0, 1, count) ** (2 if crowded else 1)
    knots = np.unique(np.round(steps[-1] * shares).astype(int))
    position = np.log1p(steps) if crowded else steps
    forward, back = _SCALES.get(asked.name, (np.log, np.exp))
    middle, ends = centre(fit, asked), []
    for side in limits(fit, curve(grid[knots]), prob)[1:]:
        distance = forward(side) - forward(middle[knots])
        # Beside a knot where that is not finite, the limits themselves are joined.
        end, known = np.interp(position, position[knots], forward(side)), np.isfinite(distance)
        if known.sum() > 1:
            smooth = PchipInterpolator(position[knots[known]], distance[known])(position)
            end = np.where(np.interp(steps, knots, known) == 1, forward(middle) + smooth, end)
        ends.append(np.where(np.isfinite(end), back(end), np.interp(steps, knots, side)))
    return np.array([middle, np.fmin(ends[0], middle), np.fmax(ends[1], middle)])


def draw(ax: Axes, bands: Sequence[Band], label: str) -> None:
    """Draw each curve over its shaded band, in the order of `style.styles`."""
    values, ceiling = np.hstack([band.limits for band in bands]), np.inf
    if np.isinf(values[2]).any():
        # An infinite upper end would leave the band blank, so it runs off the top instead.
        ceiling = 4 * values[np.isfinite(values)].max()
        ax.set_ylim(0, ceiling / 2)
        style.remark(ax, "the band has no upper end")
    alpha, own_label = (0.15, None) if bands[1:] else (0.25, label)
    for (name, x, (middle, lower, upper)), line in zip(bands, style.styles(), strict=False):
        style.shade(ax, x, lower, np.minimum(upper, ceiling), line["color"], alpha, own_label)
        ax.plot(x, middle, label=style.plain(name), **line)
    if bands[1:]:
        style.shade(ax, [], [], [], style.GREY, 0.5, label)
