"""The posterior of one parameter or quantity."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from lifedist_pymc.data.validation import Values
from lifedist_pymc.numerics.weighted import Marginal
from lifedist_pymc.plots import style
from lifedist_pymc.plots.protocols import BayesianFit
from lifedist_pymc.predict.bayes_estimates import shortest_interval
from lifedist_pymc.predict.quantities import QuantityLike
from lifedist_pymc.predict.requests import NewData, quantity_in
from lifedist_pymc.predict.summary import gamma_row

_BINS, _RUG_MARKS = 45, 400
# A prior lower than this share of the posterior's peak is drawn magnified to the second share.
_INVISIBLE, _MAGNIFIED = 0.08, 0.3
_BOX = {"whislo": 0.025, "q1": 0.25, "med": 0.5, "q3": 0.75, "whishi": 0.975}

# A quantity, or a list of parameters.
type Chosen = QuantityLike | Sequence[str] | None
type Map = Callable[[np.ndarray], np.ndarray]


@dataclass
class Shown:
    """A quantity as it is plotted: on a log scale if it spans decades."""

    name: str
    # The draws, as (chains, draws).
    values: np.ndarray
    logged: bool
    # The values at an integral's nodes and their weights, which have none of the draws' noise.
    nodes: tuple[np.ndarray, np.ndarray] | None

    @property
    def label(self) -> str:
        return style.plain(f"log10 {self.name}" if self.logged else self.name)

    @cached_property
    def marginal(self) -> Marginal:
        """The distribution of the finite values."""
        values, weights = self.nodes or (self.values.ravel(), None)
        kept = np.isfinite(values)
        return Marginal(values[kept], None if weights is None else weights[kept])

    @cached_property
    def span(self) -> tuple[float, float]:
        """The ends of the axis."""
        low, high = self.marginal.quantile(np.array([0.001, 0.999]))
        margin = 0.05 * (high - low or abs(high) or 1.0)
        return low - margin, high + margin


def require_posterior(fit: BayesianFit) -> None:
    if not isinstance(fit, BayesianFit):
        raise TypeError("This plot needs a posterior. For an ML fit, see plots.profile.")


def shown(
    fit: BayesianFit,
    quantity: Chosen,
    at: Values | None = None,
    newdata: NewData = None,
    average: bool = False,
) -> list[Shown]:
    """A quantity at each point, or by default the first few free parameters."""
    require_posterior(fit)
    space = fit.solution.model.space
    if quantity is None:
        quantity = space.names[: style.MOST_PANELS]
    if not (isinstance(quantity, str) or callable(quantity)):
        if not len(quantity):
            raise ValueError("The list of parameters is empty.")
        return [item for name in quantity for item in shown(fit, name, at, newdata, average)]
    asked = quantity_in(fit.solution.model, quantity, at, None, newdata, average)
    if asked.is_parameter and asked.name in space.names:
        return [_of_an_unknown(fit, asked.name)]

    def values(i: int, u: np.ndarray) -> np.ndarray:
        return asked.rows[i](space.theta(u))

    rows = range(len(asked.rows))
    return [_evaluated(fit, asked.label(i), partial(values, i), slow=asked.slow) for i in rows]


def _of_an_unknown(
    fit: BayesianFit, name: str, as_in_prior: bool = False, logged: bool | None = None
) -> Shown:
    """As the summary reports it, or as in its prior, which may be at the mean covariates."""
    space = fit.solution.model.space
    i = space.names.index(name)
    at_mean = as_in_prior and space.labels[i] != name
    name, axis = (space.labels[i], space.axes[i]) if at_mean else (name, space.reported_axes[i])

    def coordinate(u: np.ndarray) -> np.ndarray:
        return (u if at_mean else space.reported(u))[..., i]

    # A coordinate that is a logarithm goes on below the smallest float.
    is_log = axis.kind == "log" and axis.from_zero
    decades = (lambda u: coordinate(u) / np.log(10)) if is_log else None
    return _evaluated(fit, name, lambda u: axis.value(coordinate(u)), logged, decades=decades)


@np.errstate(all="ignore")
def _evaluated(
    fit: BayesianFit,
    name: str,
    values: Map,
    logged: bool | None = None,
    slow: bool = False,
    decades: Map | None = None,
) -> Shown:
    """`values`, and `decades` for their logarithm, are functions of the coordinates."""
    u, (points, weights) = fit.solution.sample.draws, fit.solution.weighted_points(slow)
    draws = values(u)
    wide = _spans_decades(draws) if logged is None else logged
    plotted = (decades or (lambda u: np.log10(values(u)))) if wide else values
    nodes = None if weights is None else (plotted(points), weights)
    return Shown(name, plotted(u) if wide else draws, wide, nodes)


def _spans_decades(values: np.ndarray) -> bool:
    low, middle, high = np.quantile(values, [0.001, 0.5, 0.999], method="nearest")
    return bool(low > 0 and (high > 25 * middle or middle > 3000 * low))


def _hpd(fit: BayesianFit, item: Shown, prob: float) -> tuple[float, float]:
    """That of the quantity itself, as in the summary, even if its logarithm is plotted."""
    if fit.solution.gamma and item.name in fit.priors.free:
        exact = gamma_row(*fit.solution.gamma, prob)
        return exact["hpd_low"], exact["hpd_high"]
    values, weights = item.nodes or (item.values, None)
    return shortest_interval(10 ** values.clip(-300) if item.logged else values, weights, prob)


def draw_posterior(ax: Axes, fit: BayesianFit, item: Shown, prob: float) -> np.ndarray:
    """Draw one panel of `posterior`, and return the HPD interval on the plotted scale."""
    edges, width = np.linspace(*item.span, _BINS + 1, retstep=True)
    heights = np.diff(item.marginal.cdf(edges)) / width
    ax.bar(edges[:-1], heights, width, align="edge", color=style.GREY, edgecolor="white", lw=0.3)
    top = 1.35 * heights.max()
    ax.plot(*item.marginal.density(), color=style.BLUE)
    values = item.values[np.isfinite(item.values)]
    rug = values[:: len(values) // _RUG_MARKS + 1]
    ax.plot(rug, np.full(len(rug), -0.025 * top), "|", color=style.INK, alpha=0.3, markersize=5)
    low, high = _hpd(fit, item, prob)
    ends = np.log10(np.maximum([low, high], 1e-300)) if item.logged else np.array([low, high])
    label, y = f"{100 * prob:g}% HPD ({low:.4g}, {high:.4g})", [-0.08 * top] * 2
    ax.plot(ends.clip(*item.span), y, color=style.RED, lw=3, solid_capstyle="butt", label=label)
    ax.set(xlim=item.span, ylim=(-0.12 * top, top), yticks=[])
    infinite = 1 - len(values) / item.values.size
    suffix = f" ({infinite:.1%} infinite)" if infinite else ""
    style.finish(ax, _name_the_axis(ax, item) + suffix, "density", fit)
    return ends


def _name_the_axis(ax: Axes, item: Shown) -> str:
    """The label of the x axis. A logarithm's ticks are written in the quantity's own units."""
    if not item.logged:
        return item.label
    low, high = ax.get_xlim()
    if high - low > 2:
        ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    ax.xaxis.set_major_formatter(lambda x, _: f"{10**x:.2g}" if abs(x) < 2 else f"$10^{{{x:g}}}$")
    return style.plain(f"{item.name} (log scale)")


def posterior(
    fit: BayesianFit,
    quantity: Chosen = None,
    at: Values | None = None,
    *,
    ax: Axes | None = None,
    prob: float = 0.95,
    newdata: NewData = None,
    average: bool = False,
) -> Axes | Figure:
    """Histogram, density, rug and HPD interval of each parameter, or of a quantity.

    Parameters
    ----------
    fit : Fit
        A Bayesian fit.
    quantity : str, callable or list of str, optional
        A quantity as in `predict`, or parameters. By default, the first 12 parameters.
    at : float or array_like, optional
        The quantity's times or probabilities, as in `predict`. Each has a panel.
    ax : Axes, optional
        Where to draw, if there is one panel.
    prob : float, default 0.95
        The probability of the HPD interval.
    newdata : DataFrame or dict, optional
        The covariates of the units to show, as in `predict`.
    average : bool, default False
        Whether to average over the rows of `newdata`.

    Returns
    -------
    Axes or Figure
        The Axes if there is one panel, or else the Figure.

    Examples
    --------
    >>> fit = ld.fit("weibull", "kevlar", method="quadrature")
    >>> ld.plots.posterior(fit, "reliability", 2).get_xlabel()
    'reliability at 2'
    """
    items = shown(fit, quantity, at, newdata, average)
    total = len(fit.solution.model.space) if quantity is None else 0
    result, axes = style.row_of_panels(len(items), ax, total)
    for panel, item in zip(axes, items, strict=True):
        draw_posterior(panel, fit, item, prob)
    return result


def density_strip(
    fit: BayesianFit,
    quantity: Chosen = None,
    at: Values | None = None,
    *,
    ax: Axes | None = None,
    newdata: NewData = None,
    average: bool = False,
) -> Axes | Figure:
    """A box plot, with whiskers at 2.5% and 97.5%, over a strip as dark as the density.

    Parameters
    ----------
    fit : Fit
        A Bayesian fit.
    quantity : str, callable or list of str, optional
        A quantity as in `predict`, or parameters. By default, the first 12 parameters.
    at : float or array_like, optional
        The quantity's times or probabilities, as in `predict`. Each has a panel.
    ax : Axes, optional
        Where to draw, if there is one panel.
    newdata : DataFrame or dict, optional
        The covariates of the units to show, as in `predict`.
    average : bool, default False
        Whether to average over the rows of `newdata`.

    Returns
    -------
    Axes or Figure
        The Axes if there is one panel, or else the Figure.
    """
    items = shown(fit, quantity, at, newdata, average)
    total = len(fit.solution.model.space) if quantity is None else 0
    result, axes = style.row_of_panels(len(items), ax, total)
    shades = LinearSegmentedColormap.from_list("strip", ["white", style.BLUE])
    for panel, item in zip(axes, items, strict=True):
        heights = np.interp(np.linspace(*item.span, 300), *item.marginal.density(), left=0, right=0)
        panel.imshow([heights], shades, extent=(*item.span, 0.1, 0.5), aspect="auto", vmin=0)
        box = {name: item.marginal.quantile(level) for name, level in _BOX.items()}
        median = {"color": style.RED}
        panel.bxp([box], orientation="horizontal", showfliers=False, widths=0.4, medianprops=median)
        panel.set(xlim=item.span, ylim=(0, 1.4), yticks=[])
        style.finish(panel, _name_the_axis(panel, item), "", fit)
    return result


@np.errstate(all="ignore")
def _prior_curve(fit: BayesianFit, name: str, item: Shown) -> tuple[np.ndarray, np.ndarray]:
    """The prior's density on the plotted scale, over and a little beyond the posterior."""
    (low, high), prior = item.span, fit.priors.free[name]
    x = np.linspace(1.25 * low - 0.25 * high, 1.25 * high - 0.25 * low, 200)
    if item.logged:
        x = x[x > -300]
        return x, np.log(10) * np.exp(prior.logpdf(10**x) + np.log(10) * x)
    x = x[fit.solution.model.space.specs[name].contains(x)]
    return x, np.exp(prior.logpdf(x))


