"""Fitted curves against the data."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from scipy import special

from lifedist_pymc.arguments import one_of
from lifedist_pymc.data import LifetimeData
from lifedist_pymc.data.positions import mid_steps
from lifedist_pymc.data.spans import as_numbers
from lifedist_pymc.data.validation import Values
from lifedist_pymc.formula.rows import as_frame
from lifedist_pymc.plots import bands, exploratory, style
from lifedist_pymc.plots.bands import Band, Curve
from lifedist_pymc.plots.causes import incidence as incidence  # It was released from here.
from lifedist_pymc.plots.protocols import AnyFit, LikelihoodFit
from lifedist_pymc.plots.standardised import Window, averaged, observable, remark_averaged
from lifedist_pymc.predict.quantity import Quantity
from lifedist_pymc.predict.requests import NewData, quantity_in

type Fits = AnyFit | Sequence[AnyFit] | Mapping[str, AnyFit]

CURVES = (
    *("reliability", "cdf", "density", "hazard", "cumhazard"),
    *("failure_rate_average", "mean_residual_life"),
)
# The curves that the data estimate without a model.
SHARES = ("reliability", "cdf")
_RATES = ("density", "hazard", "failure_rate_average")
# Points along a band; along one whose every limit is a search in three unknowns or more; and
# along one whose every value is an integral for each row of the design.
_TIMES, _FEW_TIMES, _FEWEST_TIMES = 150, 40, 16
# A curve is inverted on this many points across the data, and this many e-folds to either side.
_INVERTED, _BEYOND = 100, 8.0
_MOST_POINTS = 500


def _observable_cdf(fit: AnyFit, at: np.ndarray) -> np.ndarray:
    """The fitted cdf among the units that could be in the data, which is what the data show."""
    return bands.centre(fit, observable(fit, "cdf", at))


def _finish(ax: Axes, xlabel: str, ylabel: str, *fits: AnyFit) -> Axes:
    remark_averaged(ax, *fits)
    return style.finish(ax, xlabel, ylabel, *fits)


def _named(fits: Fits) -> tuple[dict[str, AnyFit], LifetimeData]:
    """Each fit under its label, and the data that they share."""
    if not isinstance(fits, Mapping):
        listed = [fits] if isinstance(fits, AnyFit) else list(fits)
        names, fits = [fit.family.name for fit in listed], {}
        for i, (name, fit) in enumerate(zip(names, listed, strict=True), start=1):
            method = getattr(fit, "method", "ML")
            fits[name if names.count(name) == 1 else f"{i}: {name} ({method})"] = fit
    if len({fit.data for fit in fits.values()}) != 1:
        raise ValueError("Give one fit, or several fits of the same data.")
    return {style.plain(name): fit for name, fit in fits.items()}, next(iter(fits.values())).data


def band(
    fit: AnyFit,
    quantity: str = "reliability",
    *,
    ax: Axes | None = None,
    prob: float = 0.95,
    ml: LikelihoodFit | None = None,
    at: Values | None = None,
    newdata: NewData = None,
    average: bool = False,
) -> Axes:
    """A fitted curve with its pointwise band, over the data's own estimate.

    With covariates it is averaged over the data's units, or drawn for each row of `newdata`.

    Parameters
    ----------
    fit : Fit or MLFit
        The fit.
    quantity : str, default "reliability"
        Or "cdf", "density", "hazard", "cumhazard", "failure_rate_average" or "mean_residual_life".
    ax : Axes, optional
        Where to draw.
    prob : float, default 0.95
        The probability of the pointwise band.
    ml : MLFit, optional
        Another fit, whose curve is added.
    at : array_like, optional
        The times. By default, a grid across the data.
    newdata : DataFrame or dict, optional
        The covariates of the units to show, as in `predict`.
    average : bool, default False
        Whether to average over the rows of `newdata`.

    Returns
    -------
    Axes
        The panel.

    Raises
    ------
    ValueError
        If the quantity is infinite under the fit, or there would be more than 12 curves.

    Examples
    --------
    >>> ax = ld.plots.band(ld.mle("weibull", "fans"), "hazard")
    >>> ax.get_ylabel()
    'hazard (1/hours)'
    """
    one_of(quantity, "quantity", CURVES)
    if newdata is not None:
        return _for_new_units(fit, quantity, ax, prob, ml, at, newdata, average)
    data, window = fit.data, Window.of(fit.data)
    estimate = exploratory.estimate_of(data) if quantity in SHARES else None
    # Delayed entry changes the shares in a mixture, but leaves one distribution's curve its own.
    matched = estimate is not None and (window.end < np.inf or bands.distinct_rows(fit) > 1)
    ask, condition = (observable, window.condition) if matched else (averaged, "")
    label = fit.uncertainty.centre_name + condition
    found = band_of(fit, label, partial(ask, fit, quantity), prob, at, window if matched else None)
    ax = style.panel(ax)
    if estimate is not None:
        exploratory.draw_estimate(ax, data, estimate, quantity == "cdf")
    elif quantity in SHARES:
        style.remark(ax, exploratory.NO_ESTIMATE)
    elif quantity == "density" and exploratory.has_histogram(data):
        exploratory.draw_histogram(ax, data)
    draw_curves(ax, fit, quantity, [found], prob)
    if ml is not None:
        heights = bands.centre(ml, ask(ml, quantity, found.x))
        ax.plot(found.x, heights, color=style.RED, linestyle="--", label="ML" + condition)
    return _finish(ax, style.time_label(data), curve_label(quantity, data), fit)


def band_of(
    fit: AnyFit,
    label: str,
    curve: Curve,
    prob: float,
    at: Values | None,
    window: Window | None = None,
) -> Band:
    """A curve's band at the given times, or else on a grid across the data and in the `window`."""
    at_each_point = at is not None or bands.distinct_rows(fit) == 1
    if at is not None:
        x = np.atleast_1d(as_numbers(at, fit.data.unit))
    else:
        if at_each_point:
            searches = fit.uncertainty.has_costly_limits and len(fit.solution.model.space) > 2
            size = _FEW_TIMES if searches else _TIMES
        else:
            size = _FEWEST_TIMES if curve(np.ones(1)).slow else _TIMES
        x = style.time_grid(fit.data, fit.family.upper, size)
        x = window.grid(x) if window else x
    limits = (
        bands.limits(fit, curve(x), prob) if at_each_point else bands.along(fit, curve, x, prob)
    )
    if not np.isfinite(limits[:2]).any():
        raise ValueError(
            f"This plot does not apply: under this fit the {curve(x).name} is infinite, as it is "
            "when some units never fail. Plot the reliability, or use predict('rmst', ...)."
        )
    return Band(label, x, limits)


