"""Life against stress, for an accelerated test."""

from __future__ import annotations

import textwrap
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import ArrayLike
from scipy.interpolate import make_interp_spline

from lifedist_pymc.arguments import one_of, probability
from lifedist_pymc.data import LifetimeData
from lifedist_pymc.formula.design import Factor
from lifedist_pymc.formula.rows import CovariateTable, is_number, usual_value
from lifedist_pymc.model.regression import Regression
from lifedist_pymc.plots import bands, style
from lifedist_pymc.plots.protocols import AnyFit
from lifedist_pymc.predict.quantity import Quantity
from lifedist_pymc.predict.requests import quantity_in

type Map = Callable[[ArrayLike], np.ndarray]

_LAWS = ("arrhenius", "inverse_power")
# Points along each line, and along the map that spaces the axis.
_POINTS, _MAP_POINTS = 37, 2000
# Up to this many tested stresses are each a tick, and have their ties counted.
_MOST_TICKS = 8
# As a share of the axis: its margins, and the least distance between two ticks.
_MARGIN, _TICK_GAP = 0.06, 0.06
_MOST_MARKS, _MOST_COUNTS = 2000, 24
# The view reaches at most this many times beyond the lines and the data.
_VIEW = 100.0
# The title has lines of this length, and states this many default values.
_TITLE_WIDTH, _MOST_NAMED = 85, 6


def _factors(regression: Regression) -> list[Factor]:
    return [f for p in regression.predictors for f in (*p.design.factors, *p.design.offsets)]


def accelerating(regression: Regression) -> list[str]:
    """The covariates of its Arrhenius and inverse-power terms."""
    terms = [f.expression for f in _factors(regression) if f.expression.function in _LAWS]
    return [name for term in terms for name in term.columns]


def _numeric(regression: Regression, data: LifetimeData) -> list[str]:
    """The covariates that may take any value."""
    labels = {k for f in _factors(regression) if f.levels for k in f.expression.columns}
    return [k for k in regression.covariates if k not in labels and is_number(data.covariate(k))]


def _held(
    regression: Regression, data: LifetimeData, stress: str, given: Mapping[str, Any]
) -> dict[str, Any]:
    """The other covariates: as given, or else a number's median and a factor's commonest level."""
    others, numeric = [k for k in regression.covariates if k != stress], _numeric(regression, data)
    groups = [name for grouping in regression.groupings for name in grouping.columns]
    for name, value in given.items():
        if name not in others + groups or np.ndim(value):
            raise ValueError(
                f"held takes one value for any of the other covariates "
                f"({', '.join(others + groups) or 'there are none'}), not {name}={value!r}."
            )
    usual = {name: usual_value(data, name, as_label=name not in numeric) for name in others}
    return usual | dict(given)


def _spacing(regression: Regression, stress: str, low: float, high: float) -> tuple[Map, Map]:
    """The map, with its inverse, under which the stress's one term is straight."""
    terms = {f.text: f for f in _factors(regression) if f.expression.columns == [stress]}
    x = (np.geomspace if low > 0 else np.linspace)(low, high, _MAP_POINTS)
    if len(terms) == 1:
        (term,) = terms.values()
        table = CovariateTable.of_frame(pd.DataFrame({stress: x}), "The stress")
        y, *others = term.evaluated(table)
        if not others and y[-1] != y[0]:
            y = (y - y[0]) / (y[-1] - y[0])
            if (np.diff(y) > 0).all():
                return make_interp_spline(x, y, k=1), make_interp_spline(y, x, k=1)
    return (lambda x: (x - low) / (high - low)), (lambda y: low + y * (high - low))


def _ticks(tested: np.ndarray, use: list[float], forward: Map) -> list[float]:
    """The use stress and the tested ones, or else round numbers, as far as there is room."""
    low, high = min([tested[0], *use]), max([tested[-1], *use])
    wanted = style.round_ticks(low, high) if len(tested) > _MOST_TICKS else tested
    return style.with_room([*use, *(x for x in wanted if low <= x <= high)], forward, _TICK_GAP)


