"""Increasing maps of quantities onto the real line, where their limits are sought and compared.

See "Likelihood-ratio limits" in docs/algorithms.md.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from lifedist_pymc.inference.ml.edges import Maximum
from lifedist_pymc.inference.ml.profile import Function
from lifedist_pymc.inference.search.starts import scatter
from lifedist_pymc.model.labels import in_order
from lifedist_pymc.model.layout import ParameterVector
from lifedist_pymc.model.space import Space
from lifedist_pymc.predict.quantity import Quantity

# Within this share of the top of its range, a quantity's distance from there is mostly rounding
# error, on which no search could settle. It counts as being at the top.
_AT_THE_TOP = 1e-8

type Map = Callable[[np.ndarray], np.ndarray]


class Scale(NamedTuple):
    """An increasing map of each row of a quantity onto the real line.

    `function(u, rows)` gives the mapped quantity at the coordinates u. `forward` maps values of the
    quantity, and `back` is its inverse. Both take arrays with a row for each of the quantity's.
    """

    function: Function
    forward: Map
    back: Map
    quantity: Quantity


# These are mapped to log H, which stays exact where they round to 0 or 1. Each has the sign that
# makes the map increasing, then `forward` and `back`. Any other probability that has an H is
# treated as a reliability.
_FROM_LOG_CUMHAZARD: dict[str, tuple[float, Map, Map]] = {
    "reliability": (-1.0, lambda x: -np.log(-np.log(x)), lambda v: np.exp(-np.exp(-v))),
    "cdf": (1.0, lambda x: np.log(-np.log1p(-x)), lambda v: -np.expm1(-np.exp(v))),
    "cumhazard": (1.0, np.log, np.exp),
}


@np.errstate(all="ignore")
def scale_of(quantity: Quantity, space: Space, best: Maximum) -> Scale:
    """The increasing map of a quantity x onto the real line, on which its limits are sought.

    It is the unconstrained coordinate of an unknown, and plus or minus the log cumulative hazard
    for a reliability, cdf or cumulative hazard. Otherwise it follows the range: x on the real line,
    log(x - low) on (low, inf) and log((x - low) / (top - x)) on (low, top). For any other range,
    or a parameter that is not an unknown, it is an arcsinh whose size is set near the maximum.
    """
    if quantity.is_parameter and quantity.name in space.names:
        return _of_unknowns(quantity, space, [space.names.index(quantity.name)])
    if quantity.is_parameter or quantity.ranges is None:
        return _arcsinh_scale(quantity, space, best)
    low, top = np.array(quantity.ranges).T[..., None]
    if (np.isinf(low) & np.isfinite(top)).any():
        return _arcsinh_scale(quantity, space, best)
    if (log_cumhazard := quantity.log_cumhazard) is not None:
        kind = quantity.name if quantity.name in _FROM_LOG_CUMHAZARD else "reliability"
        sign, forward_map, back = _FROM_LOG_CUMHAZARD[kind]
        return Scale(
            lambda u, rows: sign * log_cumhazard(rows, space.theta(u)), forward_map, back, quantity
        )
    if np.isinf(low).all():
        return Scale(
            lambda u, rows: quantity.by_row(rows, space.theta(u)), np.asarray, np.asarray, quantity
        )
    bounded = np.isfinite(top)

    def forward(x: np.ndarray, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        to_top = np.where(x < top[rows] * (1 - _AT_THE_TOP), top[rows] - x, 0.0)
        return np.log(x - low[rows]) - np.where(bounded[rows], np.log(to_top), 0.0)

    return Scale(
        lambda u, rows: forward(quantity.by_row(rows, space.theta(u)), rows),
        forward,
        lambda v: low + np.where(bounded, (top - low) / (1 + np.exp(-v)), np.exp(v)),
        quantity,
    )


def of_every_unknown(space: Space) -> Scale:
    """The `Scale` with a row for each of the model's unknowns, in the user's terms."""
    places = np.array([space.all_names.index(name) for name in space.names])

    def by_row(rows: np.ndarray, theta: ParameterVector) -> np.ndarray:
        reported = np.array(space.layout.as_reported(theta))
        return reported[places[rows], np.arange(len(rows)) % len(theta[0])]

    ranges = [(spec.lower, spec.upper) for spec in space.specs.values()]
    quantity = Quantity("parameter", pd.Index(space.names), by_row, ranges)
    return _of_unknowns(quantity, space, list(range(len(space))))


def _of_unknowns(quantity: Quantity, space: Space, positions: list[int]) -> Scale:
    """The `Scale` that maps each unknown at these positions to its unconstrained coordinate.

    A coordinate that falls as its unknown rises is negated, so that every map is increasing.
    """
    axes = [space.reported_axes[i] for i in positions]
    signs, columns = np.sign([axis.size for axis in axes]), np.array(positions)

    def forward(x: np.ndarray) -> np.ndarray:
        return signs[:, None] * [axis.coordinate(row) for axis, row in zip(axes, x, strict=True)]

    def back(v: np.ndarray) -> np.ndarray:
        return np.array(
            [
                np.select([u == -np.inf, u == np.inf], [axis.end(-1), axis.end(1)], axis.value(u))
                for axis, u in zip(axes, signs[:, None] * v, strict=True)
            ]
        )

    def function(u: np.ndarray, rows: np.ndarray) -> np.ndarray:
        reported = space.reported(in_order(space, u))
        return signs[rows, None] * reported[np.arange(len(rows)) % len(u), :, columns[rows]]

    return Scale(function, forward, back, quantity)


def _arcsinh_scale(quantity: Quantity, space: Space, best: Maximum) -> Scale:
    """The `Scale` arcsinh(x / size) for a quantity x that may have either sign.

    It is linear near 0 and like a logarithm far from it. Over points scattered about the maximum
    `best`, a row's size is its least |x| if x keeps one sign, and otherwise its median |x|.
    """
    se = np.sqrt(np.nan_to_num(np.diag(best.covariance), nan=1.0)).clip(max=1.0)
    theta = space.theta(best.point + scatter(len(space)) * se)
    sizes = []
    for values in quantity.at([entry[None] for entry in theta]):
        values = values[np.isfinite(values) & (values != 0)]
        one_sign = (values > 0).all() or (values < 0).all()
        sizes.append(np.quantile(np.abs(values), 0 if one_sign else 0.5) if values.size else 1.0)
    size = np.array(sizes)[:, None]

    def function(u: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return np.arcsinh(quantity.by_row(rows, space.theta(in_order(space, u))) / size[rows])

    return Scale(function, lambda x: np.arcsinh(x / size), lambda v: size * np.sinh(v), quantity)
