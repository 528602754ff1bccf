"""P(X > Y): the chance that a unit of one kind outlasts, or is stronger than, one of another."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from datetime import timedelta
from functools import partial
from itertools import product
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from lifedist_pymc import math as m
from lifedist_pymc.data.spans import as_numbers, same_unit
from lifedist_pymc.families.frozen import Frozen
from lifedist_pymc.families.interface import FamilyInterface
from lifedist_pymc.families.moments import Moments, RowIndex
from lifedist_pymc.findings import warn
from lifedist_pymc.inference.ml.same_data import difference_in_data
from lifedist_pymc.model.layout import ParameterVector
from lifedist_pymc.model.model import Model
from lifedist_pymc.numerics.chunks import map_chunks
from lifedist_pymc.numerics.weighted import at_shares
from lifedist_pymc.predict import averaging
from lifedist_pymc.predict.averaging import Component, Pair
from lifedist_pymc.predict.quantities import Measure
from lifedist_pymc.predict.quantity import Quantity, estimate_table, is_closed
from lifedist_pymc.predict.requests import NewData, units_of
from lifedist_pymc.predict.uncertainty import Uncertainty, WeightedPoints
from lifedist_pymc.predict.units import Units, lifetime_quantity

# A distribution with no uncertainty: one of ours, SciPy's or PreliZ's, or a single value.
type Known = Frozen | float | Any

NAME = "P(X > Y)"
INDEX = pd.Index([NAME], name="quantity")
# Two fits are compared at the points of a Fibonacci lattice, which has this many and this stride.
# That places a 95% limit to about 0.02 standard errors.
_PAIRS, _STRIDE = 1597, 987
# The lattice has plenty of points out to this normal score.
_WELL_COVERED = 2.0
# A posterior mean takes this many draws, for a Monte Carlo error of sd / 60.
_DRAWS = 4000
# About how many nodes one integral takes, which sets the size of a chunk.
_NODES = 1000
# Above this probability, its complement is integrated for itself.
_NEAR_ONE = 0.99


@np.errstate(all="ignore")
def _integral(first: Frozen, second: Frozen, of_complement: bool) -> np.ndarray:
    """P(X > Y), or its complement, for independent X ~ `first` and Y ~ `second`, pair by pair.

    Both are flat batches of one length. P(X > Y) is the integral of f_X(t) F_Y(t) up to the last
    time T that is integrated to, plus S_X(T) F_Y(T). So an X that never fails outlasts every Y that
    does, and of two that never fail, neither outlasts. The complement has S_Y in place of F_Y.
    """
    params = [[np.reshape(v, (-1, 1)) for v in side.params.values()] for side in (first, second)]
    x, y = Moments(first.family, params[0]), Moments(second.family, params[1])

    def log_share_of_y(time: np.ndarray, rows: RowIndex = slice(None)) -> np.ndarray:
        log_cumhaz = y.log_cumhazard(time, rows)
        return -np.exp(log_cumhaz) if of_complement else m.logcdf_from_log_cumhazard(log_cumhaz)

    def log_integrand(time: np.ndarray, rows: RowIndex) -> np.ndarray:
        density = first.family.log_density(time, *(p[rows] for p in x.params))
        # NaN is inf - inf, where a cumulative hazard has left the range of floats.
        return np.fmax(density + log_share_of_y(time, rows), -np.inf)

    zero = np.zeros((len(params[0][0]), 1))
    breakpoints = np.concatenate([x.breakpoints() + zero, y.breakpoints() + zero], axis=1)
    within = x.integrate(log_integrand, zero, zero + np.inf, breakpoints)
    beyond = np.exp(log_share_of_y(zero + x.last) - np.exp(x.log_cumhazard(zero + x.last)))
    return np.minimum(within + beyond, 1.0)[:, 0]


class _Side(NamedTuple):
    """X or Y: its distribution at each of many values of theta, and notes on its units."""

    at: Callable[[ParameterVector], Frozen]
    members: int = 1
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, model: Model, newdata: NewData, title: str) -> _Side:
        """The lifetime of a unit drawn at random from the rows of `newdata`."""
        units, _, notes = units_of(model, newdata, True, title, NAME)
        return cls(partial(units.distribution, 0), units.n_members, tuple(notes))


def _chance(
    x: _Side, y: _Side, x_theta: ParameterVector, y_theta: ParameterVector, complement: bool = False
) -> np.ndarray:
    """P(X > Y) or its `complement`, with each side's parameters broadcast against the other's."""

    def of_chunk(both: list[np.ndarray]) -> np.ndarray:
        return _integral(x.at(both[: len(x_theta)]), y.at(both[len(x_theta) :]), complement)

    return map_chunks(of_chunk, [*x_theta, *y_theta], _NODES)


def _as_quantity(
    x: _Side, y: _Side, thetas: Callable[[ParameterVector], tuple[ParameterVector, ParameterVector]]
) -> Quantity:
    """P(X > Y) as a `Quantity`, where `thetas` gives X's and Y's parameters from its theta."""

    def chance(rows: np.ndarray, theta: ParameterVector) -> np.ndarray:
        return _chance(x, y, *thetas(theta))

    def log_cumhazard(rows: np.ndarray, theta: ParameterVector) -> np.ndarray:
        values = chance(rows, theta)
        minus_log, near = -np.log(values), values > _NEAR_ONE
        if near.any():
            complement = _chance(x, y, *thetas([entry[near] for entry in theta]), True)
            minus_log[near] = -np.log1p(-complement)
        return np.log(minus_log)

    return Quantity(
        NAME,
        INDEX,
        chance,
        [(0.0, 1.0)],
        slow=True,
        is_expensive=True,
        log_cumhazard=log_cumhazard,
        notes=[*x.notes, *y.notes],
        members=x.members + y.members,
    )


def within_one_fit(model: Model, first: NewData, second: NewData) -> Quantity:
    """P(X > Y) as a function of one model's theta, which the two lifetimes share.

    X is the lifetime of a unit drawn from the covariates `first`, and Y of one from `second`.
    """
    x, y = _Side.of(model, first, "newdata"), _Side.of(model, second, "other_newdata")
    return _as_quantity(x, y, lambda theta: (theta, theta))


class _Foreign(FamilyInterface):
    """A distribution from another library, as a family whose one parameter does nothing.

    Any probability below 0 counts as being at 0, which every lifetime outlasts.
    """

    name, parameters, upper = "known", ("unused",), np.inf

    def __init__(self, distribution: Any) -> None:
        def log_cumhazard(x: np.ndarray, unused: np.ndarray) -> np.ndarray:
            below = distribution.cdf(x)
            logsf = distribution.logsf(x) if hasattr(distribution, "logsf") else np.log1p(-below)
            return np.log(np.where(below < 0.5, -np.log1p(-below), -logsf)) + unused

        self.formulas, self.log_cumhazard = {}, log_cumhazard


def against_known(model: Model, newdata: NewData, known: Known) -> Quantity:
    """P(X > Y) as a function of the theta of X's model, for a Y whose distribution is `known`."""
    if isinstance(known, Real | timedelta | np.timedelta64):
        units, _, notes = units_of(model, newdata, True, "newdata", NAME)
        value = as_numbers(np.asarray(known), model.data.unit)
        return _beyond_a_value(model, units, float(value), notes)
    frozen = known if isinstance(known, Frozen) else _checked_foreign(known)
    if frozen.batch_shape:
        raise ValueError("other must be one distribution. Give each parameter a single value.")
    y = _Side(lambda values: Frozen(frozen.family, values))
    values = list(map(np.asarray, frozen.params.values()))
    return _as_quantity(_Side.of(model, newdata, "newdata"), y, lambda theta: (theta, values))


