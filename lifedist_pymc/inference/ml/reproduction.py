"""Whether one model can reproduce another's distribution of every row, at an interior point.

That is what it means to be nested, whatever the families, effects, formulas and fixed values. It is
decided by least squares on log H. See "Nested models" in docs/algorithms.md.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from enum import Enum, auto
from functools import partial
from typing import Protocol

import numpy as np
from scipy import linalg, optimize

from lifedist_pymc.families import registry
from lifedist_pymc.families.family import Family
from lifedist_pymc.inference.ml.edges import Maximum
from lifedist_pymc.inference.ml.same_data import explains_causes, paired_rows
from lifedist_pymc.math.elementary import Value
from lifedist_pymc.model.model import Model
from lifedist_pymc.numerics.differences import partial_derivatives

type Embedding = Callable[..., Sequence[Value]]
# From coordinates on a last axis to log H at some rows and times, on a last axis.
type Curves = Callable[[np.ndarray], np.ndarray]

# Two distributions are the same within this root mean square difference in log H. A search towards
# an edge is slow, and counts as having found a limit within the second.
_SAME, _NEARLY_THE_SAME = 1e-7, 1e-5
# Beyond this log H a formula has few digits to compare. Its error is at least the second.
_LARGEST_LOG_H, _ROUNDING = 25.0, 1e-14
# A solution is regular if its residual is below this share of the square of the Jacobian's least
# singular value. At an edge, or where an unknown has no effect, both tend to 0 and it is not.
_REGULAR_SHARE = 0.01
# A generic point is within this distance of the estimate, in the coordinates and in log H.
_GENERIC_STEP = 0.3
# Beyond this logit a share or a threshold hardly moves with its coordinate.
_LARGEST_LOGIT = 3.0
# The search compares these quantiles of the data's times and, as the data may all lie in one tail,
# the times at which the smaller model has these values of log H.
_LEVELS, _LOG_CUMHAZARDS = np.linspace(0.0, 1.0, 15), np.linspace(-7.0, 2.0, 10)
# It uses rows that span both designs, and this many more.
_FURTHER_ROWS = 20
# A search stops after so many steps, or at one that removes under this share of the sum of squares.
_MOST_STEPS, _LEAST_GAIN = 100, 1e-3


class Fitted(Protocol):
    """A model, and the maximum of its likelihood."""

    @property
    def model(self) -> Model: ...

    @property
    def best(self) -> Maximum: ...


class Nesting(Enum):
    """Where a larger model reproduces a smaller one."""

    INTERIOR = auto()
    # Only as a limit, or where one of the larger's unknowns has no effect.
    EDGE = auto()
    NOWHERE = auto()


@np.errstate(all="ignore")
def nesting(small: Fitted, large: Fitted) -> Nesting:
    """Where `large` reproduces `small`, at a generic point on each side of the estimate of `small`.

    They must be fits of the same observations.
    """
    inner, outer = small.model, large.model
    if inner.family.upper != outer.family.upper or _causes(inner) != _causes(outer):
        return Nesting.NOWHERE
    all_inner, all_outer = paired_rows(inner, outer)
    chosen, middle = _spanning_pairs(inner, outer, all_inner, all_outer), _usable_point(small)
    times = _times(inner, outer, middle, all_inner[chosen[:1]])
    inner_curves = partial(_curves, inner, all_inner[chosen], times)
    outer_curves = partial(_curves, outer, all_outer[chosen], times)
    step, median = _generic_step(inner_curves, middle), np.median(times, keepdims=True)
    for point in (middle + step, middle - step):
        found, u = _search(outer_curves, inner_curves(point), _starts(inner, point, large))
        if found is not Nesting.INTERIOR:
            # A search may stop well short of a limit, so a declared one is believed.
            at_edges = {at_edge for _, at_edge in _declared_cases(inner.family, outer.family)}
            return Nesting.EDGE if at_edges == {True} else found
        gaps = _curves(outer, all_outer, median, u) - _curves(inner, all_inner, median, point)
        if np.abs(gaps).max() > _NEARLY_THE_SAME:
            return Nesting.NOWHERE
    return Nesting.INTERIOR


def _search(
    curves: Curves, wanted: np.ndarray, starts: Iterable[np.ndarray]
) -> tuple[Nesting, np.ndarray]:
    """Solve curves(u) = wanted by least squares, from each start until a solution is regular.

    Returns the best kind of solution found, and the last u.
    """
    compared, found = np.abs(wanted) < _LARGEST_LOG_H, Nesting.NOWHERE

    def residuals(u: np.ndarray) -> np.ndarray:
        """The differences, scaled so that their norm is their root mean square."""
        return (curves(u) - wanted)[..., compared] / np.sqrt(compared.sum())

    def jacobian(u: np.ndarray) -> np.ndarray:
        return partial_derivatives(residuals, u).T

    stopping = {"ftol": _LEAST_GAIN, "xtol": _ROUNDING, "gtol": None, "max_nfev": _MOST_STEPS}
    for start in starts:
        end = optimize.least_squares(residuals, start, jacobian, **stopping)
        error = max(linalg.norm(end.fun), _ROUNDING)
        is_regular = error < _REGULAR_SHARE * linalg.svdvals(end.jac)[-1] ** 2
        if is_regular and error < _SAME:
            return Nesting.INTERIOR, end.x
        if not is_regular and error < _NEARLY_THE_SAME:
            found = Nesting.EDGE
    return found, end.x


def _causes(model: Model) -> list[str]:
    """The sorted labels of the causes that the likelihood tells apart."""
    return sorted(map(str, model.family.causes)) if explains_causes(model) else []


def _curves(model: Model, rows: np.ndarray, times: np.ndarray, u: np.ndarray) -> np.ndarray:
    """log H, then each cause's log share of the hazard, of these rows at these times.

    They are on one last axis, in place of that of the coordinates u. Each is held within
    `_LARGEST_LOG_H` of 0, and is put at the upper end where the model has no distribution.
    """
    family, x = model.unit_family, np.tile(times, len(rows))
    params = model.row_parameters(model.space.theta(u), rows.repeat(len(times)))
    curves = [family.log_cumhazard(x, *params)]
    curves += [family.log_cause_share(family.cause_number(k), x, *params) for k in _causes(model)]
    values = np.concatenate([np.broadcast_to(c, (*u.shape[:-1], len(x))) for c in curves], axis=-1)
    return np.nan_to_num(values, nan=_LARGEST_LOG_H).clip(-_LARGEST_LOG_H, _LARGEST_LOG_H)


def _spanning_pairs(
    inner: Model, outer: Model, inner_rows: np.ndarray, outer_rows: np.ndarray
) -> np.ndarray:
    """The positions of a few pairs of rows, whose columns span those of all the pairs."""
    designs = inner.layout.design[inner_rows], outer.layout.design[outer_rows]
    columns = np.vstack([np.ones(len(inner_rows)), *designs[0].columns, *designs[1].columns])
    pivots = linalg.qr(columns, mode="r", pivoting=True)[1][: len(columns)]
    chosen = np.append(pivots, np.linspace(0, len(inner_rows) - 1, _FURTHER_ROWS).astype(int))
    return chosen[np.unique(columns[:, chosen], axis=1, return_index=True)[1]]


def _usable_point(solution: Fitted) -> np.ndarray:
    """The estimate's coordinates, kept clear of the edges, or the centre if it is at one."""
    space, best = solution.model.space, solution.best
    limits = np.array([_LARGEST_LOGIT if axis.kind == "logit" else np.inf for axis in space.axes])
    return (best.point if best.is_ordinary else space.centre).clip(-limits, limits)


