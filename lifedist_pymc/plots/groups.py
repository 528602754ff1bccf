"""A fit against the data, group by group."""

from __future__ import annotations

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from lifedist_pymc.arguments import one_of
from lifedist_pymc.data import LifetimeData
from lifedist_pymc.data.validation import Values
from lifedist_pymc.formula.rows import is_number
from lifedist_pymc.plots import curves, style
from lifedist_pymc.plots.exploratory import NO_ESTIMATE, draw_estimate, estimate_of, is_unreliable
from lifedist_pymc.plots.protocols import AnyFit
from lifedist_pymc.plots.standardised import Window, averaged, observable

# A number with more distinct values than this is cut at these quantiles.
_MOST_VALUES, _CUTS = 6, (1 / 3, 2 / 3)


def default_covariate(fit: AnyFit) -> str | None:
    """The first factor that there is room for, or else the first number, or else any."""
    regression = fit.solution.model.regression
    factors = [f for part in regression.predictors for f in part.design.factors if f.levels]
    few = [f for f in factors if len(f.levels or ()) <= style.MOST_CURVES]
    numbers = [name for name in regression.covariates if is_number(fit.data.covariate(name))]
    ranked = [*(k for f in few for k in f.expression.columns), *numbers, *regression.covariates]
    return next(iter(ranked), None)


def groups_of(data: LifetimeData, by: str) -> list[tuple[str, np.ndarray]]:
    """Each group's name and rows."""
    cells = data.covariate(by)
    if is_number(cells) and cells.nunique() > _MOST_VALUES:
        values = cells.to_numpy(float, na_value=np.nan)
        known = ~np.isnan(values)
        cuts = np.quantile(values[known], _CUTS, weights=data.mass[known], method="inverted_cdf")
        # A cut at the largest value would leave nothing above it.
        cuts = np.minimum(cuts, np.unique(values[known])[-2])
        codes = np.where(known, np.searchsorted(cuts, values), -1)
        spans = {k: (values[codes == k].min(), values[codes == k].max()) for k in set(codes) - {-1}}
        names = {k: " to ".join(dict.fromkeys(map(style.value_text, x))) for k, x in spans.items()}
    else:
        codes, levels = pd.factorize(cells, sort=True)
        names = dict(enumerate(map(style.value_text, levels)))
    if len(names) > style.MOST_CURVES:
        raise ValueError(
            f"{by} has {len(names):,} levels, and a plot has room for {style.MOST_CURVES} curves. "
            "Name another covariate with by=, or use plots.band with newdata=."
        )
    groups = [(names[k], np.flatnonzero(codes == k)) for k in sorted(names)]
    return [*groups, ("missing", np.flatnonzero(codes < 0))] if (codes < 0).any() else groups


def by_group(
    fit: AnyFit,
    by: str | None = None,
    quantity: str = "reliability",
    *,
    ax: Axes | None = None,
    prob: float = 0.95,
    at: Values | None = None,
) -> Axes:
    """Each group's curve, averaged over its own units, with a band and its own estimate.

    Parameters
    ----------
    fit : Fit or MLFit
        The fit.
    by : str, optional
        Any covariate of the data: by default the first factor, or else the first covariate.
        A number with more than 6 values is cut into thirds.
    quantity : str, default "reliability"
        Any curve that `band` takes.
    ax : Axes, optional
        Where to draw.
    prob : float, default 0.95
        The probability of the pointwise band.
    at : array_like, optional
        The times. By default, a grid across the data.

    Returns
    -------
    Axes
        The panel.

    Raises
    ------
    ValueError
        If there is no covariate to group by, or it has more than 12 levels.

    Examples
    --------
    >>> ax = ld.plots.by_group(ld.mle("weibull", "lung", formula="sex"))
    >>> ax.get_legend_handles_labels()[1][0]
    'sex female (n = 90)'
    """
    one_of(quantity, "quantity", curves.CURVES)
    if (by := by or default_covariate(fit)) is None:
        raise ValueError(
            "by_group needs a covariate, and this fit has none. Name a column of the data with "
            "by=, or use plots.band."
        )
    data, drawn, estimates = fit.data, [], []
    for (name, rows), line in zip(groups_of(data, by), style.styles(), strict=False):
        own = data.take(rows)
        estimate = estimate_of(own) if quantity in curves.SHARES else None
        window = None if estimate is None else Window.of(own)
        curve = partial(averaged if window is None else observable, fit, quantity, rows=rows)
        label = f"{by} {name} (n = {own.n:,}){window.condition if window else ''}"
        drawn.append(curves.band_of(fit, label, curve, prob, at, window))
        if estimate is not None:
            estimates.append((own, estimate, line["color"]))
    below, ax = ax is None, style.panel(ax, style.ROOMY)
    for own, estimate, colour in estimates:
        draw_estimate(ax, own, estimate, quantity == "cdf", color=colour, linewidth=0.8, label="")
    curves.draw_curves(ax, fit, quantity, drawn, prob)
    if estimates:
        methods = " or ".join(dict.fromkeys(estimate.method for _, estimate, _ in estimates))
        doubt = ", unreliable" if any(is_unreliable(e) for _, e, _ in estimates) else ""
        ax.plot([], [], color=style.INK, linewidth=0.8, label=f"{methods} (steps{doubt})")
    if quantity in curves.SHARES and len(estimates) < len(drawn):
        style.remark(ax, NO_ESTIMATE)
    style.remark(ax, f"{fit.uncertainty.centre_name}, averaged over each group's units")
    labels = style.time_label(data), curves.curve_label(quantity, data)
    return style.finish(ax, *labels, fit, below=below)
