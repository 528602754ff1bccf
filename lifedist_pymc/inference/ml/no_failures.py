"""One unknown and no failure: there is no estimate, but there is an exact bound.

The likelihood is then the chance that no unit fails, and the bound at level 1 - a is the value at
which that chance is a (the Weibayes method).
"""

from __future__ import annotations

import numpy as np
from scipy import optimize

from lifedist_pymc.backends.numpy.target import Target
from lifedist_pymc.errors import EstimationError
from lifedist_pymc.inference.ml.edges import SAME_LOGLIK, Maximum
from lifedist_pymc.inference.ml.profile import Function
from lifedist_pymc.inference.search.peaks import no_finite_point

# A grid around the centre that brackets a root: fine near it, and out to the range of floats.
_OFFSETS = np.sinh(np.linspace(-7.0, 7.0, 281))
# Steps in the coordinate from a bound towards the edge, of which the last two stand for the edge.
_TOWARDS_THE_EDGE = np.append(np.linspace(0.0, 20.0, 81), [40.0, 60.0])
# A function that changes by more than this between those two has no finite limit.
_STILL_CHANGING = 1e-6
# A log-likelihood within the first of 0 is 0. Below the second, no confidence level can reach it.
_ROUNDING, _NO_CHANCE = 1e-12, -50.0


def applies(target: Target) -> bool:
    """Whether the exact (Weibayes) bound applies: there is no failure, and one unknown."""
    return len(target.space) == 1 and not target.model.data.n_failures


def _on_the_grid(target: Target) -> tuple[np.ndarray, np.ndarray]:
    """A wide grid of the unknown's coordinate, and the log-likelihood there, which rises along it.

    Points at which a formula overflows are left out. Raises `EstimationError` if the chance of no
    failure is not monotone in the unknown.
    """
    u = target.space.centre[0] + _OFFSETS
    values = target.at(u[:, None])
    u, values = u[np.isfinite(values)], values[np.isfinite(values)]
    if not values.size:
        raise no_finite_point(target)
    if values[0] > values[-1]:
        u, values = u[::-1], values[::-1]
    floored = np.maximum(values, _NO_CHANCE)
    falls = np.maximum.accumulate(floored) - floored
    if falls.max() > SAME_LOGLIK or values[-1] - values[0] < SAME_LOGLIK:
        name = target.space.names[0]
        raise EstimationError(
            f"No unit failed, and the chance of that does not rise steadily with {name}, so it has "
            "no bound. Fix the shape and leave the scale free, or make a Bayesian fit."
        )
    return u, values


def _root(target: Target, u: np.ndarray, values: np.ndarray, loglik: float) -> float:
    """The coordinate at which the log-likelihood is `loglik`, which its `values` at u bracket."""
    i = int(np.argmax(values > loglik))
    return optimize.bisect(lambda v: target.at(np.array([v])) - loglik, u[i - 1], u[i], xtol=1e-13)


def supremum(target: Target) -> Maximum:
    """The `Maximum` of data with no failure, whose log-likelihood only tends to its supremum.

    That is 0, unless the fixed values leave some risk whatever the unknown is. The edge is the end
    of the unknown's range at which it is reached. The point is a finite stand-in, where the
    log-likelihood is SAME_LOGLIK / 2 lower, and the covariance is NaN.
    """
    u, values = _on_the_grid(target)
    highest = 0.0 if values[-1] > -_ROUNDING else float(values[-1])
    point = _root(target, u, values, highest - SAME_LOGLIK / 2)
    edge = {target.space.names[0]: target.space.axes[0].end(u[-1] - u[0])}
    return Maximum(np.array([point]), highest, np.full((1, 1), np.nan), edge)


def points_at_chance_of_passing(target: Target, chances: np.ndarray) -> np.ndarray:
    """The coordinates, as (points, 1), at which no unit fails with each of these probabilities.

    A probability that no value of the unknown gives is taken as the nearest that one does.
    """
    u, logliks = _on_the_grid(target)
    # The log cumulative hazard is nearly linear in the coordinate.
    heights = -np.log(-np.minimum(logliks, -_ROUNDING))
    return np.interp(-np.log(-np.log(chances)), np.maximum.accumulate(heights), u)[:, None]


def at_the_edge(target: Target, best: Maximum) -> np.ndarray:
    """Coordinates so far beyond the `supremum`'s that every quantity is at its limit there."""
    u, _ = _on_the_grid(target)
    return best.point + np.sign(u[-1] - u[0]) * _TOWARDS_THE_EDGE[-1]


@np.errstate(all="ignore")
def bounds(target: Target, function: Function, rows: int, tail: float) -> np.ndarray:
    """Exact confidence bounds on `rows` quantities, from data with no failure.

    The confidence set has the values of the unknown at which the chance of no failure is at least
    `tail`. It runs from a bound to an end of the unknown's range, or is the whole range. `function`
    maps points (rows, points, 1) and the rows' indexes to each quantity's values. The result is
    (rows, 3): each quantity's limit at that end, which may be infinite, and its least and greatest
    values on a grid over the set.
    """
    u, logliks = _on_the_grid(target)
    if logliks[-1] <= np.log(tail):
        raise EstimationError(
            f"Whatever {target.space.names[0]} is, the fixed values give a test with no failure a "
            f"chance of at most {np.exp(logliks[-1]):.2g}, so the data reject them at this level. "
            "Check the fixed values, or make a Bayesian fit."
        )
    outwards = np.sign(u[-1] - u[0]) * _TOWARDS_THE_EDGE
    if is_whole_range := logliks[0] > np.log(tail):
        points = target.space.centre[0] + np.append(-outwards[::-1], outwards)
    else:
        points = _root(target, u, logliks, np.log(tail)) + outwards
    stacked = np.broadcast_to(points[:, None], (rows, len(points), 1))
    values = function(stacked, np.arange(rows)).copy()
    for end, before in [(-1, -2), (0, 1)][: 1 + int(is_whole_range)]:
        change = values[:, end] - values[:, before]
        values[:, end] = np.where(np.abs(change) > _STILL_CHANGING, np.inf * change, values[:, end])
    return np.column_stack([values[:, -1], np.fmin.reduce(values, 1), np.fmax.reduce(values, 1)])