def _draw_units(ax: Axes, data: LifetimeData, x: np.ndarray, rows: np.ndarray, colour: str) -> None:
    """Failures, suspensions and intervals. A number beside a mark counts its units."""
    kinds = (
        (data.exact, "x", "failure"),
        (data.right_censored, "^", "suspension"),
        (data.left_censored, "v", "failed before"),
        (data.interval_censored, "_", "failed within"),
    )
    for kind, marker, label in kinds:
        if not (chosen := kind & rows).any():
            continue
        table = np.column_stack([x, data.time, data.upper])[chosen]
        marks, which = np.unique(table, axis=0, return_inverse=True)
        counts, step = np.bincount(which, data.count[chosen]), len(marks) // _MOST_MARKS + 1
        stress, time, upper = marks[::step].T
        look: dict[str, Any] = {"color": colour, "markersize": 5, "markerfacecolor": "none"}
        look["zorder"] = layer = 1.8 if colour == style.GREY else 2.5
        is_new = label not in ax.get_legend_handles_labels()[1]
        ax.plot(stress, time, marker, label=label if is_new else None, **look)
        if marker == "_":
            ax.vlines(stress, time, upper, color=colour, linewidth=0.8, zorder=layer)
            ax.plot(stress, upper, marker, **look)
            marks[:, 1] = np.sqrt(marks[:, 1] * marks[:, 2])
        has_room = (counts > 1).sum() <= _MOST_COUNTS and len(np.unique(x)) <= _MOST_TICKS
        if has_room and colour != style.GREY:
            # Suspensions often share a time with a failure, so their count is on the other side.
            side, align = (-6, "right") if marker == "^" else (6, "left")
            for mark, count in zip(marks[counts > 1], counts[counts > 1], strict=True):
                text = ax.annotate(f"{count:,.0f}", mark[:2], (side, 0), textcoords="offset points")
                text.set(ha=align, va="center", fontsize="x-small", color=colour)


def _draw_data(
    ax: Axes, data: LifetimeData, stress: str, held: Mapping[str, Any], given: Collection[str]
) -> None:
    """The units, in grey unless they are at the `held` values, and a remark that states those."""
    x, alike = data.covariate(stress).to_numpy(float), np.ones(len(data), dtype=bool)
    for name, value in held.items():
        alike &= (data.covariate(name) == value).to_numpy(bool)
    _draw_units(ax, data, x, alike, style.INK)
    _draw_units(ax, data, x, ~alike, style.GREY)
    if held:
        named = [name for i, name in enumerate(held) if i < _MOST_NAMED or name in given]
        values = ", ".join(f"{name} {style.value_text(held[name])}" for name in named)
        if rest := len(held) - len(named):
            values += f", and {rest} more at their medians or commonest levels"
        text = f"lines at {values}" + ("" if alike.all() else "; units at other values are grey")
        style.remark(ax, textwrap.fill(text, _TITLE_WIDTH))