def prior_posterior(
    fits: BayesianFit | Mapping[str, BayesianFit],
    parameter: str | Sequence[str] | None = None,
    *,
    ax: Axes | None = None,
) -> Axes | Figure:
    """Each parameter's posterior against its dashed prior.

    A prior that is too low to see is magnified, and the legend gives the factor.

    Parameters
    ----------
    fits : Fit or dict of Fit
        One Bayesian fit, or several by label.
    parameter : str or list of str, optional
        Those to show. By default, the first 12.
    ax : Axes, optional
        Where to draw, if there is one panel.

    Returns
    -------
    Axes or Figure
        The Axes if there is one panel, or else the Figure.
    """
    named = dict(fits) if isinstance(fits, Mapping) else {"posterior": fits}
    # By the parameter and what its prior is on, the label, fit and colour of each curve.
    panels: dict[tuple[str, str], list[tuple[str, BayesianFit, str]]] = {}
    for (label, fit), colour in zip(named.items(), cycle(style.PALETTE)):
        require_posterior(fit)
        space = fit.solution.model.space
        for key in zip(space.names, space.labels, strict=True):
            panels.setdefault(key, []).append((style.plain(label), fit, colour))
    names = list(dict.fromkeys(name for name, _ in panels))
    chosen = style.chosen(parameter, names)
    keys = [key for name in chosen for key in panels if key[0] == name]
    result, axes = style.row_of_panels(len(keys), ax)
    for panel, key in zip(axes, keys, strict=True):
        xlabel = _draw_prior_and_posterior(panel, key[0], panels[key], len(named) > 1)
        style.finish(panel, xlabel, "density", *named.values())
    if parameter is None:
        style.say_which(result, len(chosen), len(names))
    return result


