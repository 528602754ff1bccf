"""The shape of a likelihood: profiles of one unknown, and contours of two."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from scipy import special
from scipy.interpolate import CubicSpline, RectBivariateSpline

from lifedist_pymc.arguments import one_of
from lifedist_pymc.inference.ml import wald
from lifedist_pymc.inference.ml.edges import FALL_AT_95
from lifedist_pymc.inference.ml.limits import RatioLimits
from lifedist_pymc.inference.ml.profile import profile_loglik
from lifedist_pymc.inference.solution import Maximised
from lifedist_pymc.plots import style
from lifedist_pymc.plots.protocols import LikelihoodFit

_LEVELS = (0.999, 0.99, 0.95, 0.8, 0.5)
# A profile is drawn down to the first of these below the top, and a surface to the second.
_PROFILE_DROP, _SURFACE_DROP = 4.0, 7.5
# Points along an axis: the fewest and the most at which the likelihood is found, and those drawn.
_FEWEST, _MOST, _DRAWN = 9, 70, 500
# Points times rows times squared unknowns: about a second's work.
_WORK = 1e7
# A mesh is sheared if that leaves it less than this share of its height.
_NARROWER = 0.5
# Towards an edge the likelihood is level, and this many units of a coordinate show that.
_TOWARDS_AN_EDGE = 6.0
# A surface is trimmed to within the first of these below the top. Beyond the second it is cut off,
# as it would make the spline ring.
_NEAR_THE_TOP, _DEEPEST = 20.0, 500.0


def _solution(fit: LikelihoodFit) -> Maximised:
    if not isinstance(fit, LikelihoodFit):
        raise TypeError("This plot needs the result of mle.")
    return fit.solution


def _grid_size(solution: Maximised, axes: int) -> int:
    """The points along each axis that can be afforded. A large sample needs few."""
    cost = solution.target.likelihood.rows * len(solution.model.space) ** 2
    return int(np.clip((_WORK / cost) ** (1 / axes), _FEWEST, _MOST))


@np.errstate(all="ignore")
def _ranges(solution: Maximised, directions: np.ndarray, drop: float) -> np.ndarray:
    """The ends within `drop` of the top, of linear combinations of the reported coordinates."""
    space, best = solution.model.space, solution.best

    def combined(u: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return np.matvec(np.nan_to_num(space.reported(u)), directions[rows])

    z = np.sqrt(2 * drop) * np.array([-1.0, 1.0])
    ends = RatioLimits(solution.target, best)(combined, np.arange(len(directions)), z, False).values
    middle = space.reported(best.point if best.is_ordinary else space.centre)
    anchor = np.clip(directions @ middle, *ends.T)[:, None]
    return np.where(np.isinf(ends), anchor + np.sign(ends) * _TOWARDS_AN_EDGE, ends)


def _grid(ends: np.ndarray, size: int) -> np.ndarray:
    """Evenly spaced points in place of a last axis of two ends."""
    return np.linspace(ends[..., 0], ends[..., 1], size, axis=-1)


def _scale(values: np.ndarray) -> str:
    return "log" if values.min() > 0 and values.max() > 20 * values.min() else "linear"


def _curve(solution: Maximised, i: int, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The i-th unknown's values between these coordinates, and its profile log-likelihood."""
    space, knots = solution.model.space, _grid(ends, _grid_size(solution, 1))
    axis, best = space.reported_axes[i], solution.best
    heights = profile_loglik(solution.target, best, [space.names[i]], axis.value(knots)[:, None])
    # On the way to an edge, another parameter may leave the range of floats first.
    kept = heights >= min(best.loglik - 2 * _PROFILE_DROP, np.median(heights))
    drawn = _grid(knots[kept][[0, -1]], _DRAWN)
    return axis.value(drawn), CubicSpline(knots[kept], heights[kept].clip(best.loglik - _DEEPEST))(
        drawn
    )