def draw_curves(ax: Axes, fit: AnyFit, quantity: str, curves: list[Band], prob: float) -> None:
    """As `bands.draw`. A rate that is unbounded at an end is kept from flattening the rest."""
    bands.draw(ax, curves, bands.band_label(fit, prob))
    uppers = [upper[np.isfinite(upper)] for _, _, (_, _, upper) in curves]
    tops = [2 * np.quantile(upper, 0.95) for upper in uppers if upper.size]
    if quantity in _RATES and tops:
        ax.set_ylim(0, min(ax.get_ylim()[1], max(tops)))


def curve_label(quantity: str, data: LifetimeData) -> str:
    name = quantity.replace("_", " ").replace("cumhazard", "cumulative hazard")
    is_rate = quantity in _RATES
    return style.in_unit(name, data, per=is_rate) if is_rate or "life" in name else name


def _for_new_units(
    fit: AnyFit,
    quantity: str,
    ax: Axes | None,
    prob: float,
    ml: LikelihoodFit | None,
    at: Values | None,
    newdata: NewData,
    average: bool,
) -> Axes:
    """`band` for the rows of `newdata`. The data are of other units, and so are not drawn."""
    regression, frame = fit.solution.model.regression, as_frame(newdata, "newdata")
    if not average and len(frame) > style.MOST_CURVES:
        raise ValueError(
            f"newdata has {len(frame):,} rows, and a plot has room for {style.MOST_CURVES} curves. "
            "Give fewer, or average=True, or use plots.by_group."
        )

    def ask(source: AnyFit, units: NewData, x: np.ndarray) -> Quantity:
        return quantity_in(source.solution.model, quantity, x, None, units, average)

    # This checks every row, and numbers any bad one as the user does.
    notes = ask(fit, newdata, np.ones(1)).notes
    groups = [name for grouping in regression.groupings for name in grouping.columns]
    columns = [name for name in frame if name in (*regression.covariates, *groups)]
    sets, curves = [newdata] if average else [frame.iloc[[i]] for i in range(len(frame))], []
    for i, units in enumerate(sets):
        values = ", ".join(f"{k} {style.value_text(frame[k].iloc[i])}" for k in columns)
        label = f"averaged over {len(frame):,} rows" if average else values
        curves.append(band_of(fit, label, partial(ask, fit, units), prob, at))
    below, ax = ax is None, style.panel(ax, style.ROOMY)
    draw_curves(ax, fit, quantity, curves, prob)
    if ml is not None:
        for i, (units, (_, x, _)) in enumerate(zip(sets, curves, strict=True)):
            heights = bands.centre(ml, ask(ml, units, x))
            ax.plot(x, heights, color=style.INK, linewidth=0.8, label=None if i else "ML")
    if notes:
        style.remark(ax, "extrapolated far outside the fitted covariates")
    if set(groups) - set(columns):
        style.remark(ax, "for a new group")
    labels = style.time_label(fit.data), curve_label(quantity, fit.data)
    return style.finish(ax, *labels, fit, below=below)