def _draw_prior_and_posterior(
    ax: Axes, name: str, fits: list[tuple[str, BayesianFit, str]], several: bool
) -> str:
    """Draw each fit's posterior and prior under its label and colour. Return the axis's label."""
    items = [_of_an_unknown(fit, name, as_in_prior=True) for _, fit, _ in fits]
    # Posteriors of very different sizes can only be seen together on a log scale.
    together = np.concatenate([item.values.ravel() for item in items])
    logged = any(item.logged for item in items) or _spans_decades(together)
    items, top = [_of_an_unknown(fit, name, True, logged) for _, fit, _ in fits], 0.0
    for (label, _, colour), item in zip(fits, items, strict=True):
        x, heights = item.marginal.density()
        top = max(top, np.quantile(heights[np.isfinite(heights)], 0.995))
        ax.plot(x, heights, color=colour, label=label)
    for (label, fit, colour), item in zip(fits, items, strict=True):
        (x, heights) = _prior_curve(fit, name, item)
        label = f"{label} prior" if several else "prior"
        # A pole at 0 is not what makes a prior visible.
        peak = np.quantile(heights, 0.9)
        if not fit.priors.free[name].proper and peak > 0:
            heights, label = heights * _MAGNIFIED * top / peak, f"{label} (improper)"
        elif 0 < peak < _INVISIBLE * top:
            factor = float(f"{_MAGNIFIED * top / peak:.1g}")
            heights, label = heights * factor, f"{label} × {factor:g}"
        ax.plot(x, heights, color=colour, linestyle="--", linewidth=1, label=label)
    ax.set_ylim(0, (1.2 + 0.25 * len(fits)) * top)
    return _name_the_axis(ax, item)