def profile(
    fit: LikelihoodFit, parameter: str | Sequence[str] | None = None, *, ax: Axes | None = None
) -> Figure | Axes:
    """Each parameter's profile log-likelihood, with the cut for a 95% interval.

    Parameters
    ----------
    fit : MLFit
        The result of `mle`.
    parameter : str or list of str, optional
        The parameters or coefficients to show. By default, the first few.
    ax : Axes, optional
        Where to draw a single parameter.

    Returns
    -------
    Figure or Axes
        The figure, or the axes if there is one panel.
    """
    solution = _solution(fit)
    space = solution.model.space
    names = style.chosen(parameter, space.names)
    result, panels = style.row_of_panels(len(names), ax, len(space) if parameter is None else 0)
    positions = [space.names.index(name) for name in names]
    ranges = _ranges(solution, np.eye(len(space))[positions], _PROFILE_DROP)
    for panel, name, i, ends in zip(panels, names, positions, ranges, strict=True):
        x, heights = _curve(solution, i, ends)
        panel.plot(x, heights, color=style.BLUE)
        cut = fit.loglik - FALL_AT_95
        panel.axhline(cut, color=style.RED, linestyle="--", linewidth=1, label="95% cut")
        panel.set_xscale(_scale(x))
        if panel.get_xscale() == "linear":
            panel.locator_params(axis="x", nbins=5)
        is_first = panel is panels[0]
        style.finish(panel, style.plain(name), "profile log-likelihood", fit, legend=is_first)
    return result


def _surface(solution: Maximised, pair: list[int]) -> tuple[list[np.ndarray], np.ndarray]:
    """Two unknowns' values on a mesh, and the profile log-likelihood over it.

    The mesh is regular in x and in y - shear * x, so that it can follow a strong correlation.
    """
    space, best, size = solution.model.space, solution.best, _grid_size(solution, 2)
    covariance = wald.as_reported(space, best)[1][np.ix_(pair, pair)]
    shear = covariance[0, 1] / covariance[0, 0] if best.is_ordinary else 0.0
    directions = np.array([[1.0, 0.0], [0.0, 1.0], [-shear, 1.0]]) @ np.eye(len(space))[pair]
    x_ends, y_ends, sheared_ends = _ranges(solution, directions, _SURFACE_DROP)
    # A curved region is no narrower for being sheared.
    if np.ptp(sheared_ends) < _NARROWER * np.ptp(y_ends):
        y_ends = sheared_ends
    else:
        shear = 0.0

    def values(sides: np.ndarray) -> list[np.ndarray]:
        x, rest = np.meshgrid(*sides, indexing="ij")
        return [
            space.reported_axes[i].value(u)
            for i, u in zip(pair, (x, rest + shear * x), strict=True)
        ]

    def heights(sides: np.ndarray) -> np.ndarray:
        names, held = [space.names[i] for i in pair], np.stack(values(sides), -1).reshape(-1, 2)
        found = profile_loglik(solution.target, best, names, held, thorough=False)
        return found.reshape(len(sides[0]), -1).clip(best.loglik - _DEEPEST)

    sides = _grid(np.array([x_ends, y_ends]), size // 2)
    # Beside an edge, most of that box may be empty. One empty line is kept on each side.
    near = np.argwhere(heights(sides) > best.loglik - _NEAR_THE_TOP)
    kept = np.clip([near.min(0, initial=size) - 1, near.max(0, initial=0) + 1], 0, size // 2 - 1)
    ends = np.sort(sides[[0, 1], kept].T)
    # A ridge narrower than the mesh would break into islands. Across it the surface is a parabola,
    # which a cubic spline restores.
    sides, drawn = (_grid(ends, points) for points in (size, _DRAWN))
    return values(drawn), RectBivariateSpline(*sides, heights(sides))(*drawn)


def contour(
    fit: LikelihoodFit, x: str | None = None, y: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """Likelihood-ratio confidence regions of two parameters, with any others maximised out.

    Parameters
    ----------
    fit : MLFit
        The result of `mle`.
    x, y : str, optional
        Two parameters or coefficients. By default, the first two.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Axes
    """
    space = _solution(fit).model.space
    if len(space) < 2 or (x is not None and x == y):
        raise ValueError("A contour needs two free parameters. For one, use plots.profile.")
    x = x or next(name for name in space.names if name != y)
    y = y or next(name for name in space.names if name != x)
    pair = [space.names.index(one_of(name, "parameter", space.names)) for name in (x, y)]
    levels = fit.loglik - special.chdtri(2, 1 - np.array(_LEVELS)) / 2
    values, surface = _surface(fit.solution, pair)
    ax = style.panel(ax)
    ax.set(xscale=_scale(values[0]), yscale=_scale(values[1]))
    colours = [to_rgba(style.BLUE, alpha) for alpha in np.linspace(0.25, 1, len(_LEVELS))]
    ax.contour(*values, surface, levels, colors=colours, linestyles="-", linewidths=1.2)
    for level, colour in zip(_LEVELS, colours, strict=True):
        ax.plot([], [], color=colour, label=f"{100 * level:g}%")
    if not fit.boundary:
        ax.plot(fit.params[x], fit.params[y], "+", color=style.RED, markersize=10, label="maximum")
    return style.finish(ax, style.plain(x), style.plain(y), fit)