def cdf(fits: Fits, *, ax: Axes | None = None) -> Axes:
    """One or more fitted cdfs over the empirical, Kaplan-Meier or Turnbull one.

    Parameters
    ----------
    fits : Fit or MLFit, or a list or dict of them
        Fits of the same data. A dict's keys label the curves.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Axes
        The panel.

    Examples
    --------
    >>> ax = ld.plots.cdf([ld.mle(family, "kevlar") for family in ("weibull", "gamma")])
    >>> ax.get_legend_handles_labels()[1]
    ['empirical', 'weibull', 'gamma']
    """
    named, data = _named(fits)
    ax, window = style.panel(ax), Window.of(data)
    if (estimate := exploratory.estimate_of(data)) is None:
        style.remark(ax, exploratory.NO_ESTIMATE)
    else:
        exploratory.draw_estimate(ax, data, estimate, as_cdf=True)
    condition = window.condition if data.is_right_truncated else ""
    for (name, fit), line in zip(named.items(), style.styles(), strict=False):
        x = style.time_grid(data, min(fit.family.upper, window.end))
        ax.plot(x, _observable_cdf(fit, x), label=name + condition, **line)
    return _finish(ax, style.time_label(data), "share failed", *named.values())


def density(fits: Fits, *, ax: Axes | None = None) -> Axes:
    """One or more fitted densities, over the histogram if the sample is complete.

    Parameters
    ----------
    fits : Fit or MLFit, or a list or dict of them
        Fits of the same data. A dict's keys label the curves.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Axes
        The panel.
    """
    named, data = _named(fits)
    ax = style.panel(ax)
    if exploratory.has_histogram(data):
        exploratory.draw_histogram(ax, data)
    else:
        style.remark(ax, "no histogram: the sample is incomplete")
    for (name, fit), line in zip(named.items(), style.styles(), strict=False):
        x = style.time_grid(data, fit.family.upper)[2:]
        ax.plot(x, bands.centre(fit, averaged(fit, "density", x)), label=name, **line)
    return _finish(ax, style.time_label(data), curve_label("density", data), *named.values())


def _positions(data: LifetimeData) -> tuple[np.ndarray, np.ndarray]:
    """Times, and the estimated share failed: mid-step where the time is exact."""
    times, share, *_ = mid_steps(exploratory.require_estimate(data))
    if not times.size:
        raise ValueError(exploratory.NO_FAILURE)
    step = len(times) // _MOST_POINTS + 1
    return times[::step], share[::step]


def _scatter(ax: Axes, x: np.ndarray, y: np.ndarray, data: LifetimeData) -> None:
    ax.axline((0, 0), slope=1, color=style.GREY, linestyle="--")
    ax.plot(x, y, "o", color=style.BLUE, markersize=3.5, markerfacecolor="none")
    if data.is_right_truncated:
        style.remark(ax, Window.of(data).condition.removeprefix(", "))


def pp(fit: AnyFit, *, ax: Axes | None = None) -> Axes:
    """Fitted against empirical probabilities, of all the data's units together.

    Parameters
    ----------
    fit : Fit or MLFit
        The fit.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Axes
        The panel.
    """
    times, share = _positions(fit.data)
    _scatter(ax := style.panel(ax), share, _observable_cdf(fit, times), fit.data)
    return _finish(ax, "empirical probability", "fitted probability", fit)


@np.errstate(all="ignore")
def _observable_quantiles(fit: AnyFit, share: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The inverse of `_observable_cdf`, by interpolation where it is nearly straight."""
    start, end = Window.of(fit.data)
    width = min(end, fit.family.upper) - start

    def age(z: np.ndarray) -> np.ndarray:
        return start + (np.exp(z) if width == np.inf else width * special.expit(z))

    seen = np.log(times - start) - np.log1p(-(times - start) / width)
    seen = seen[np.isfinite(seen)] if np.isfinite(seen).any() else np.zeros(1)
    outer = _BEYOND * np.linspace(0, 1, _INVERTED // 3) ** 2
    inner = np.linspace(seen.min(), seen.max(), _INVERTED)
    z = np.unique(np.concatenate([inner[0] - outer, inner, inner[-1] + outer]))
    heights = special.logit(_observable_cdf(fit, age(z)))
    kept = np.isfinite(heights)
    return age(np.interp(special.logit(share), heights[kept], z[kept], np.nan, np.nan))


def qq(fit: AnyFit, *, ax: Axes | None = None) -> Axes:
    """Observed times against fitted quantiles, of all the data's units together.

    Parameters
    ----------
    fit : Fit or MLFit
        The fit.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Axes
        The panel.
    """
    data = fit.data
    times, share = _positions(data)
    # A mixture, or a distribution that is cut off, has no quantile function of its own.
    if bands.distinct_rows(fit) > 1 or data.is_right_truncated:
        quantiles = _observable_quantiles(fit, share, times)
    else:
        reached = bands.centre(fit, averaged(fit, "reliability", data.entry.min(keepdims=True)))
        quantiles = bands.centre(fit, averaged(fit, "quantile", 1 - reached * (1 - share)))
    _scatter(ax := style.panel(ax), quantiles, times, data)
    return _finish(ax, style.in_unit("fitted quantile", data), style.time_label(data), fit)
