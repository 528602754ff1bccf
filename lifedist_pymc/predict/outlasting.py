"""P(X > Y): the chance that a unit of one kind outlasts, or is stronger than, one of another."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import product
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from lifedist_pymc import math as m
from lifedist_pymc.families.frozen import Frozen
from lifedist_pymc.families.interface import FamilyInterface
from lifedist_pymc.families.moments import Moments, RowIndex
from lifedist_pymc.findings import warn
from lifedist_pymc.inference.ml.same_data import difference_in_data
from lifedist_pymc.model.layout import ParameterVector
from lifedist_pymc.model.model import Model
from lifedist_pymc.numerics.chunks import map_chunks
from lifedist_pymc.predict import averaging
from lifedist_pymc.predict.averaging import Component
from lifedist_pymc.predict.quantities import Measure
from lifedist_pymc.predict.quantity import Quantity, estimate_table, is_closed
from lifedist_pymc.predict.requests import NewData, units_of
from lifedist_pymc.predict.uncertainty import Uncertainty
from lifedist_pymc.predict.units import Units, lifetime_quantity

# A distribution with no uncertainty: one of ours, SciPy's or PreliZ's, or a single value.
type Known = Frozen | float | Any

NAME = "P(X > Y)"
INDEX = pd.Index([NAME], name="quantity")
# Two fits are compared at the points of a Fibonacci lattice, which has this many and this stride.
# That places a 95% limit to about 0.02 standard errors.
_PAIRS, _STRIDE = 1597, 987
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
    if isinstance(known, Real):
        units, _, notes = units_of(model, newdata, True, "newdata", NAME)
        return _beyond_a_value(model, units, float(known), notes)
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
    """Another library's distribution as one of ours, if it has a cdf with no free parameter."""
    try:
        shape = np.shape(np.asarray(known.cdf(1.0), dtype=float))
    except (AttributeError, TypeError) as error:
        raise TypeError(
            "other must be a fit, a number, or a distribution with all its parameters given, such "
            f"as scipy.stats.norm(200, 20), not {type(known).__name__}."
        ) from error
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
    pairs, found = [], []
    for x, y in product(*sides):
        fits = x.uncertainty, y.uncertainty
        at_an_edge = max(fits, key=lambda fit: fit.reaches_the_estimate)
        plausible = all(
            p.fits_equally_well or len(s) == 1 for p, s in zip((x, y), sides, strict=True)
        )
        name = f"{x.name} against {y.name}"
        pairs.append(Component(name, at_an_edge, x.weight * y.weight, plausible))
        found.append(_compared(fits, newdata, levels))
    quantiles = averaging.of_values([c.values[None] for c in found], [c.weights for c in found])
    limits, notes = averaging.limits_of(pairs, quantiles, levels, [NAME])
    table = averaging.with_estimates(
        pairs, averaging.mean_of(pairs, [c.estimate for c in found]), limits
    )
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
    varying = (
        _as_quantity(x, y, lambda theta: (theta, y_centre)),
        _as_quantity(x, y, lambda theta: (x_centre, theta)),
    )
    (lattice, pair_weights), paired, averaged, doubts = (
        _lattice(levels),
        [],
        [],
        _on_the_same_data(x_fit.model, y_fit.model),
    )
    for fit, quantity, shares in zip(fits, varying, lattice, strict=True):
        points = fit.points(quantity, levels, _PAIRS)
        (coordinates, weights), order = points.of_row(0), np.argsort(points.values[0])
        chosen = order[np.searchsorted(np.cumsum(weights[order]), shares).clip(max=len(order) - 1)]
        paired.append(fit.model.space.theta(coordinates[chosen]))
        is_mean = points.estimates is None
        averaged.append(paired[-1] if is_mean else fit.model.space.theta(fit.draws(1)))
        doubts += points.notes
    values = _chance(x, y, paired[0], paired[1])
    are_same = all(one is other for one, other in zip(paired, averaged, strict=True))
    estimate = (
        pair_weights * (values if are_same else _chance(x, y, averaged[0], averaged[1]))
    ).sum()
    return _Comparison(np.atleast_1d(estimate), values, pair_weights, doubts, varying[0].notes)


def _lattice(levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of probabilities (2, pairs) that cover the unit square, and their weights.

    For limits far in a tail, their normal scores are spread out to reach it, and the weights are
    the importance ratios.
    """
    scores = special.ndtri((np.outer([1, _STRIDE], np.arange(_PAIRS)) % _PAIRS + 0.5) / _PAIRS)
    spread = max(1.0, np.abs(special.ndtri(levels[is_closed(levels)])).max() / 2)
    weights = np.exp(0.5 * (1 - spread**2) * (scores**2).sum(axis=0))
    return special.ndtr(spread * scores), weights / weights.sum()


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
    if first.data.unit and second.data.unit and first.data.unit != second.data.unit:
        raise ValueError(
            f"One fit is in {first.data.unit} and the other in {second.data.unit}. Fit both in one "
            "unit, with data.rescaled(factor, unit)."
        )