def _beyond_a_value(model: Model, units: Units, value: float, notes: list[str]) -> Quantity:
    """P(X > value), which is the units' reliability there."""
    if not 0 <= value < np.inf:
        raise ValueError(f"A known value to outlast must be 0 or more and finite, not {value:g}.")
    reliability = lifetime_quantity(Measure.of(model.family, "reliability", value), units)
    return replace(reliability, index=INDEX, labels=[NAME], notes=notes)


def _checked_foreign(known: Any) -> Frozen:
    """Another library's continuous distribution as one of ours, if it has no free parameter."""
    from scipy import stats

    refusal = TypeError(
        "other must be a fit, a number, or a continuous distribution with all its parameters "
        f"given, such as scipy.stats.norm(200, 20), not this {type(known).__name__}."
    )
    # SciPy's own unfrozen families would take their default parameters.
    is_unfrozen = known is getattr(stats, str(getattr(known, "name", "")), None)
    is_discrete = getattr(known, "kind", "") == "discrete" or isinstance(
        getattr(known, "dist", known), stats.rv_discrete
    )
    if is_unfrozen or is_discrete:
        raise refusal
    try:
        shape = np.shape(np.asarray(known.cdf(1.0), dtype=float))
    except (AttributeError, TypeError) as error:
        raise refusal from error
    return Frozen(_Foreign(known), [np.zeros(shape)])


class _Comparison(NamedTuple):
    """The estimate of P(X > Y), weighted values of it, and warnings and remarks on them."""

    estimate: np.ndarray
    values: np.ndarray
    weights: np.ndarray
    doubts: list[str]
    notes: list[str]


