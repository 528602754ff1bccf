"""Standard errors, Wald intervals and the delta method, from the observed information."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import special

from lifedist_pymc.inference.ml.edges import Maximum
from lifedist_pymc.model.space import Space
from lifedist_pymc.numerics.differences import HESSIAN_STEP
from lifedist_pymc.numerics.proposal import normal_scores

# Stratified draws for a quantity of unknown range; they place a 95% limit to 1% of the width.
_DRAWS = 4096


@np.errstate(all="ignore")
def as_reported(space: Space, best: Maximum) -> tuple[np.ndarray, np.ndarray]:
    """The estimate and covariance of the user's unknowns, on their unconstrained scales.

    Those are the coordinates of `Space.reported`; with covariates, the search's are centred and
    orthogonal instead. The covariance is J V J', where V is that in the search's coordinates and J
    is the Jacobian of the map from them. The estimate is NaN for an unknown that is undetermined or
    at an end of its range, and so is every standard error and interval that is made from it.
    """
    jacobian = space.reported_jacobian(best.point)
    has_no_error = [name in best.edges or name in best.undetermined for name in space.names]
    point = np.where(has_no_error, np.nan, space.reported(best.point))
    return point, jacobian @ best.covariance @ jacobian.T


def _dx_du(space: Space, point: np.ndarray) -> np.ndarray:
    """The derivative dx/du of each unknown x in its unconstrained coordinate u, such as log x.

    `point` has the values of u, as `as_reported` gives them.
    """
    return np.array([a.derivative(u) for a, u in zip(space.reported_axes, point, strict=True)])


@np.errstate(all="ignore")
def covariance(space: Space, best: Maximum) -> np.ndarray:
    """The covariance matrix of the estimates on their natural scales, by the delta method.

    With each unknown x_i a function of its unconstrained coordinate u_i, entry (i, j) is cov(u_i,
    u_j) x_i'(u_i) x_j'(u_j), where cov(u) is the inverse observed information.
    """
    point, covariance_of_u = as_reported(space, best)
    derivatives = _dx_du(space, point)
    return covariance_of_u * derivatives * derivatives[:, None]


@np.errstate(all="ignore")
def standard_errors(space: Space, best: Maximum) -> np.ndarray:
    """The standard error of each unknown x on its natural scale, by the delta method.

    It is |dx/du| se(u), where u is the unconstrained coordinate, such as log x. It is not taken
    from `covariance`, because a variance can overflow where its square root does not.
    """
    point, covariance_of_u = as_reported(space, best)
    return np.abs(_dx_du(space, point)) * np.sqrt(np.diag(covariance_of_u))


@np.errstate(all="ignore")
def wald_ends(
    space: Space, points: np.ndarray, covariances: np.ndarray, prob: float, natural: bool
) -> np.ndarray:
    """The Wald intervals of many fits at confidence level `prob`, as (fits, unknowns, 2).

    `points` and `covariances` stack what `as_reported` gives for each fit. For an unknown x with
    unconstrained coordinate u, such as log x, the interval is x(u) +- z se(u) |dx/du| if `natural`,
    and else x(u +- z se(u)). Here z is the normal quantile at (1 + prob) / 2.
    """
    errors = np.sqrt(np.einsum("fii->if", covariances))
    margins = special.ndtri(0.5 + prob / 2) * errors[..., None] * [-1, 1]
    ends = [
        axis.value(u) + np.exp(axis.log_jacobian(u)) * step if natural else axis.value(u + step)
        for axis, u, step in zip(space.reported_axes, points.T[..., None], margins, strict=True)
    ]
    return np.sort(np.stack(ends, axis=1))


def wald_bounds(space: Space, best: Maximum, prob: float, natural: bool) -> np.ndarray:
    """One fit's Wald intervals at confidence level `prob`, as (unknowns, 2).

    Each is symmetric about the estimate on the unknown's own scale if `natural`, and otherwise on
    its unconstrained (log or logit) scale.
    """
    point, covariance_of_u = as_reported(space, best)
    return wald_ends(space, point[None], covariance_of_u[None], prob, natural)[0]


@np.errstate(all="ignore")
def delta_limits(
    best: Maximum, function: Callable[[np.ndarray], np.ndarray], levels: np.ndarray
) -> np.ndarray:
    """The delta method's limits, estimate + z se, for each row of a function onto the real line.

    `function` maps coordinates (points, d) to values (rows, points), and z is the normal quantile
    at each of `levels`. An infinite estimate is its own limits.

    se is the norm of the derivatives along the covariance's principal axes. Those first differences
    take the larger `HESSIAN_STEP`, because the axes are only one standard error long, and the
    function may be an integral or a root, whose numerical error would swamp a smaller step.
    """
    axes, d = best.principal_axes(), len(best.point)
    values = function(best.point + HESSIAN_STEP * np.vstack([np.zeros(d), axes, -axes]))
    centre, ahead, behind = np.split(values, [1, 1 + d], axis=1)
    se = np.linalg.norm(ahead - behind, axis=1, keepdims=True) / (2 * HESSIAN_STEP)
    return centre + np.where((se == 0) | np.isinf(centre), 0.0, se * special.ndtri(levels))


def normal_points(best: Maximum) -> np.ndarray:
    """Coordinates (points, d) from the estimate's normal approximation."""
    scores = normal_scores(_DRAWS, len(best.point), np.random.default_rng(0))
    return best.point + scores @ best.principal_axes()
