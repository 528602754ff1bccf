"""P(X > Y): the chance that a unit of one kind outlasts, or is stronger than, one of another."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from lifedist_pymc import math as m
from lifedist_pymc.families.frozen import Frozen
from lifedist_pymc.families.moments import Moments, RowIndex
from lifedist_pymc.findings import warn
from lifedist_pymc.inference.solution import Inferred, Maximised, Solution
from lifedist_pymc.model.layout import ParameterVector
from lifedist_pymc.model.model import Model
from lifedist_pymc.numerics.chunks import map_chunks
from lifedist_pymc.predict.quantity import OneRow, Quantity, estimate_table
from lifedist_pymc.predict.requests import NewData, units_of
from lifedist_pymc.predict.weighted_values import even_points, weighted_values

# The distribution of X or of Y, at each of many values of its model's parameters.
type DistributionAt = Callable[[ParameterVector], Frozen]

NAME = "P(X > Y)"
# Two posteriors are compared at this many pairs of draws, for a Monte Carlo error of sd / 60.
_PAIRS = 4000
# Otherwise each fit gives this many quantiles, whose 90,000 sums are still quick to sort.
_QUANTILES = 300
# About how many nodes one integral takes, which sets the size of a chunk.
_NODES = 1000
# Logits are held within this, near the range of exp, so that their sums are never inf - inf.
_LARGEST_LOGIT = 700.0


@np.errstate(all="ignore")
def chance_of_outlasting(first: Frozen, second: Frozen) -> np.ndarray:
    """P(X > Y) for independent lifetimes X ~ `first` and Y ~ `second`, pair by pair.

    Both are flat batches of one length. The result is the integral of f_X(t) F_Y(t) up to the last
    time T that is integrated to, plus S_X(T) F_Y(T). So an X that never fails outlasts every Y that
    does, and of two that never fail, neither outlasts.
    """
    params = [[np.reshape(v, (-1, 1)) for v in side.params.values()] for side in (first, second)]
    x, y = Moments(first.family, params[0]), Moments(second.family, params[1])

    def logcdf_of_y(time: np.ndarray, rows: RowIndex = slice(None)) -> np.ndarray:
        return m.logcdf_from_log_cumhazard(y.log_cumhazard(time, rows))

    def log_integrand(time: np.ndarray, rows: RowIndex) -> np.ndarray:
        density = first.family.log_density(time, *(p[rows] for p in x.params))
        # NaN is inf - inf, where a cumulative hazard has left the range of floats.
        return np.fmax(density + logcdf_of_y(time, rows), -np.inf)

    zero = np.zeros((len(params[0][0]), 1))
    breakpoints = np.concatenate([x.breakpoints() + zero, y.breakpoints() + zero], axis=1)
    within = x.integrate(log_integrand, zero, zero + np.inf, breakpoints)
    beyond = np.exp(logcdf_of_y(zero + x.last) - np.exp(x.log_cumhazard(zero + x.last)))
    return np.minimum(within + beyond, 1.0)[:, 0]


def _at_pairs(x_and_y: list[DistributionAt], theta: Sequence[ParameterVector]) -> np.ndarray:
    """P(X > Y) with X's parameters at theta[0] and Y's at theta[1], element by element.

    `x_and_y` has the two functions that give X's and Y's distribution from their parameters.
    """
    (x_at, y_at), split = x_and_y, len(theta[0])

    def chance(both: list[np.ndarray]) -> np.ndarray:
        return chance_of_outlasting(x_at(both[:split]), y_at(both[split:]))

    return map_chunks(chance, [*theta[0], *theta[1]], _NODES)


def _as_quantity(row: OneRow) -> Quantity:
    """P(X > Y) as a `Quantity` of one row, from the function `row` that computes it at theta."""
    index, ranges = pd.Index([NAME], name="quantity"), [(0.0, 1.0)]
    return Quantity(NAME, index, lambda _, theta: row(theta), ranges, slow=True, is_expensive=True)


def _distributions(models: list[Model], newdata: list[NewData]) -> list[DistributionAt]:
    """For X and for Y, the function from its model's theta to its lifetime distribution.

    Each is the lifetime of a unit drawn at random from the rows of that side's `newdata`.
    """
    each = zip(models, newdata, ("newdata", "other_newdata"), strict=True)
    units = [units_of(model, rows, True, title, NAME)[0] for model, rows, title in each]
    return [partial(population.distribution, 0) for population in units]


def within_one_fit(model: Model, first: NewData, second: NewData) -> Quantity:
    """P(X > Y) as a function of one model's theta, which the two lifetimes share.

    X is the lifetime of a unit drawn from the covariates `first`, and Y of one from `second`.
    """
    x_and_y = _distributions([model, model], [first, second])
    return _as_quantity(lambda theta: _at_pairs(x_and_y, [theta, theta]))


@np.errstate(all="ignore")
def between_fits(
    solutions: list[Solution], newdata: list[NewData], levels: np.ndarray
) -> pd.DataFrame:
    """A table of the estimate and limits of P(X > Y), for X and Y from two independent fits.

    `solutions` and `newdata` have X's entry and then Y's, and `levels` are the probabilities below
    the two limits. Two posteriors give the mean and quantiles over pairs of draws. If either fit is
    by maximum likelihood, their uncertainties are added on the logit scale.
    """
    x_unit, y_unit = (solution.model.data.unit for solution in solutions)
    if x_unit and y_unit and x_unit != y_unit:
        raise ValueError(
            f"One fit is in {x_unit} and the other in {y_unit}. Fit both in one unit, with "
            "data.rescaled(factor, unit)."
        )
    x_and_y = _distributions([solution.model for solution in solutions], newdata)
    notes: list[str] = []
    if all(isinstance(solution, Inferred) for solution in solutions):
        values = _at_pairs(x_and_y, [_shuffled(s, k) for k, s in enumerate(solutions)])  # type: ignore[arg-type]
        estimate = values.mean()
    else:
        estimate, values, notes = _additive_in_logits(solutions, x_and_y)
    ends = np.where((levels > 0) & (levels < 1), np.quantile(values, levels), levels)
    warn(notes)
    return estimate_table([[estimate, *ends]], pd.Index([NAME], name="quantity"), notes)


def _shuffled(solution: Inferred, stream: int) -> ParameterVector:
    """`_PAIRS` posterior draws of theta in a random order, repeated if there are too few.

    Draws of fits with the same seed are correlated, so each fit takes its own random `stream`.
    """
    points, rng = even_points(solution, _PAIRS), np.random.default_rng([solution.seed, 9, stream])
    return solution.model.space.theta(points[np.resize(rng.permutation(len(points)), _PAIRS)])


def _additive_in_logits(
    solutions: list[Solution], x_and_y: list[DistributionAt]
) -> tuple[float, np.ndarray, list[str]]:
    """The estimate p of P(X > Y), equally likely values of it, and notes, for fits of any kind.

    Each fit gives a distribution of it, p_1 or p_2, with the other held at its estimate or median.
    The values are those of logit(p_1) + logit(p_2) - logit(p), for independent p_1 and p_2.
    """
    x_centre, y_centre = map(_centre, solutions)
    estimate = float(_at_pairs(x_and_y, [x_centre, y_centre]))
    varying_x = _as_quantity(lambda theta: _at_pairs(x_and_y, [theta, y_centre]))
    varying_y = _as_quantity(lambda theta: _at_pairs(x_and_y, [x_centre, theta]))
    levels, logits, notes = (np.arange(_QUANTILES) + 0.5) / _QUANTILES, [], []
    for solution, quantity in zip(solutions, (varying_x, varying_y), strict=True):
        (values,), weights, own_notes = weighted_values(solution, quantity)
        logits.append(_logit(np.quantile(values, levels, weights=weights, method="inverted_cdf")))
        notes += own_notes
    return estimate, special.expit(np.add.outer(*logits) - _logit(estimate)).ravel(), notes


def _centre(solution: Solution) -> ParameterVector:
    """A central value of theta: the maximum-likelihood estimate, or the coordinates' medians."""
    if isinstance(solution, Maximised):
        return solution.theta
    return solution.model.space.theta(np.median(even_points(solution, _PAIRS), axis=0))


def _logit(p: ArrayLike) -> np.ndarray:
    """log(p / (1 - p)), kept finite at 0 and 1."""
    return special.logit(p).clip(-_LARGEST_LOGIT, _LARGEST_LOGIT)