def between_fits(
    sides: tuple[list[Component], list[Component]],
    newdata: tuple[NewData, NewData],
    levels: np.ndarray,
) -> pd.DataFrame:
    """The table of P(X > Y), for X and Y from two independent fits, or mixtures of fits."""
    if all(map(_has_only_a_bound, sides)):
        raise ValueError(
            "No unit failed in either sample, so maximum likelihood allows any P(X > Y) from 0 to "
            "1. Make Bayesian fits with priors, or compare each with a known value."
        )
    pairs, found = [], []
    for x, y in product(*sides):
        plausible = [
            part.fits_equally_well or len(side) == 1
            for part, side in zip((x, y), sides, strict=True)
        ]
        pairs.append(Pair(f"{x.name} against {y.name}", x.weight * y.weight, all(plausible)))
        found.append(_compared((x.uncertainty, y.uncertainty), newdata, levels))
    quantiles = averaging.of_values([c.values[None] for c in found], [c.weights for c in found])
    limits, notes = averaging.limits_of(pairs, quantiles, levels, [NAME])
    estimate = averaging.mean_of(pairs, [c.estimate for c in found])
    table = averaging.with_estimates(estimate, limits, *sides[0], *sides[1])
    table[:, 1:] = np.where(is_closed(levels), table[:, 1:], levels)
    warn(doubts := list(dict.fromkeys(note for c in found for note in c.doubts)))
    return estimate_table(table, INDEX, doubts + notes + found[0].notes)


@np.errstate(all="ignore")
def _compared(
    fits: tuple[Uncertainty[Any], Uncertainty[Any]],
    newdata: tuple[NewData, NewData],
    levels: np.ndarray,
) -> _Comparison:
    """The distribution of P(X > Y), for X and Y from two independent fits of any kind.

    Each fit gives weighted points for the probability, with the other held at central values. They
    are put in order of it, and paired by a lattice on the two cumulative weights.
    """
    x_fit, y_fit = fits
    _require_one_unit(x_fit.model, y_fit.model)
    x = _Side.of(x_fit.model, newdata[0], "newdata")
    y = _Side.of(y_fit.model, newdata[1], "other_newdata")
    x_centre, y_centre = x_fit.central_theta(), y_fit.central_theta()
    x_points = x_fit.points(_as_quantity(x, y, lambda theta: (theta, y_centre)), levels, _PAIRS)
    y_points = y_fit.points(_as_quantity(x, y, lambda theta: (x_centre, theta)), levels, _PAIRS)
    (x_shares, y_shares), weights = _lattice(levels)
    values = _chance(x, y, _at_shares(x_points, x_shares), _at_shares(y_points, y_shares))
    estimate = _chance(x, y, *_paired_draws(x_fit, y_fit)).mean(keepdims=True)
    doubts = _on_the_same_data(x_fit.model, y_fit.model) + x_points.notes + y_points.notes
    return _Comparison(estimate, values, weights, doubts, [*x.notes, *y.notes])


def _at_shares(points: WeightedPoints, shares: np.ndarray) -> ParameterVector:
    """theta at the points where the quantity's cumulative weight reaches each of these shares."""
    coordinates, weights = points.of_row(0)
    return points.model.space.theta(coordinates[at_shares(points.values[0], weights, shares)])


def _paired_draws(
    x_fit: Uncertainty[Any], y_fit: Uncertainty[Any]
) -> tuple[ParameterVector, ParameterVector]:
    """Each fit's theta, at the pairs over which the estimate is averaged.

    Draws of fits with the same seed are correlated, so Y's are shuffled.
    """
    x, y = x_fit.draws(_DRAWS), np.random.default_rng(0).permutation(y_fit.draws(_DRAWS))
    pairs = np.arange(max(len(x), len(y)))
    return x_fit.model.space.theta(x[pairs % len(x)]), y_fit.model.space.theta(y[pairs % len(y)])


def _lattice(levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of probabilities (2, pairs) that cover the unit square, and their weights.

    For limits far in a tail, their normal scores are spread out to reach it, and the weights are
    the importance ratios.
    """
    scores = special.ndtri((np.outer([1, _STRIDE], np.arange(_PAIRS)) % _PAIRS + 0.5) / _PAIRS)
    spread = max(1.0, np.abs(special.ndtri(levels[is_closed(levels)])).max() / _WELL_COVERED)
    weights = np.exp(0.5 * (1 - spread**2) * (scores**2).sum(axis=0))
    return special.ndtr(spread * scores), weights / weights.sum()


def _has_only_a_bound(side: list[Component]) -> bool:
    """Whether a fit is by maximum likelihood to data with no failure."""
    fit = side[0].uncertainty
    return fit.reaches_the_estimate and not fit.model.data.n_failures


def _on_the_same_data(first: Model, second: Model) -> list[str]:
    """A note if the two fits share their data, and so are not independent."""
    if difference_in_data(first, second) is not None:
        return []
    return [
        "Both fits are of the same data, but the interval takes them as independent. For two arms "
        "of one regression, pass the same fit: fit.outlasts(fit, newdata=..., other_newdata=...)."
    ]


def _require_one_unit(first: Model, second: Model) -> None:
    """Refuse two fits whose data are in different units."""
    if first.data.unit and second.data.unit and not same_unit(first.data.unit, second.data.unit):
        raise ValueError(
            f"One fit is in {first.data.unit} and the other in {second.data.unit}. Fit both in one "
            "unit, with data.rescaled(factor, unit)."
        )