def _times(inner: Model, outer: Model, u: np.ndarray, row: np.ndarray) -> np.ndarray:
    """The times at which to compare the models: across the data, and across the distribution.

    That is the distribution of one `row` of `inner` at the coordinates u. There is also a time in
    each piece of a piecewise formula.
    """
    params = inner.row_parameters(inner.space.theta(u), row)
    parts = (part for model in (inner, outer) for part, _ in model.family.nested())
    breaks = np.array([time for part in parts for time in part.breakpoints])
    own = inner.unit_family.time_at(_LOG_CUMHAZARDS, *params)
    times = np.concatenate([np.quantile(inner.data.time, _LEVELS), own, breaks, 2 * breaks])
    return np.unique(times[(times > 0) & (times < inner.family.upper)])


def _generic_step(curves: Curves, u: np.ndarray) -> np.ndarray:
    """A short step from u, unequal in each coordinate so that no coincidence survives it."""
    effects = np.sqrt(np.mean(partial_derivatives(curves, u) ** 2, axis=1))
    shares = np.random.default_rng(0).uniform(0.5, 1.0, len(u)) * (-1) ** np.arange(len(u))
    return _GENERIC_STEP * shares / np.maximum(effects, 1.0) / np.sqrt(len(u))


def _starts(inner: Model, u: np.ndarray, large: Fitted) -> Iterator[np.ndarray]:
    """Coordinates of `large` from which to seek the distributions that `inner` has at u.

    They are those of any declared special case, its own estimate, and the centre.
    """
    space = large.model.space
    for embed, at_edge in _declared_cases(inner.family, space.family):
        if not at_edge:
            start = space.from_params(embed(*inner.space.params(u)))
            yield np.where(np.isfinite(start), start, space.centre)
            break
    if large.best.is_ordinary:
        yield _usable_point(large)
    yield np.array(space.centre)


def _declared_cases(small: Family, large: Family) -> Iterator[tuple[Embedding, bool]]:
    """Each declared way in which `large` is or contains `small`.

    It is a map from the parameters of `small` to those of `large`, and whether that is at an edge.
    """
    if small is large:
        yield (lambda *params: params), False
    for case in large.contains:
        for embed, at_edge in _declared_cases(small, registry.get(case.family)):
            yield (lambda *p, a=case.embed, b=embed: a(*b(*p))), at_edge or bool(case.edge)