def life_stress(
    fit: AnyFit,
    stress: str | None = None,
    quantiles: float | Sequence[float] = (0.1, 0.5, 0.9),
    use: float | None = None,
    *,
    held: Mapping[str, Any] | None = None,
    ax: Axes | None = None,
    prob: float = 0.95,
) -> Axes:
    """Quantiles of life against a stress, with bands and the data, out to the `use` stress.

    The axis is spaced so that the stress's term, such as `arrhenius(temp)`, is a straight line.

    Parameters
    ----------
    fit : Fit or MLFit
        A fit with a numeric covariate.
    stress : str, optional
        By default the covariate of `arrhenius` or `inverse_power`, or else the first number.
    quantiles : float or list of float, default (0.1, 0.5, 0.9)
        The share failed along each line.
    use : float, optional
        The stress in service.
    held : dict, optional
        Values of the other covariates. By default, their medians and commonest levels.
    ax : Axes, optional
        Where to draw.
    prob : float, default 0.95
        The probability of the pointwise band.

    Returns
    -------
    Axes
        The panel.

    Examples
    --------
    >>> fit = ld.mle("weibull", "imotor", formula="arrhenius(temp)")
    >>> ld.plots.life_stress(fit, use=130).get_xticks().tolist()
    [130.0, 150.0, 170.0, 190.0, 220.0]
    """
    model, data, regression = fit.solution.model, fit.data, fit.solution.model.regression
    if not (numeric := _numeric(regression, data)):
        raise ValueError(
            "life_stress needs a fit with a numeric covariate, as in formula='arrhenius(temp)'. "
            "For a factor, use plots.by_group."
        )
    default = next(k for k in (*accelerating(regression), *numeric) if k in numeric)
    name = one_of(default if stress is None else stress, "stress", numeric)
    if use is not None and not (isinstance(use, Real) and np.isfinite(use)):
        raise ValueError(f"use must be one value of {name}, not {use!r}.")
    shares = sorted(probability(q, "A quantile") for q in np.atleast_1d(quantiles).tolist())
    if not shares:
        raise ValueError("Give at least one quantile, as in quantiles=[0.1, 0.5].")
    others = _held(regression, data, name, held or {})
    uses: list[float] = [] if use is None else [float(use)]

    def ask(share: float, x: ArrayLike) -> Quantity:
        return quantity_in(model, "quantile", share, None, {name: x} | others, title="use or held:")

    tested = np.unique(data.covariate(name).to_numpy(float))
    # This refuses a value that the formula cannot take.
    ask(shares[0], uses or tested[:1])
    low, high = min([tested[0], *uses]), max([tested[-1], *uses])
    if low == high:
        raise ValueError(f"{name} is {low:g} in every row. Give another value as use=.")
    forward, back = _spacing(regression, name, low, high)
    x = back(np.linspace(0, 1, _POINTS))
    found = np.array([bands.along(fit, partial(ask, p), x, prob, crowded=False) for p in shares])
    (bottom, top), lines = _view(found, data), []
    for share, (middle, *ends) in zip(shares, found, strict=True):
        label = f"{100 * share:g}% failed{'' if np.isfinite(middle).any() else ' (never reached)'}"
        lines.append(bands.Band(label, x, np.vstack([middle, np.clip(ends, bottom, top)])))

    below, ax = ax is None, style.panel(ax, style.ROOMY)
    ax.set_xscale("function", functions=(forward, back))
    ax.set(yscale="log", xlim=back(np.array([-_MARGIN, 1 + _MARGIN])))
    ticks = _ticks(tested, uses, forward)
    ax.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    bands.draw(ax, lines, bands.band_label(fit, prob))
    _draw_data(ax, data, name, others, held or ())
    for value in uses:
        label = "use" if tested[0] <= value <= tested[-1] else "use (extrapolated)"
        ax.axvline(value, color=style.INK, linestyle=":", linewidth=1, label=label)
    if any(set(g.grouping.columns) - set(others) for g in model.layout.groups):
        style.remark(ax, "for a new group")
    ax.set_ylim(bottom, top)
    return style.finish(ax, style.plain(name), style.time_label(data), fit, below=below)


def _view(found: np.ndarray, data: LifetimeData) -> tuple[float, float]:
    """The lives on show. A band that has no end runs off the panel."""

    def span(*arrays: np.ndarray) -> np.ndarray:
        lives = np.concatenate([x.ravel() for x in (*arrays, data.lower, data.upper)])
        lives = lives[(lives > 0) & (lives < np.inf)]
        return np.array([lives.min(), lives.max()])

    least, most = span(found[:, 0])
    bottom, top = span(found).clip(least / _VIEW, most * _VIEW)
    margin = max(top / bottom, 2.0) ** (_MARGIN / 2)
    return bottom / margin, top * margin
